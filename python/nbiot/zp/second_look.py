# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks the likelihood search's answer against both signals' constellations.

Under strong LTE the Gaussian model sees only the padding. That blurs a support's edges, and in a
frame of a symbol or two NB-IoT's tones can all but cancel there.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..recovery import TONE_COUNTS, Observation, Support, ml
from .canceller import Canceller
from .geometry import PRB_SUBCARRIERS
from .joint_fit import PLAUSIBLE, JointFit, JointFitter, first_plausible, misfit, without_lte
from .neighbourhood import Neighbourhood, without_tones

# Rival supports: how many are tried, and how far their log-likelihood may fall short.
_MOST_RIVALS = 12
_RIVAL_MARGIN = 12
# Wrong decisions on LTE leave traces too, so this lies well above the search's own threshold.
_LEAST_RATIO = 30
# The variance that a blind estimate of LTE's gain adds to its symbols.
_GAIN_DOUBT = 1e-3


def look_again(
    canceller: Canceller,
    observation: Observation,
    place: Support,
    found: bool,
    sizes: Sequence[int],
) -> JointFit | None:
    """The best account of the frame, given the support that was found or else a suspect place."""
    if not found:
        return _find_hidden(canceller, observation, place, sizes)
    fit = _confirm_support(canceller, observation, place, sizes)
    if fit.misfit < PLAUSIBLE:
        return fit
    return _find_hidden(canceller, observation, place, sizes) or fit


def most_disturbed(canceller: Canceller, observation: Observation) -> Support:
    """The place where LTE's estimates stray furthest from its constellation."""
    geometry = canceller.geometry
    estimates = canceller.lte_symbols(observation.spectrum)
    strays = np.sum(abs(estimates - canceller.soft_decide(estimates)) ** 2, axis=0)
    strays /= canceller.lte_variances + _GAIN_DOUBT
    window = np.hanning(PRB_SUBCARRIERS + 1)
    totals = np.convolve(np.pad(strays, len(window) // 2, "wrap"), window, "valid")
    return Support(int(totals.argmax()) * geometry.size // geometry.subcarriers, 1)


def more_stands_out(canceller: Canceller, observation: Observation, fit: JointFit) -> bool:
    """Whether the likelihood search finds a signal even after this one is subtracted."""
    rest = without_tones(observation, fit.support, fit.tone_power)
    return ml.most_likely(canceller.observe_spectrum(rest), TONE_COUNTS)[2] > _LEAST_RATIO


def _confirm_support(
    canceller: Canceller, observation: Observation, support: Support, sizes: Sequence[int]
) -> JointFit:
    """The joint fit of this support, or of a likely neighbour if only that explains the frame."""
    tone_power, ratio = ml.fit(observation, support)
    near = Neighbourhood(canceller, observation, support, tone_power)
    fitter = JointFitter(canceller, observation, near)

    def fits() -> Iterator[JointFit]:
        yield fitter.thorough(support, tone_power)
        for rival, power, rival_ratio in _rivals(observation, support, sizes):
            if rival_ratio > ratio - _RIVAL_MARGIN:
                yield fitter.quick(rival, power)

    return first_plausible(fits())


def _find_hidden(
    canceller: Canceller, observation: Observation, place: Support, sizes: Sequence[int]
) -> JointFit | None:
    """NB-IoT, if it is left once LTE is decided and subtracted, and explains what is left."""
    noise_power = canceller.noise_power
    estimates = canceller.lte_symbols(observation.spectrum)
    rests = (
        without_lte(canceller, observation.spectrum, estimates, empty)
        for empty in Neighbourhood(canceller, observation, place, 0).likely_gaps()
    )
    rest = min(rests, key=lambda rest: misfit(rest, noise_power))
    alone = Canceller(canceller.geometry, [0], noise_power).observe_spectrum(rest)
    support, tone_power, ratio, _ = ml.most_likely(alone, sizes)
    near = Neighbourhood(canceller, observation, support, tone_power)
    unexplained = misfit(rest[:, near.bins], noise_power)
    if ratio < _LEAST_RATIO or unexplained < misfit(np.delete(rest, near.bins, 1), noise_power):
        return None

    fitter = JointFitter(canceller, observation, near)

    def fits() -> Iterator[JointFit]:
        yield fitter.thorough(support, tone_power)
        for rival, power, _ in _rivals(alone, support, sizes):
            yield fitter.quick(rival, power)

    fit = first_plausible(fits())
    return fit if fit.misfit < min(PLAUSIBLE, unexplained / 3) else None


def _rivals(
    observation: Observation, support: Support, sizes: Sequence[int]
) -> list[tuple[Support, float, float]]:
    """The likeliest runs that touch the support, with their powers and log-likelihood ratios."""
    size, run = len(observation.response), support.bins
    touching = (
        Support(first, tones)
        for tones in sizes
        for first in range(max(run.start - tones, 0), min(run.stop, size - tones) + 1)
    )
    rivals = [(rival, *ml.fit(observation, rival)) for rival in touching if rival != support]
    return sorted(rivals, key=lambda rival: -rival[2])[:_MOST_RIVALS]
