# SPDX-License-Identifier: GPL-3.0-or-later
"""The ideal signal of a phone's subframes: SC-FDMA (TS 36.211, 5.6) and PRACH (5.7.3)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...npusch.numerology import NUMEROLOGIES
from .carrier import Carrier
from .lte_tables import QAM_LEVELS
from .mac import PRACH_PRBS, Prach, Pucch, Pusch, Transmission
from .reference_signals import ReferenceSignals, zadoff_chu

_SLOT = NUMEROLOGIES[15000]
_PUCCH_DATA_SYMBOLS = {1: [0, 1, 5, 6], 2: [0, 2, 3, 4, 6]}
# Format 0, in samples at 1.92 Msps and subcarriers of 1.25 kHz.
_PRACH_PREFIX, _PRACH_BODY, _PRACH_TONES, _PRACH_GUARD_TONES = 198, 1536, 839, 13


def _constellation(levels: int) -> NDArray[np.complex64]:
    axis = np.arange(1 - levels, levels, 2)
    points = np.add.outer(axis, 1j * axis).ravel()
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)


_CONSTELLATIONS = {name: _constellation(levels) for name, levels in QAM_LEVELS.items()}


class Subframe(NamedTuple):
    """Samples of unit power, and the amplitudes that give a subcarrier power 1."""

    samples: NDArray[np.complex64]
    amplitude: float
    last_amplitude: float
    """Of the last symbol, which SRS may take."""
    on_genie_prb: NDArray[np.complex64] | None = None
    """The part of the samples that lies in the genie's PRB, if any does."""


class Modulator:
    """Fills subframes with random data.

    Attributes:
        last_symbol: The sample at which its prefix begins.
    """

    def __init__(
        self,
        carrier: Carrier,
        signals: ReferenceSignals,
        rng: np.random.Generator,
        genie_prb: int | None = None,
    ) -> None:
        self._genie_bins = (
            slice(0) if genie_prb is None else slice(12 * genie_prb, 12 * genie_prb + 12)
        )
        self._carrier, self._signals, self._rng = carrier, signals, rng
        self._size = size = _SLOT.fft_size * carrier.oversampling
        prefixes = np.tile(_SLOT.prefixes, 2) * carrier.oversampling
        self.last_symbol = carrier.subframe_samples - size - int(prefixes[-1])
        time = np.concatenate([np.arange(-prefix, size) for prefix in prefixes])
        self._gather = np.repeat(np.arange(14) * size, prefixes + size) + time % size
        # Subcarrier 0 is transformed in bin 0; this moves it to half a subcarrier above the edge.
        turns = (0.5 - 6 * carrier.prbs) * time / size
        self._shift = np.exp(2j * np.pi * turns).astype(np.complex64)

    def delay_response(self, delay: float) -> NDArray[np.complex64]:
        """What a delay of under one sample does to each of the carrier's subcarriers."""
        used = 12 * self._carrier.prbs
        turns = (np.arange(used) + 0.5 - used / 2) * delay / self._size
        return np.exp(-2j * np.pi * turns).astype(np.complex64)

    def __call__(
        self, number: int, sent: Transmission, response: NDArray[np.complex64]
    ) -> Subframe:
        """Subframe ``number`` of a frame, with each subcarrier multiplied by ``response``."""
        if isinstance(sent.channel, Prach):
            return Subframe(self.preamble(sent.channel), (12 * PRACH_PRBS) ** 0.5, 0)
        grid = np.zeros((14, self._size), np.complex64)
        width = 0
        if isinstance(channel := sent.channel, Pusch | Pucch):
            slots = (
                self._pusch(number, channel)
                if isinstance(channel, Pusch)
                else self._pucch(number, channel)
            )
            width = slots.shape[2]
            for half, first in enumerate(channel.first_prbs):
                place = slice(12 * first, 12 * first + width)
                grid[7 * half : 7 * half + 7, place] = slots[half] * (response[place] * width**-0.5)
        last_width = 0 if sent.shortened else width
        if srs := sent.srs:
            comb = slice(12 * srs.first_prb + srs.comb, 12 * (srs.first_prb + srs.prbs), 2)
            sequence = self._signals.srs(2 * number + 1, srs.prbs, srs.cyclic_shift)
            grid[-1] = 0
            grid[-1, comb] = sequence * response[comb] * sequence.size**-0.5
            last_width = 12 * srs.prbs
        on_genie_prb = None
        if grid[:, self._genie_bins].any():
            part = np.zeros_like(grid)
            part[:, self._genie_bins] = grid[:, self._genie_bins]
            on_genie_prb = self._samples(part)
        return Subframe(self._samples(grid), width**0.5, last_width**0.5, on_genie_prb)

    def preamble(self, prach: Prach) -> NDArray[np.complex64]:
        """A subframe with a format 0 preamble of unit power at its start."""
        scale = self._carrier.oversampling
        lowest = 144 * prach.first_prb - 72 * self._carrier.prbs + _PRACH_GUARD_TONES
        tones = np.zeros(_PRACH_BODY * scale, np.complex64)
        sequence = zadoff_chu(prach.root, _PRACH_TONES, _PRACH_TONES)
        tones[lowest + np.arange(_PRACH_TONES)] = fft.fft(sequence, norm="forward")
        body = fft.ifft(tones, norm="forward")
        burst = np.concatenate([body[-_PRACH_PREFIX * scale :], body])
        return np.pad(burst, (0, self._carrier.subframe_samples - burst.size))

    def _samples(self, grid: NDArray[np.complex64]) -> NDArray[np.complex64]:
        samples = fft.ifft(grid, norm="forward", overwrite_x=True).take(self._gather, mode="clip")
        samples *= self._shift
        return samples

    def _pusch(self, number: int, pusch: Pusch) -> NDArray[np.complex64]:
        points = _CONSTELLATIONS[pusch.modulation]
        data = points.take(self._rng.integers(points.size, size=(2, 7, 12 * pusch.prbs)))
        slots = fft.fft(data, norm="ortho", overwrite_x=True)
        for half in range(2):
            dmrs = self._signals.pusch(2 * number + half, pusch.prbs, pusch.cyclic_shift)
            slots[half, _SLOT.dmrs_symbol] = dmrs
        return slots

    def _pucch(self, number: int, pucch: Pucch) -> NDArray[np.complex64]:
        """Format 1b repeats one QPSK point, under the first cover; format 2 sends ten."""
        slots = np.array(
            [self._signals.pucch(2 * number + at, pucch.cyclic_shift) for at in (0, 1)]
        )
        points = self._rng.integers(4, size=(1, 1, 1) if pucch.format == 1 else (2, 5, 1))
        values = 1j**points if pucch.format == 1 else _CONSTELLATIONS["qpsk"][points]
        slots[:, _PUCCH_DATA_SYMBOLS[pucch.format]] *= values
        return slots
