# SPDX-License-Identifier: GPL-3.0-or-later
"""Removes unmodulated carriers, which the kernel ``strongest_stray`` finds."""

import numpy as np

from .baseband import Reals, Samples, phasors, power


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
