# SPDX-License-Identifier: GPL-3.0-or-later
"""The disturbed measurement y2 = W·ỹ that Algorithm 1 and its rivals share.

W is G2·F^H, the rows of the inverse DFT that fall in the padding, with its columns in random
order. Shuffling parts the nearly parallel columns of adjacent bins. It also lets LTE through,
so each measurement is a random projection in which LTE counts as noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._kernels import recovery as kernels
from .interface import TONE_COUNTS, Observation

Columns = Literal["shuffled", "shuffled-weighted", "fixed"]
"""W's columns: as above; the same with the Λ⁻¹ of equation 9; or equation 10's, never moved."""


@dataclass(frozen=True)
class Measurements:
    """R measurements. Arrays have a row for each, and are in the order of G2·F^H's columns."""

    bins: NDArray[np.int32]
    """[R, P]: the bin that each column multiplies."""
    correlation: NDArray[np.complex64]
    """[R, P]: W(:, i)^H·y2 / ‖W(:, i)‖."""
    gamma: NDArray[np.float32]
    """[R, P]: its magnitude, equation 13."""
    energy: NDArray[np.float64]
    """[R]: ‖y2‖²."""
    padding: int

    def count(self, columns: NDArray[np.bool_]) -> NDArray[np.int64]:
        """For each bin, the number of measurements in which its column is marked."""
        return np.bincount(self.bins[columns], minlength=self.bins.shape[1])

    def pursue(
        self, allowed: NDArray[np.bool_], min_gain: float, ridge: float
    ) -> NDArray[np.bool_]:
        """Marks the columns that SAMP chooses among those allowed (lib/dsp/recovery/samp.h)."""
        return kernels.samp(
            self.correlation, self.energy, allowed, self.padding, max(TONE_COUNTS), min_gain, ridge
        )

    def explained(self, supports: NDArray[np.integer[Any]]) -> NDArray[np.float64]:
        """[R, n]: ‖y2‖² less the least-squares residual, for n supports given as [n, K] bins."""
        rows, size = self.bins.shape
        column_of_bin = np.empty_like(self.bins)
        column_of_bin[np.arange(rows)[:, None], self.bins] = np.arange(size)
        return kernels.explained_energy(self.correlation, column_of_bin[:, supports], self.padding)


class Sensor:
    """Measures one frame again and again. Each measurement takes the frame's next symbol."""

    def __init__(
        self, observation: Observation, rng: np.random.Generator, columns: Columns = "shuffled"
    ) -> None:
        self._spectrum = _unit_peak(observation.spectrum)
        self._padding = observation.padding
        self._rng = rng
        self._shuffle = columns != "fixed"
        self._weights = np.ones(self._spectrum.shape[1], np.complex64)
        if columns != "shuffled":
            response = _unit_peak(observation.response)
            np.divide(1, response, out=self._weights, where=abs(response) > 1e-6)
        self._symbol = 0

    def measure(self, repetitions: int) -> Measurements:
        symbols, size = self._spectrum.shape
        if self._shuffle:
            bins = kernels.random_orders(int(self._rng.integers(2**63)), repetitions, size)
        else:
            bins = np.tile(np.arange(size, dtype=np.int32), (repetitions, 1))
        rows = (self._symbol + np.arange(min(repetitions, symbols))) % symbols
        self._symbol += repetitions
        products = kernels.correlate(self._spectrum[rows], bins, self._weights, self._padding)
        correlation, gamma, energy = products
        return Measurements(bins, correlation, gamma, energy, self._padding)


def _unit_peak(values: NDArray[np.complexfloating[Any, Any]]) -> NDArray[np.complex64]:
    """No method depends on scale, and this one is safe in single precision."""
    return (values.astype(np.complex128) / (float(abs(values).max()) or 1)).astype(np.complex64)
