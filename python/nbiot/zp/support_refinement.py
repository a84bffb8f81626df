# SPDX-License-Identifier: GPL-3.0-or-later
"""Support refinement: checks the likelihood search against both signals' constellations.

Under strong LTE the Gaussian model sees only the padding. That blurs a support's edges, and in a
frame of a symbol or two NB-IoT's tones can all but cancel there.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..recovery import TONE_COUNTS, Observation, Support, ml
from ..recovery.interface import runs_near
from .canceller import Canceller
from .geometry import PRB_SUBCARRIERS
from .joint_fit import (
    MAX_RESIDUAL_SIGMAS,
    JointFit,
    JointFitter,
    first_consistent,
    residual_sigmas,
    without_lte,
)
from .neighbourhood import Neighbourhood, without_tones

# Alternative supports: how many are tried, and how far their log-likelihood may fall short.
_MOST_ALTERNATIVES = 12
_LLR_MARGIN = 12
# Wrong decisions on LTE leave traces too, so this lies well above the search's own threshold.
_LEAST_LLR = 30
# The variance that a blind estimate of LTE's gain adds to its symbols.
_GAIN_VARIANCE = 1e-3


def refine_support(
    canceller: Canceller,
    observation: Observation,
    place: Support,
    found: bool,
    sizes: Sequence[int],
) -> JointFit | None:
    """The best joint fit, given the support that was found or else a candidate place."""
    if not found:
        return _detect_after_hard_cancelling(canceller, observation, place, sizes)
    fit = _confirm_support(canceller, observation, place, sizes)
    if fit.residual_sigmas < MAX_RESIDUAL_SIGMAS:
        return fit
    return _detect_after_hard_cancelling(canceller, observation, place, sizes) or fit


def largest_error_place(canceller: Canceller, observation: Observation) -> Support:
    """The place where LTE's estimates have the largest error vectors."""
    geometry = canceller.geometry
    estimates = canceller.lte_symbols(observation.spectrum)
    errors = np.sum(abs(estimates - canceller.soft_decide(estimates)) ** 2, axis=0)
    errors /= canceller.lte_variances + _GAIN_VARIANCE
    window = np.hanning(PRB_SUBCARRIERS + 1)
    totals = np.convolve(np.pad(errors, len(window) // 2, "wrap"), window, "valid")
    return Support(int(totals.argmax()) * geometry.size // geometry.subcarriers, 1)


def has_residual_signal(canceller: Canceller, observation: Observation, fit: JointFit) -> bool:
    """Whether the likelihood search finds a signal even after this one is subtracted."""
    rest = without_tones(observation, fit.support, fit.tone_power)
    return ml.most_likely(canceller.observe_spectrum(rest), TONE_COUNTS)[2] > _LEAST_LLR


def _confirm_support(
    canceller: Canceller, observation: Observation, support: Support, sizes: Sequence[int]
) -> JointFit:
    """The joint fit of this support, or of a likely neighbour if only that explains the frame."""
    tone_power, llr = ml.fit(observation, support)
    near = Neighbourhood(canceller, observation, support, tone_power)
    fitter = JointFitter(canceller, observation, near)

    def fits() -> Iterator[JointFit]:
        yield fitter.full_search(support, tone_power)
        for other, power, other_llr in _alternatives(observation, support, sizes):
            if other_llr > llr - _LLR_MARGIN:
                yield fitter.single_start(other, power)

    return first_consistent(fits())


def _detect_after_hard_cancelling(
    canceller: Canceller, observation: Observation, place: Support, sizes: Sequence[int]
) -> JointFit | None:
    """NB-IoT, if it is left once LTE is decided and subtracted, and explains what is left."""
    noise_power = canceller.noise_power
    estimates = canceller.lte_symbols(observation.spectrum)
    rests = (
        without_lte(canceller, observation.spectrum, estimates, empty)
        for empty in Neighbourhood(canceller, observation, place, 0).likely_gaps()
    )
    rest = min(rests, key=lambda rest: residual_sigmas(rest, noise_power))
    alone = Canceller(canceller.geometry, [0], noise_power).observe_spectrum(rest)
    support, tone_power, llr, _ = ml.most_likely(alone, sizes)
    near = Neighbourhood(canceller, observation, support, tone_power)
    unexplained = residual_sigmas(rest[:, near.bins], noise_power)
    if llr < _LEAST_LLR or unexplained < residual_sigmas(
        np.delete(rest, near.bins, 1), noise_power
    ):
        return None

    fitter = JointFitter(canceller, observation, near)

    def fits() -> Iterator[JointFit]:
        yield fitter.full_search(support, tone_power)
        for other, power, _ in _alternatives(alone, support, sizes):
            yield fitter.single_start(other, power)

    fit = first_consistent(fits())
    return fit if fit.residual_sigmas < min(MAX_RESIDUAL_SIGMAS, unexplained / 3) else None


def _alternatives(
    observation: Observation, support: Support, sizes: Sequence[int]
) -> list[tuple[Support, float, float]]:
    """The likeliest runs that touch the support, with their powers and log-likelihood ratios."""
    touching = runs_near(support, sizes, len(observation.response), margin=1)
    others = [(other, *ml.fit(observation, other)) for other in touching if other != support]
    return sorted(others, key=lambda other: -other[2])[:_MOST_ALTERNATIVES]
