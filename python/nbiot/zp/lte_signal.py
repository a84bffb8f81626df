# SPDX-License-Identifier: GPL-3.0-or-later
"""LTE's share of a symbol, Λ·F·T·x: making it, and fitting taps to it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import InputError
from .geometry import Geometry

Complex = NDArray[np.complex64 | np.complex128]


def spectrum(samples: Complex) -> NDArray[np.complex64]:
    """Y, the unitary DFT of each row."""
    return _kernels.zp.spectrum(samples)


def lte_spectrum(symbols: Complex, taps: ArrayLike, geometry: Geometry) -> NDArray[np.complex64]:
    """The received bins (B, P) of LTE's symbols (B, N)."""
    taps = checked_taps(taps, geometry)
    return _kernels.zp.lte_spectrum(symbols, taps, geometry.subcarriers, geometry.padding)


def lte_waveform(symbols: Complex, taps: ArrayLike, geometry: Geometry) -> NDArray[np.complex64]:
    """The received samples (B, P) of LTE's symbols (B, N)."""
    return waveform(lte_spectrum(symbols, taps, geometry))


def waveform(bins: Complex) -> NDArray[np.complex64]:
    """The inverse of `spectrum`."""
    return spectrum(bins.conj()).conj()


def rayleigh_taps(geometry: Geometry, rng: np.random.Generator) -> NDArray[np.complex128]:
    """Rayleigh taps of equal mean power, scaled to unit energy."""
    taps = rng.standard_normal(2 * geometry.taps).view(np.complex128)
    return taps / np.linalg.norm(taps)


def refine_taps(
    bins: Complex,
    lte_symbols: Complex,
    geometry: Geometry,
    count: int,
    variances: ArrayLike | None = None,
) -> tuple[NDArray[np.complex128], float]:
    """The least-squares taps, and the power of the noise that they leave.

    Args:
        bins: Spectra (B, P) from which NB-IoT has been subtracted.
        lte_symbols: Training symbols, or hard or soft decisions, shape (B, N).
        geometry: The symbols' sizes.
        count: How many taps to fit.
        variances: Those of soft decisions, shape (B, N).
    """
    summed_variances = np.zeros(geometry.subcarriers)
    if variances is not None:
        summed_variances = np.broadcast_to(variances, lte_symbols.shape).sum(axis=0).clip(0)
    return _kernels.zp.estimate_taps(
        bins, lte_symbols, geometry.subcarriers, geometry.padding, count, summed_variances
    )


def checked_taps(taps: ArrayLike, geometry: Geometry) -> NDArray[np.complex128]:
    try:
        values = np.array(taps, np.complex128)
    except (TypeError, ValueError):
        raise InputError("LTE's taps must be a row of numbers") from None
    if values.ndim != 1 or not 1 <= values.size <= geometry.padding + 1:
        raise InputError(
            f"LTE's taps must be a row of 1 to {geometry.padding + 1} values, so that the padding"
            f" holds their echo, not of shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise InputError("LTE's taps must be finite")
    return values
