# SPDX-License-Identifier: GPL-3.0-or-later
"""Steady LTE traffic: users that keep their PRBs, in SC-FDMA (TS 36.211, 5.6) with random data."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...errors import InputError, require_between, require_choice
from ...npusch.numerology import NUMEROLOGIES, SYMBOLS_PER_SLOT
from .carrier import Carrier
from .channel import ArrayChannel, white_noise
from .lte_tables import QAM_LEVELS

MODULATIONS = ("mixed", *QAM_LEVELS)
_SLOT = NUMEROLOGIES[15000]


@dataclass(frozen=True)
class Impairments:
    """How far LTE's users fall short of ideal.

    Attributes:
        fading: The model through which each user fades on its own.
        doppler_hz: Its Doppler frequency.
        delay_us: Each user is late by a random time up to this.
        cfo_hz: Each user's frequency is off by a random amount within plus or minus this.
        noise_db: Each transmitter's white noise in a bin, against one of its own subcarriers.
    """

    fading: str = "none"
    doppler_hz: float = 0.0
    delay_us: float = 0.0
    cfo_hz: float = 0.0
    noise_db: float = -np.inf

    def __post_init__(self) -> None:
        require_between("LTE's delay in µs", self.delay_us, 0, 1000)
        require_between("LTE's frequency error in Hz", self.cfo_hz, 0, 7500)
        require_between("LTE's transmitter noise in dB", self.noise_db, -np.inf, 0)


def share_prbs(carrier: Carrier, empty: Collection[int], users: int) -> list[range]:
    """Each user's PRBs. Every run between empty PRBs gets a user, even beyond the number asked."""
    for prb in empty:
        require_choice("an empty PRB", prb, range(carrier.prbs))
    edges = [-1, *sorted(empty), carrier.prbs]
    runs = [run for at in range(len(edges) - 1) if (run := range(edges[at] + 1, edges[at + 1]))]
    if not runs:
        raise InputError("every PRB is empty; for no LTE, use an SIR of inf")
    require_choice("the number of LTE users", users, range(1, sum(map(len, runs)) + 1))
    while len(runs) < users:
        at = runs.index(max(runs, key=len))
        half = len(runs[at]) // 2
        runs[at : at + 1] = [runs[at][:half], runs[at][half:]]
    return runs


class _User:
    def __init__(
        self,
        carrier: Carrier,
        prbs: range,
        modulation: str,
        impairments: Impairments,
        rng: np.random.Generator,
        antennas: int,
    ) -> None:
        self._rng = rng
        self._oversampling = carrier.oversampling
        self._size = _SLOT.fft_size * carrier.oversampling
        self._bins = (np.arange(12 * prbs.start, 12 * prbs.stop) - 6 * carrier.prbs) % self._size
        levels = np.arange(1 - QAM_LEVELS[modulation], QAM_LEVELS[modulation], 2)
        self._levels = (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)
        self._noise_power = self._size * 10 ** (impairments.noise_db / 10)
        self._channel = ArrayChannel(
            carrier.sample_rate,
            impairments.fading,
            impairments.doppler_hz,
            round(rng.uniform(0, impairments.delay_us) * 1e-6 * carrier.sample_rate),
            rng.uniform(-impairments.cfo_hz, impairments.cfo_hz),
            rng,
            antennas,
        )
        self._dmrs = _zadoff_chu(self._bins.size, rng)
        self._half_subcarrier = np.exp(1j * np.pi * np.arange(self._size) / self._size).astype(
            np.complex64
        )

    def subframes(self, count: int) -> NDArray[np.complex64]:
        shape = (2 * count, SYMBOLS_PER_SLOT)
        symbols = self._rng.choice(self._levels, (*shape, 2 * self._bins.size)).view(np.complex64)
        allocated = fft.fft(symbols, norm="ortho")
        allocated[:, _SLOT.dmrs_symbol] = self._dmrs
        grid = np.zeros((*shape, self._size), np.complex64)
        grid[:, :, self._bins] = allocated
        bodies = fft.ifft(grid, norm="forward", overwrite_x=True) * self._half_subcarrier
        parts = []
        for symbol, prefix in enumerate(_SLOT.prefixes):
            # Half a subcarrier turns a symbol by π, so the prefix is its tail negated.
            parts += [-bodies[:, symbol, -prefix * self._oversampling :], bodies[:, symbol]]
        samples = np.concatenate(parts, axis=1).ravel()
        if self._noise_power:
            samples += white_noise(self._rng, samples.size, self._noise_power)
        return self._channel(samples)


class Uplink:
    """The sum of LTE's users at each antenna, from a subframe's start. A subcarrier has power 1."""

    _SUBFRAMES_AT_ONCE = 4

    def __init__(
        self,
        carrier: Carrier,
        empty_prbs: Collection[int],
        users: int = 3,
        modulation: str = "mixed",
        impairments: Impairments | None = None,
        seed: int | np.random.Generator = 0,
        antennas: int = 1,
    ) -> None:
        require_choice("LTE's modulation", modulation, MODULATIONS)
        rng = np.random.default_rng(seed)
        modulations = list(QAM_LEVELS) if modulation == "mixed" else [modulation]
        impairments = impairments or Impairments()
        self._users = [
            _User(carrier, prbs, modulations[at % len(modulations)], impairments, rng, antennas)
            for at, prbs in enumerate(share_prbs(carrier, empty_prbs, users))
        ]
        self._ahead = np.zeros((antennas, 0), np.complex64)

    def read(self, count: int) -> NDArray[np.complex64]:
        """The first antenna's next samples."""
        return self.read_antennas(count)[0]

    def read_antennas(self, count: int) -> NDArray[np.complex64]:
        """The next samples, shape (antennas, count)."""
        parts = [self._ahead]
        while sum(part.shape[1] for part in parts) < count:
            heard = [user.subframes(self._SUBFRAMES_AT_ONCE) for user in self._users]
            parts.append(np.atleast_2d(np.sum(heard, axis=0)))
        samples = np.concatenate(parts, axis=1)
        self._ahead = samples[:, count:]
        return samples[:, :count]


def _zadoff_chu(length: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    """A reference signal like LTE's: the longest prime Zadoff-Chu sequence that fits, extended."""
    prime = next(
        size for size in range(length - 1, 1, -1) if all(size % factor for factor in range(2, size))
    )
    index = np.arange(length) % prime
    return np.exp(-1j * np.pi * rng.integers(1, prime) * index * (index + 1) / prime)
