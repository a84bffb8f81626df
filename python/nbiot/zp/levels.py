# SPDX-License-Identifier: GPL-3.0-or-later
"""Blind estimates of LTE's amplitude and of the noise, whether or not NB-IoT is there."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..recovery import TONE_COUNTS, Support
from .canceller import Canceller
from .geometry import Geometry
from .lte_signal import Complex, checked_taps, spectrum

# Bins set aside round the strongest run: the widest support, and the uncertainty of its place.
_EXCLUDED_BINS = 32
# Below this share of the total, what looks like noise is rounding error.
_NOISE_FLOOR = 1e-7
# LTE counts as present when its power exceeds this many of its standard errors.
_SIGNIFICANCE = 3


def estimate_levels(samples: Complex, taps: ArrayLike, geometry: Geometry) -> tuple[float, float]:
    """The factor that gives the taps LTE's amplitude (0 if it is absent), and the noise power.

    The noise is measured where neither signal can be: outside LTE's subspace, and outside the
    bins that most look like NB-IoT. LTE is what the other bins hold beyond that noise.
    """
    bins = spectrum(samples)
    power = np.mean(abs(bins) ** 2, axis=0, dtype=np.float64)
    if not power.any():
        return 0.0, 0.0
    # With unit noise, the letter's canceller is the projection away from LTE's subspace.
    values = checked_taps(taps, geometry)
    projector = Canceller(geometry, values / (np.linalg.norm(values) or 1), 1.0, "letter")
    energy, freedom, excluded = _outside_lte(bins, projector)
    floor = _NOISE_FLOOR * float(power.mean())
    noise_power = max(energy / freedom, floor)

    profile = abs(np.fft.fft(values, geometry.size)) ** 2
    profile *= geometry.subcarriers / geometry.size
    profile[excluded] = 0
    noise_error = noise_power / np.sqrt(freedom)
    if gain := _lte_gain(power, profile, noise_power, noise_error, len(bins)):
        return gain, noise_power
    return 0.0, max(float(np.delete(power, excluded).mean()), floor)


def _outside_lte(
    bins: NDArray[np.complex64], projector: Canceller
) -> tuple[float, float, NDArray[np.intp]]:
    """The energy that can only be noise, its degrees of freedom, and the bins set aside."""
    symbols, size = bins.shape
    outside = projector.whiten(bins)
    shares = projector.precision[0].real
    score = np.mean(abs(outside) ** 2, axis=0) / shares
    widest = max(TONE_COUNTS)
    totals = np.convolve(np.append(score, score[: widest - 1]), np.ones(widest), "valid")
    width = min(_EXCLUDED_BINS, size // 3)
    first = (int(totals.argmax()) - (width - widest) // 2) % size
    excluded = np.arange(first, first + width) % size

    eigenvalues, eigenvectors = np.linalg.eigh(projector.gram(Support(first, width)))
    visible = eigenvalues > 1e-6 * eigenvalues[-1]
    eigenvalues, eigenvectors = eigenvalues[visible], eigenvectors[:, visible]
    rest = bins.copy()
    rest[:, excluded] -= (outside[:, excluded] @ eigenvectors.conj() / eigenvalues) @ eigenvectors.T
    energy = np.sum(abs(projector.whiten(rest)) ** 2, dtype=np.float64)
    return float(energy), symbols * max(float(shares.sum()) - len(eigenvalues), 1), excluded


def _lte_gain(
    power: NDArray[np.float64],
    profile: NDArray[np.float64],
    noise_power: float,
    noise_error: float,
    symbols: int,
) -> float:
    """Fits power = gain²·profile + noise, weighting each bin by the inverse of its variance."""
    if not profile.any():
        return 0.0
    # A null is filled by leakage, so it must not be trusted too far.
    floor = 0.1 * profile.mean()
    squared_gain = 0.0
    for _ in range(3):
        weights = profile / (squared_gain * (profile + floor) + noise_power) ** 2
        information = float(weights @ profile)
        squared_gain = max(float(weights @ (power - noise_power)) / information, 0.0)
    standard_error = np.hypot(
        1 / np.sqrt(information * symbols), noise_error * weights.sum() / information
    )
    return float(np.sqrt(squared_gain)) if squared_gain > _SIGNIFICANCE * standard_error else 0.0
