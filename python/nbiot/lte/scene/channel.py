# SPDX-License-Identifier: GPL-3.0-or-later
"""What happens between a transmitter and the antenna: fading, delay and frequency error."""

from copy import deepcopy

import numpy as np
from numpy.typing import NDArray

from ..._kernels import scene as kernels
from ...errors import require_between, require_choice

# TS 36.104, annex B.2: each path's delay in ns and power in dB.
PROFILES = {
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
FADING_MODELS = ("none", *PROFILES)
MAX_DELAY_SAMPLES = 10_000_000
_RAYS_PER_PATH = 16
_TAP_UPDATES_PER_SECOND = 15_000


def white_noise(rng: np.random.Generator, count: int, power: float) -> NDArray[np.complex64]:
    parts = rng.standard_normal(2 * count, np.float32) * np.float32(np.sqrt(power / 2))
    return parts.view(np.complex64)


class Oscillator:
    """Shifts a stream in frequency, with unbroken phase."""

    _RUN = 256

    def __init__(self, sample_rate: float, frequency_hz: float) -> None:
        self._turns_per_sample = frequency_hz / sample_rate
        self._position = 0

    def __call__(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        first, self._position = self._position, self._position + samples.size
        if not self._turns_per_sample:
            return samples
        # One exponential a run and one a place in the run, instead of one a sample.
        skipped = first % self._RUN
        runs = self._phasors(np.arange(first - skipped, self._position, self._RUN))
        phasors = np.outer(runs, self._phasors(np.arange(self._RUN))).ravel()
        return samples * phasors[skipped : skipped + samples.size]

    def _phasors(self, positions: NDArray[np.int64]) -> NDArray[np.complex64]:
        return np.exp(2j * np.pi * (self._turns_per_sample * positions % 1)).astype(np.complex64)


class Fading:
    """A tapped delay line of unit mean power whose paths fade with the classical Doppler spectrum.

    Each path is a sum of rays from random directions. Paths between two samples are interpolated
    over four, so the first arrives one sample late.
    """

    def __init__(
        self, sample_rate: float, model: str, doppler_hz: float, rng: np.random.Generator
    ) -> None:
        delays_ns, powers_db = PROFILES[model]
        powers = 10 ** (np.array(powers_db) / 10)
        delays = np.array(delays_ns) * 1e-9 * sample_rate
        self._path_taps = _cubic_interpolators(delays) * np.sqrt(powers / powers.sum())[:, None]
        shape = (len(delays), _RAYS_PER_PATH)
        directions = 2 * np.pi * (np.arange(_RAYS_PER_PATH) + rng.random(shape)) / _RAYS_PER_PATH
        self._ray_turns_per_sample = doppler_hz / sample_rate * np.cos(directions)
        self._rays = white_noise(rng, directions.size, 1 / _RAYS_PER_PATH).reshape(shape)
        self._spacing = max(1, round(sample_rate / _TAP_UPDATES_PER_SECOND))
        self._history = np.zeros(self._path_taps.shape[1] - 1, np.complex64)
        self._position = 0

    def taps(self, positions: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The impulse response at each of these samples."""
        rays = self._rays * np.exp(
            2j * np.pi * self._ray_turns_per_sample * positions[:, None, None]
        )
        return rays.sum(axis=2) @ self._path_taps

    def __call__(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        if not samples.size:
            return samples
        start = self._position % self._spacing
        instants = np.arange(-start, samples.size + self._spacing, self._spacing) + self._position
        extended = np.concatenate([self._history, samples])
        self._history = extended[samples.size :]
        self._position += samples.size
        return kernels.fading_filter(self.taps(instants), self._spacing, start, extended)


class Channel:
    """Fading, then a delay in samples, then a frequency error. Chunking changes nothing."""

    def __init__(
        self,
        sample_rate: float,
        fading: str = "none",
        doppler_hz: float = 0.0,
        delay: int = 0,
        cfo_hz: float = 0.0,
        seed: int | np.random.Generator = 0,
    ) -> None:
        require_between("the sample rate", sample_rate, 1e3, 1e9)
        require_choice("the fading model", fading, FADING_MODELS)
        require_between("the Doppler frequency in Hz", doppler_hz, 0, 1000)
        require_choice("the delay in samples", delay, range(MAX_DELAY_SAMPLES + 1))
        require_between("the frequency error in Hz", cfo_hz, -sample_rate / 2, sample_rate / 2)
        rng = np.random.default_rng(seed)
        self._fading = None if fading == "none" else Fading(sample_rate, fading, doppler_hz, rng)
        self._under_way = np.zeros(delay, np.complex64)
        self._oscillator = Oscillator(sample_rate, cfo_hz)

    def __call__(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        queue = np.concatenate(
            [self._under_way, self._fading(samples) if self._fading else samples]
        )
        self._under_way = queue[samples.size :]
        return self._oscillator(queue[: samples.size])


class ArrayChannel:
    """One transmitter's `Channel` to each antenna, with its own fading and phase.

    The result has shape (antennas, n), or (n,) for one. Adding antennas changes neither the earlier
    ones' samples nor what is drawn from ``rng``.
    """

    def __init__(
        self,
        sample_rate: float,
        fading: str,
        doppler_hz: float,
        delay: int,
        cfo_hz: float,
        rng: np.random.Generator,
        antennas: int,
    ) -> None:
        settings = sample_rate, fading, doppler_hz, delay, cfo_hz
        self._first = Channel(*settings, rng)
        self._further = [
            (np.complex64(np.exp(2j * np.pi * each.random())), Channel(*settings, each))
            for each in side_generators(rng, antennas - 1)
        ]

    def __call__(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        first = self._first(samples)
        if not self._further:
            return first
        return np.stack([first, *(phasor * path(samples) for phasor, path in self._further)])


def side_generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators that depend on the state of ``rng``, and leave it alone."""
    entropy = deepcopy(rng).integers(2**63, size=2).tolist() if count else 0
    return [np.random.default_rng(each) for each in np.random.SeedSequence(entropy).spawn(count)]


def _cubic_interpolators(delays: NDArray[np.float64]) -> NDArray[np.float64]:
    """Lagrange's four taps for each delay plus one sample, shape (delays, length)."""
    taps = np.zeros((len(delays), int(delays.max()) + 4))
    for row, delay in zip(taps, delays, strict=True):
        for node in range(4):
            others = np.delete(np.arange(4), node)
            row[int(delay) + node] = np.prod((delay % 1 + 1 - others) / (node - others))
    return taps
