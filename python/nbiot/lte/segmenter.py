# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts the recording into fixed stretches at a rate that suits LTE's FFT."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # Loads its FFTs on first use, which spares most receivers a tenth of a second.

from .._kernels import lte as kernels
from ..resampler import Resampler
from .baseband import FFT_SIZE, Reals, Samples
from .settings import PRB_BINS, PRB_HZ, SPACING_HZ, Place

STRETCH_SLOTS = 80
MARGIN_SLOTS = 2
# A stretch waits for so much of the next, so that the last one is never too short to lock on.
_SHORTEST_SLOTS = 16
_SAFE_PEAKS = (1e-5, 1e5)
_ABSURD = 1e12
_PARTS = 8
# The later steps remove a DC below this share of the peak, more cheaply.
_SLIGHT_DC = 0.004


@dataclass(frozen=True)
class Stretch:
    """Samples with no DC and a moderate amplitude, and a margin on either side.

    They are valid only until the next stretch is asked for.

    Attributes:
        first_slot: The time at which the margin ends, in slots since the last gap.
        count: The samples between the margins.
        gain: What they were multiplied by.
    """

    samples: Samples
    first_slot: int
    count: int
    gain: float


class Segmenter:
    """Gives the same stretches however its input is cut.

    Attributes:
        size: The length of LTE's FFT; the stretches' rate is 15 kHz times this.
        offset_hz: The place's offset within the stretches.
    """

    def __init__(self, place: Place) -> None:
        self.size, self.offset_hz = round(place.sample_rate / SPACING_HZ), place.offset_hz
        self._resampler = None
        if self.size * SPACING_HZ != place.sample_rate or self.size % 2 or self.size < FFT_SIZE:
            # A sharp filter would smear LTE's symbols over their prefix, so leave it room.
            roomy = max(128, 1.7 * PRB_BINS * place.width)
            sixteenths = math.ceil(max(min(self.size, roomy), FFT_SIZE) / 16)
            self.size, self.offset_hz = 16 * scipy.fft.next_fast_len(sixteenths), 0.0
            narrowest = min(place.sample_rate, self.size * SPACING_HZ)
            self._resampler = Resampler(
                place.sample_rate,
                self.size * SPACING_HZ,
                passband_hz=min(place.width * PRB_HZ / 2 + 70e3, 0.48 * narrowest),
                shift_hz=-place.offset_hz,
            )
        self._slot = self.size * 15 // 2
        self._margin = MARGIN_SLOTS * self._slot
        slots = MARGIN_SLOTS + STRETCH_SLOTS + _SHORTEST_SLOTS
        self._slots = np.zeros((slots, self._slot), np.complex64)
        self._buffer = self._slots.reshape(-1)
        self._sums = kernels.sum_up(self._buffer, self._slot)
        self._filled = self._margin
        self._first_slot = 0
        self._gain = 1.0

    def feed(self, samples: Samples) -> Iterator[Stretch]:
        most = 1 << (16 if self._resampler else 20)
        for first in range(0, len(samples), most):
            piece = np.ascontiguousarray(samples[first : first + most], np.complex64)
            if self._resampler:
                clean = np.isfinite(kernels.sum_up(piece, most)).all()
                piece = self._resampler.process(piece if clean else _plausible(piece))
            yield from self._take(piece)

    def flush(self) -> Iterator[Stretch]:
        """The rest. The segmenter then starts afresh."""
        if self._resampler:
            yield from self._take(self._resampler.flush())
        if count := self._filled - self._margin:
            padded = np.pad(self._buffer[: self._filled], (0, self._margin + -count % self._slot))
            yield self._stretch(padded, kernels.sum_up(padded, self._slot), count)
        self._slots[:MARGIN_SLOTS] = self._sums[:MARGIN_SLOTS] = 0
        self._filled, self._first_slot = self._margin, 0

    def _take(self, samples: Samples) -> Iterator[Stretch]:
        count = STRETCH_SLOTS * self._slot
        while len(samples):
            room = len(self._buffer) - self._filled
            taken, samples = samples[:room], samples[room:]
            kernels.fill(self._slots, self._sums, self._filled, taken)
            self._filled += len(taken)
            if self._filled == len(self._buffer):
                slots = STRETCH_SLOTS + 2 * MARGIN_SLOTS
                yield self._stretch(self._buffer[: slots * self._slot], self._sums[:slots], count)
                for rows in self._slots, self._sums:
                    rows[:-STRETCH_SLOTS] = rows[STRETCH_SLOTS:]
                self._filled -= count
                self._first_slot += STRETCH_SLOTS

    def _stretch(self, samples: Samples, sums: Reals, count: int) -> Stretch:
        dc, peak = _dc_and_peak(sums)
        if not cmath.isfinite(dc) or peak * self._gain > _ABSURD:
            samples = _plausible(samples)
            dc, peak = _dc_and_peak(kernels.sum_up(samples, self._slot))
        if peak and not _SAFE_PEAKS[0] < peak * self._gain < _SAFE_PEAKS[1]:
            self._gain = 1 / max(peak, 1e-37)
        if self._gain != 1:
            samples = samples * np.float32(self._gain)
            dc, _ = _dc_and_peak(kernels.sum_up(samples, self._slot))
        centred = kernels.remove_dc(samples, dc) if dc else samples
        return Stretch(centred, self._first_slot, count, self._gain)


def _dc_and_peak(sums: Reals) -> tuple[complex, float]:
    """The DC is 0 unless the parts agree on it: a loud signal's own mean is not quite zero."""
    with np.errstate(invalid="ignore"):
        totals = np.add.reduceat(sums, range(0, len(sums), -(-len(sums) // _PARTS))).tolist()
    parts = [(complex(real, imaginary), count) for real, imaginary, count, _ in totals]
    peak = float(sums[:, 3].max())
    dc = sum(total for total, _ in parts) / max(sum(count for _, count in parts), 1)
    scatter = sum(abs(total - dc * count) ** 2 for total, count in parts)
    steady = sum(abs(dc * count) ** 2 for _, count in parts)
    return 0j if steady < scatter or abs(dc) < _SLIGHT_DC * peak else dc, peak


def _plausible(samples: Samples) -> Samples:
    """Zeros in place of NaN, infinity, and values that dwarf the rest."""
    sizes = np.maximum(np.abs(samples.real), np.abs(samples.imag))
    usual = sizes[::101][(sizes[::101] > 0) & np.isfinite(sizes[::101])]
    limit = _ABSURD * float(np.median(usual)) if len(usual) else math.inf
    return np.where(sizes < min(limit, 3e38), samples, np.complex64(0))
