# SPDX-License-Identifier: GPL-3.0-or-later
"""Uses both signals' constellations to sharpen what the Gaussian model estimated blindly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..recovery import Observation, Support, ml
from .canceller import Canceller
from .equalizers import Equalized, detect_jointly
from .geometry import PRB_SUBCARRIERS, Geometry
from .lte_signal import Complex, lte_spectrum

# How many bins beyond a support can hold its traces, or a tone that it missed.
_SURROUNDINGS = 12
_AMPLITUDE_ROUNDS = 3
_PLAUSIBLE_DEVIATIONS = 2
# Rival supports: how many are tried, and how far their log-likelihood may fall short.
_MOST_RIVALS = 16
_RIVAL_MARGIN = 12


def expected_qpsk(
    symbols: NDArray[np.complex64], variances: NDArray[np.float32] | float
) -> NDArray[np.complex64]:
    """The posterior means of QPSK symbols, from unbiased estimates."""
    fields = np.ascontiguousarray(symbols * (math.sqrt(2) / variances), np.complex64)
    return (np.tanh(fields.view(np.float32)) / math.sqrt(2)).view(np.complex64)


def refine_lte_gain(canceller: Canceller, observation: Observation, support: Support) -> Canceller:
    """Rescale the taps to fit LTE's decided symbols away from NB-IoT.

    LTE may be 50 dB above the noise, and subtracting it then needs its amplitude to 0.1 %.
    """
    if not canceller.lte_power:
        return canceller
    geometry = canceller.geometry
    estimates = _linear_lte(canceller, observation, support)
    decided = canceller.soft_decide(estimates)
    doubt = np.sum(1 - abs(decided) ** 2, axis=0).clip(0)
    bins = _surroundings(support, geometry)
    near = _subcarriers_under(bins, geometry)
    decided[:, near], doubt[near] = estimates[:, near], 0

    lte = lte_spectrum(decided, canceller.taps, geometry).astype(np.complex128)
    lte[:, bins] = 0
    subcarrier_powers = canceller.noise_power * (1 / canceller.lte_variances - 1)
    energy = np.vdot(lte, lte).real + doubt @ subcarrier_powers
    gain = np.vdot(lte, observation.spectrum) / energy if energy else 1
    return Canceller(geometry, gain * canceller.taps, canceller.noise_power)


@dataclass(frozen=True, eq=False)
class JointFit:
    """One support's joint detection.

    Attributes:
        support: The support that was assumed.
        equalized: Both signals' symbols.
        tone_power: The power that fits NB-IoT's.
        empty: The subcarriers that LTE was taken to leave empty.
        rest: The spectra less both signals, in units of the noise's amplitude.
    """

    support: Support
    equalized: Equalized
    tone_power: float
    empty: NDArray[np.intp]
    rest: Complex

    def misfit(self, bins: NDArray[np.intp]) -> float:
        """By how many standard deviations the energy left in these bins exceeds the noise's."""
        left = self.rest[:, bins]
        return float((np.vdot(left, left).real - left.size) / math.sqrt(left.size))


def fit_jointly(canceller: Canceller, observation: Observation, support: Support) -> JointFit:
    """Joint detection that also finds the tone power, and whether the PRB is reserved."""
    bins = _surroundings(support, canceller.geometry)
    gaps = _possible_gaps(canceller, observation, support)
    fits = [_fit(canceller, observation, support, empty) for empty in gaps]
    return min(fits, key=lambda fit: fit.misfit(bins))


def confirm_support(
    canceller: Canceller, observation: Observation, support: Support, sizes: Sequence[int]
) -> JointFit:
    """The joint fit of this support, or of a likely neighbour if only that explains the frame.

    Under strong LTE the Gaussian model sees only the padding, which blurs a support's edges.
    """
    first = fit_jointly(canceller, observation, support)
    bins = _surroundings(support, canceller.geometry)
    if first.misfit(bins) < _PLAUSIBLE_DEVIATIONS:
        return first
    best = first
    for rival in _rivals(observation, support, sizes):
        best = min(
            best, fit_jointly(canceller, observation, rival), key=lambda fit: fit.misfit(bins)
        )
        if best.misfit(bins) < _PLAUSIBLE_DEVIATIONS:
            return best
    return best if best.misfit(bins) < first.misfit(bins) / 2 else first


def _rivals(observation: Observation, support: Support, sizes: Sequence[int]) -> list[Support]:
    """The runs that touch the support and are nearly as likely, the likeliest first."""
    size = len(observation.response)
    run = support.bins
    touching = (
        Support(first, tones)
        for tones in sizes
        for first in range(max(run.start - tones, 0), min(run.stop, size - tones) + 1)
    )
    ratios = {rival: ml.fit(observation, rival)[1] for rival in touching}
    least = ratios.pop(support) - _RIVAL_MARGIN
    ranked = sorted(ratios, key=ratios.__getitem__, reverse=True)
    return [rival for rival in ranked[:_MOST_RIVALS] if ratios[rival] > least]


def _fit(
    canceller: Canceller, observation: Observation, support: Support, empty: NDArray[np.intp]
) -> JointFit:
    gram = observation.gram(support)
    whitened = observation.whitened[:, support.bins]
    fitted = math.sqrt(ml.tone_power(observation, support))
    for _ in range(_AMPLITUDE_ROUNDS):
        amplitude = fitted
        equalized = detect_jointly(canceller, observation, support, amplitude, empty)
        decided = expected_qpsk(equalized.symbols, equalized.variances)
        doubt = np.sum((1 - abs(decided) ** 2) * gram.diagonal().real)
        energy = np.vdot(decided, decided @ gram.T).real + doubt
        fitted = float(np.vdot(decided, whitened).real / energy)
        if not fitted > 0 or (fitted - amplitude) ** 2 < canceller.noise_power / 10:
            break

    assert equalized.lte_symbols is not None
    lte = canceller.soft_decide(equalized.lte_symbols)
    lte[:, empty] = 0
    rest = observation.spectrum - lte_spectrum(lte, canceller.taps, canceller.geometry)
    rest[:, support.bins] -= amplitude * decided
    return JointFit(
        support, equalized, amplitude**2, empty, rest / math.sqrt(canceller.noise_power)
    )


def _possible_gaps(
    canceller: Canceller, observation: Observation, support: Support
) -> list[NDArray[np.intp]]:
    """The sets of subcarriers that LTE may have left empty: none, and perhaps one PRB."""
    gaps = [np.zeros(0, np.intp)]
    near = _subcarriers_under(_surroundings(support, canceller.geometry), canceller.geometry)
    estimates = _linear_lte(canceller, observation, support)[:, near]
    window = np.ones(PRB_SUBCARRIERS)
    found = np.convolve(np.mean(abs(estimates) ** 2, axis=0), window, "valid")
    expected = np.convolve(1 - canceller.lte_variances[near], window, "valid")
    first = int(np.argmax(expected - found))
    if found[first] < expected[first] / 2:
        gaps.append(near[first : first + PRB_SUBCARRIERS])
    return gaps


def _linear_lte(canceller: Canceller, observation: Observation, support: Support) -> Complex:
    """LTE's estimates when NB-IoT is taken for Gaussian."""
    loaded = observation.gram(support) + np.eye(support.tones) / ml.tone_power(observation, support)
    rest = observation.spectrum.copy()
    rest[:, support.bins] -= np.linalg.solve(loaded, observation.whitened[:, support.bins].T).T
    return canceller.lte_symbols(rest)


def _surroundings(support: Support, geometry: Geometry) -> NDArray[np.intp]:
    run = support.bins
    return np.arange(run.start - _SURROUNDINGS, run.stop + _SURROUNDINGS) % geometry.size


def _subcarriers_under(bins: NDArray[np.intp], geometry: Geometry) -> NDArray[np.intp]:
    per_bin = geometry.subcarriers / geometry.size
    first = round(int(bins[0]) * per_bin)
    return (
        np.arange(first, first + max(round(len(bins) * per_bin), PRB_SUBCARRIERS))
        % geometry.subcarriers
    )
