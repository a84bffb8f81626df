# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole bare problem: one frame and LTE's taps in, NB-IoT's support and symbols out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import recovery
from ..errors import InputError, require_choice
from ..recovery import TONE_COUNTS, Method, Support, ml
from .canceller import Canceller
from .decision_aided import confirm_support, expected_qpsk, fit_jointly, refine_lte_gain
from .equalizers import EQUALIZERS, Equalized, equalize
from .geometry import LETTER, Geometry
from .levels import estimate_levels
from .lte_signal import Complex, checked_taps


@dataclass(frozen=True, eq=False)
class Separation:
    """What `separate` found in one frame. Powers are on the scale of the samples.

    Attributes:
        support: NB-IoT's bins, or None if it was not found.
        symbols: Estimates of its unit-power symbols, shape (B, tones).
        variances: Those of the estimates' errors, same shape.
        lte_symbols: MMSE estimates of LTE's symbols with NB-IoT removed, shape (B, N).
        tone_power: NB-IoT's power a tone; 0 if it was not found.
        lte_power: LTE's power a subcarrier; 0 if it is absent.
        noise_power: The noise's power a bin.
        converged: False if an iterative method ran out of rounds.
    """

    support: Support | None
    symbols: NDArray[np.complex64]
    variances: NDArray[np.float32]
    lte_symbols: NDArray[np.complex64]
    tone_power: float
    lte_power: float
    noise_power: float
    converged: bool


def separate(
    samples: ArrayLike,
    taps: ArrayLike,
    geometry: Geometry = LETTER,
    *,
    method: str | Method = "ml",
    equalizer: str = "auto",
    tones: int | None = None,
    seed: int | np.random.Generator = 0,
) -> Separation:
    """Find and equalise NB-IoT in zero-padded symbols that share one support.

    Both signals are QPSK at zero phase. Their powers and the noise are estimated.

    Args:
        samples: Whole symbols, as one row or one row each.
        taps: LTE's channel, on any scale.
        geometry: The symbols' sizes.
        method: A name from `recovery.METHODS`, or a method with parameters of its own.
        equalizer: "auto" (here "joint"), "mmse", "joint", "ls", "ls-guard" or "none".
        tones: The support's size, if it is known.
        seed: For the methods that draw at random.
    """
    require_choice("equalizer", equalizer, ("auto", *EQUALIZERS))
    if tones is not None:
        require_choice("tones", tones, TONE_COUNTS)
    sizes = TONE_COUNTS if tones is None else (tones,)
    find = recovery.create(method) if isinstance(method, str) else method
    frame, scale = _normalised(_whole_symbols(samples, geometry))
    unit_taps, _ = _normalised(checked_taps(taps, geometry))

    frame = frame.astype(np.complex64)
    lte_gain, noise_power = estimate_levels(frame, unit_taps, geometry)
    canceller = Canceller(geometry, lte_gain * unit_taps, noise_power)
    observation = canceller.observe(frame)
    detection = find(observation, sizes, np.random.default_rng(seed))

    support, tone_power = detection.support, 0.0
    equalized = Equalized(
        np.zeros((len(frame), 0), np.complex64), np.zeros((len(frame), 0), np.float32)
    )
    if support is not None:
        canceller = refine_lte_gain(canceller, observation, support)
        observation = canceller.observe_spectrum(observation.spectrum)
        if isinstance(find, ml.MaximumLikelihood):
            fit = confirm_support(canceller, observation, support, sizes)
        else:
            fit = fit_jointly(canceller, observation, support)
        support, tone_power, equalized = fit.support, fit.tone_power, fit.equalized
        if equalizer not in ("auto", "joint"):
            equalized = equalize(
                equalizer, observation, support, math.sqrt(tone_power), canceller, fit.empty
            )

    lte_symbols = equalized.lte_symbols
    if lte_symbols is None:
        rest = observation.spectrum.copy()
        if support is not None:
            rest[:, support.bins] -= math.sqrt(tone_power) * expected_qpsk(
                equalized.symbols, equalized.variances
            )
        lte_symbols = canceller.lte_symbols(rest)
    return Separation(
        support,
        equalized.symbols,
        equalized.variances,
        lte_symbols,
        tone_power * scale**2,
        canceller.lte_power * scale**2,
        noise_power * scale**2,
        detection.converged,
    )


def _whole_symbols(samples: ArrayLike, geometry: Geometry) -> Complex:
    values = np.asarray(samples)
    in_rows = values.ndim == 2 and values.shape[1] == geometry.size
    if not (in_rows or values.ndim == 1) or not values.size or values.size % geometry.size:
        raise InputError(
            f"samples must be whole symbols of {geometry.size}, not of shape {values.shape}"
        )
    if not np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("samples must be complex and finite")
    return values.reshape(-1, geometry.size)


def _normalised(values: Complex) -> tuple[Complex, float]:
    """The values with a peak of 1, so that single precision holds their squares; and the peak."""
    wide = values.astype(np.complex128)
    peak = float(abs(wide).max())
    return wide / (peak or 1), peak
