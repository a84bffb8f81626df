# SPDX-License-Identifier: GPL-3.0-or-later
"""Power by time and frequency for a stream of any length, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]

_MOST_ROWS = 1024
_OVERVIEW_BINS = 512


class PowerGrid:
    """A row covers `step` samples. Pairs of rows are merged whenever the stream outgrows them."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._sums: Reals | None = None
        self._counts = np.zeros(_MOST_ROWS)

    def add(self, starts: NDArray[np.integer[Any]], powers: Reals) -> None:
        """Spectra of shape (count, bins), which begin at these rising samples."""
        if self._sums is None:
            self._sums = np.zeros((_MOST_ROWS, powers.shape[1]))
        while starts[-1] >= _MOST_ROWS * self._step:
            for table in (self._sums, self._counts):
                table[: _MOST_ROWS // 2] = table[::2] + table[1::2]
                table[_MOST_ROWS // 2 :] = 0
            self._step *= 2
        rows, firsts, counts = np.unique(
            np.maximum(starts, 0) // self._step, return_index=True, return_counts=True
        )
        self._sums[rows] += np.add.reduceat(powers, firsts)
        self._counts[rows] += counts

    def means(self) -> tuple[NDArray[np.int64], Reals]:
        """Each row's first sample, and its mean power: NaN where nothing was added."""
        if self._sums is None:
            return np.empty(0, np.int64), np.empty((0, 0))
        used = np.flatnonzero(self._counts)[-1] + 1
        with np.errstate(invalid="ignore"):
            return self._step * np.arange(used), self._sums[:used] / self._counts[:used, None]


class Overview(PowerGrid):
    """The whole band of a stream, as the mean of its antennas.

    Attributes:
        frequencies: Of each column, as a share of the sample rate.
    """

    def __init__(self, antennas: int = 1) -> None:
        super().__init__(_OVERVIEW_BINS)
        self.frequencies = np.fft.fftshift(np.fft.fftfreq(_OVERVIEW_BINS, 1.0))
        # In double precision, whose squares hold any amplitude that a file can.
        self._window = np.blackman(_OVERVIEW_BINS)
        self._rest = np.empty((antennas, 0), np.complex64)
        self._position = 0

    def write(self, samples: NDArray[np.complex64]) -> None:
        samples = np.concatenate([self._rest, np.atleast_2d(samples)], axis=1)
        whole = samples.shape[1] // _OVERVIEW_BINS * _OVERVIEW_BINS
        self._rest = samples[:, whole:]
        if whole:
            powers = np.zeros((whole // _OVERVIEW_BINS, _OVERVIEW_BINS))
            for row in samples:
                spectra = np.fft.fft(row[:whole].reshape(powers.shape) * self._window)
                powers += spectra.real**2 + spectra.imag**2
            powers = np.fft.fftshift(powers, axes=1) / len(samples)
            self.add(self._position + np.arange(0, whole, _OVERVIEW_BINS), powers)
            self._position += whole
