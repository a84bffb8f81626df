# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts the recording into fixed stretches at a rate that suits LTE's FFT."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._kernels import lte as kernels
from ..resampler import Resampler
from .baseband import FFT_SIZE, Samples
from .settings import PRB_BINS, PRB_HZ, SPACING_HZ, Place

STRETCH_SLOTS = 80
MARGIN_SLOTS = 2
# A stretch waits for so much of the next, so that the last one is never too short to lock on.
_SHORTEST_SLOTS = 16
_SAFE_PEAKS = (1e-5, 1e5)
_DC_MEMORY = 0.7


@dataclass(frozen=True)
class Stretch:
    """Samples with no DC and a moderate amplitude, and a margin on either side.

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
            self.size, self.offset_hz = 16 * fft.next_fast_len(sixteenths), 0.0
            narrowest = min(place.sample_rate, self.size * SPACING_HZ)
            self._resampler = Resampler(
                place.sample_rate,
                self.size * SPACING_HZ,
                passband_hz=min(place.width * PRB_HZ / 2 + 70e3, 0.48 * narrowest),
                shift_hz=-place.offset_hz,
            )
        self._slot = self.size * 15 // 2
        self._margin = MARGIN_SLOTS * self._slot
        self._buffer = np.zeros(
            (STRETCH_SLOTS + _SHORTEST_SLOTS) * self._slot + self._margin, np.complex64
        )
        self._filled = self._margin
        self._first_slot = 0
        self._gain = 1.0
        self._dc, self._dc_weight = 0j, 0.0

    def feed(self, samples: Samples) -> Iterator[Stretch]:
        for first in range(0, len(samples), 1 << 16):
            piece = np.ascontiguousarray(samples[first : first + (1 << 16)], np.complex64)
            if self._resampler:
                clean = cmath.isfinite(kernels.sum_up(piece)[0])
                piece = self._resampler.process(piece if clean else _finite(piece))
            yield from self._take(piece)

    def flush(self) -> Iterator[Stretch]:
        """The rest. The segmenter then starts afresh."""
        if self._resampler:
            yield from self._take(self._resampler.flush())
        if count := self._filled - self._margin:
            padded = np.pad(self._buffer[: self._filled], (0, self._margin + -count % self._slot))
            yield self._stretch(padded, count)
        self._buffer[: self._margin] = 0
        self._filled, self._first_slot = self._margin, 0

    def _take(self, samples: Samples) -> Iterator[Stretch]:
        count = STRETCH_SLOTS * self._slot
        while len(samples):
            room = len(self._buffer) - self._filled
            taken, samples = samples[:room], samples[room:]
            self._buffer[self._filled :][: len(taken)] = taken
            self._filled += len(taken)
            if self._filled == len(self._buffer):
                yield self._stretch(self._buffer[: count + 2 * self._margin], count)
                self._buffer[:-count] = self._buffer[count:]
                self._filled -= count
                self._first_slot += STRETCH_SLOTS

    def _stretch(self, samples: Samples, count: int) -> Stretch:
        total, peak, present = kernels.sum_up(samples)
        if not cmath.isfinite(total):
            samples = _finite(samples)
            total, peak, present = kernels.sum_up(samples)
        if peak and not _SAFE_PEAKS[0] < peak * self._gain < _SAFE_PEAKS[1]:
            self._gain, self._dc_weight = 1 / max(peak, 1e-37), 0.0
        if self._gain != 1:
            samples = samples * np.float32(self._gain)
            total, peak, present = kernels.sum_up(samples)
        if peak:
            # A loud signal's own mean is not quite zero, so quiet stretches count for more.
            self._dc_weight = _DC_MEMORY * self._dc_weight + present / peak**2
            self._dc += (total - present * self._dc) / peak**2 / self._dc_weight
        return Stretch(kernels.remove_dc(samples, self._dc), self._first_slot, count, self._gain)


def _finite(samples: Samples) -> Samples:
    return np.where(np.isfinite(samples), samples, np.complex64(0))
