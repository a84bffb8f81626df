# SPDX-License-Identifier: GPL-3.0-or-later
"""The baseband's power in each half millisecond, through the filters that the detectors need."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .baseband import RATE, SLOT, Baseband, Reals, power

BIN_HZ = np.fft.fftfreq(SLOT, 1 / RATE)


def tone_filters(centres_hz: Reals, spacing_hz: int) -> Reals:
    """The spectrum of a single tone at each centre, shape (bins, centres)."""
    distances = (BIN_HZ[:, None] - centres_hz) / (spacing_hz * 14 / 15)
    shapes = np.sinc(distances) ** 2 * (np.abs(distances) < 1)
    return shapes / shapes.sum(axis=0)


def band_filters(centres_hz: Reals, width_hz: float) -> Reals:
    shapes = np.clip((width_hz / 2 - np.abs(BIN_HZ[:, None] - centres_hz)) / BIN_HZ[1] + 0.5, 0, 1)
    return shapes / shapes.sum(axis=0)


class EnergyMap:
    """Filtered power for a moving range of slots. White noise reads as its variance."""

    def __init__(self, filters: Reals, first_slot: int, slots: int) -> None:
        self._bins = np.flatnonzero(filters.any(axis=1))
        self._filters = (filters[self._bins] / SLOT).astype(np.float32)
        self.first_slot = first_slot
        self.levels: NDArray[np.float32] = np.zeros((slots, filters.shape[1]), np.float32)

    def advance(self, slots: int) -> None:
        self.levels[:-slots] = self.levels[slots:]
        self.levels[-slots:] = 0
        self.first_slot += slots

    def measure(self, baseband: Baseband, first_slot: int, end_slot: int) -> None:
        first = max(first_slot, self.first_slot)
        end = min(end_slot, self.first_slot + len(self.levels), -(-baseband.end // SLOT))
        if first < end:
            frames = baseband.read(first * SLOT, end * SLOT).reshape(-1, SLOT)
            spectra = power(fft.fft(frames, overwrite_x=True)[:, self._bins])
            self.levels[first - self.first_slot : end - self.first_slot] = spectra @ self._filters


def running_sum(levels: NDArray[np.float32]) -> Reals:
    """Row n is the sum of the first n rows."""
    sums = np.zeros((len(levels) + 1, levels.shape[1]))
    np.cumsum(levels, axis=0, dtype=float, out=sums[1:])
    return sums
