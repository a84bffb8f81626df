# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds and removes unmodulated carriers."""

from functools import lru_cache

import numpy as np

from .._kernels import lte as kernels
from .baseband import RATE, Reals, Samples, phasors, power

_CELLS = RATE // 1000
_BINS_A_CELL = 40
_FEWEST_SAMPLES = 8 * _CELLS
# The repeating DMRS makes lines too, 2 kHz apart. A stray one stands alone.
_NEIGHBOURS = (np.arange(_CELLS)[:, None] + [-4, -3, -2, 2, 3, 4]) % _CELLS


def strongest_stray(samples: Samples) -> float | None:
    """The frequency, in cycles a sample, of the strongest lone line in the baseband's spectrum."""
    per_cell, size = _BINS_A_CELL, _BINS_A_CELL * _CELLS
    if len(samples) < _FEWEST_SAMPLES:
        return None
    spectrum = power(kernels.spectra(samples, [0], _taper(min(size, len(samples))), size)[0])
    peaks = spectrum.reshape(_CELLS, per_cell).max(axis=1)
    alone = (peaks > 8 * peaks[_NEIGHBOURS].max(axis=1)) & (peaks > 1e-4 * peaks.max())
    for cell in sorted(np.flatnonzero(alone), key=lambda cell: -peaks[cell]):
        line = cell * per_cell + int(spectrum[cell * per_cell :][:per_cell].argmax())
        around = spectrum[np.arange(line - per_cell, line + per_cell + 1) % size]
        if around[per_cell] > 50 * np.median(around):
            below, peak, above = np.sqrt(around[per_cell - 1 : per_cell + 2])
            frequency = (line + 2 * (above - below) / (below + 2 * peak + above)) / size
            return frequency - round(frequency)
    return None


def without_carrier(values: Samples, times: Reals, frequency: float) -> Samples:
    """Fit a slowly changing carrier to each column of values (times, columns), and subtract it."""
    progress = ((times - times[0]) / (times[-1] - times[0]) * 2 - 1).astype(np.float32)
    shapes = np.polynomial.legendre.legvander(progress, 2).astype(np.float32)
    # The carrier is missing where the samples are.
    powers = power(values).sum(axis=1)
    shapes *= (powers > 1e-3 * np.median(powers))[:, None]
    basis = shapes * phasors(frequency * times)[:, None]
    amounts = np.linalg.pinv(shapes.T @ shapes) @ (basis.conj().T @ values)
    return values - basis @ amounts


@lru_cache(maxsize=4)
def _taper(length: int) -> Samples:
    return np.pad(np.hanning(length), (0, _BINS_A_CELL * _CELLS - length)).astype(np.complex64)
