# SPDX-License-Identifier: GPL-3.0-or-later
"""Uses both signals' constellations to sharpen what the Gaussian model estimated blindly."""

import math
from collections.abc import Sequence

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


def confirm_support(
    canceller: Canceller, observation: Observation, support: Support, sizes: Sequence[int]
) -> Support:
    """Search again with LTE's decided symbols subtracted.

    Under strong LTE the first search sees only the padding, which blurs a support's edges. The
    second is believed only if QPSK on its support leaves nothing but noise.
    """
    geometry = canceller.geometry
    decided = canceller.soft_decide(_linear_lte(canceller, observation, support))
    bins = _surroundings(support, geometry)
    rest = np.zeros_like(observation.spectrum)
    rest[:, bins] = (observation.spectrum - lte_spectrum(decided, canceller.taps, geometry))[
        :, bins
    ]
    clean = Canceller(geometry, [0], canceller.noise_power).observe_spectrum(rest)
    found = ml.MaximumLikelihood()(clean, sizes, np.random.default_rng(0))
    if found.support is None or not found.tone_power:
        return support
    amplitude = math.sqrt(found.tone_power)
    tones = rest[:, found.support.bins]
    tones -= amplitude * expected_qpsk(tones / amplitude, canceller.noise_power / found.tone_power)
    left = np.mean(abs(rest[:, bins]) ** 2) / canceller.noise_power
    return found.support if left < 1 + 4 / math.sqrt(len(rest) * len(bins)) else support


def detect_blindly(
    canceller: Canceller, observation: Observation, support: Support
) -> tuple[Equalized, float]:
    """Joint detection that also finds the tone power, and whether the PRB is reserved."""
    outcomes = [
        (*_detect_with_unknown_power(canceller, observation, support, empty), empty)
        for empty in _possible_gaps(canceller, observation, support)
    ]

    def unexplained(outcome: tuple[Equalized, float, NDArray[np.intp]]) -> float:
        equalized, tone_power, empty = outcome
        assert equalized.lte_symbols is not None
        decided = canceller.soft_decide(equalized.lte_symbols)
        decided[:, empty] = 0
        rest = observation.spectrum - lte_spectrum(decided, canceller.taps, canceller.geometry)
        rest[:, support.bins] -= math.sqrt(tone_power) * expected_qpsk(
            equalized.symbols, equalized.variances
        )
        return float(np.linalg.norm(rest[:, _surroundings(support, canceller.geometry)]))

    return (min(outcomes, key=unexplained) if len(outcomes) > 1 else outcomes[0])[:2]


def _detect_with_unknown_power(
    canceller: Canceller, observation: Observation, support: Support, empty: NDArray[np.intp]
) -> tuple[Equalized, float]:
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
    return equalized, amplitude**2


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
