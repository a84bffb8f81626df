# SPDX-License-Identifier: GPL-3.0-or-later
"""Joint detection when the tone power, and whether the PRB is reserved, are not known."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..recovery import Observation, Support
from .canceller import Canceller
from .equalizers import Equalized, detect_jointly
from .lte_signal import Complex, lte_spectrum
from .neighbourhood import Neighbourhood

# A fit explains the frame if its residual energy is within so many deviations of the noise's.
MAX_RESIDUAL_SIGMAS = 3.0
_AMPLITUDE_ROUNDS = 4
# The standard error of the log amplitude that one symbol gives.
_LOG_AMPLITUDE_ERROR = 0.35


@dataclass(frozen=True, eq=False)
class JointFit:
    """One hypothesis about a frame, and how well it fits.

    Attributes:
        support: The support that was assumed.
        equalized: Both signals' symbols.
        tone_power: The power that fits NB-IoT's.
        empty: The subcarriers that LTE was taken to leave empty.
        residual_sigmas: By how many standard deviations the energy left exceeds the noise's.
    """

    support: Support
    equalized: Equalized
    tone_power: float
    empty: NDArray[np.intp]
    residual_sigmas: float


class JointFitter:
    """Fits supports at one place, and compares their residuals in the same bins."""

    def __init__(self, canceller: Canceller, observation: Observation, near: Neighbourhood) -> None:
        self._canceller, self._observation = canceller, observation
        self._residual_bins, self._gaps = near.bins, near.likely_gaps()

    def full_search(self, support: Support, tone_power: float) -> JointFit:
        """Tries each likely gap, and several amplitudes round this guess."""
        step = math.exp(_LOG_AMPLITUDE_ERROR / math.sqrt(len(self._observation.spectrum)))
        return first_consistent(
            self._fit(support, factor * math.sqrt(tone_power), empty)
            for factor in (1, step, 1 / step, step**2, step**-2)
            for empty in self._gaps
        )

    def single_start(self, support: Support, tone_power: float) -> JointFit:
        """Tries only the likeliest gap, from this guess."""
        empty = self._gaps[0]
        if any(map(len, self._gaps)):  # The gap's edges depend on the support.
            near = Neighbourhood(self._canceller, self._observation, support, tone_power)
            empty = near.likely_gaps()[0]
        return self._fit(support, math.sqrt(tone_power), empty)

    def _fit(self, support: Support, amplitude: float, empty: NDArray[np.intp]) -> JointFit:
        """Detection and the amplitude's estimate in turn."""
        canceller, observation = self._canceller, self._observation
        fits = []
        for _ in range(_AMPLITUDE_ROUNDS):
            equalized = detect_jointly(canceller, observation, support, amplitude, empty)
            assert equalized.lte_symbols is not None
            decided = expected_qpsk(equalized)
            rest = without_lte(canceller, observation.spectrum, equalized.lte_symbols, empty)
            decision_directed = correlation(decided, rest[:, support.bins]) / decided.size
            rest[:, support.bins] -= amplitude * decided
            left = residual_sigmas(rest[:, self._residual_bins], canceller.noise_power)
            fits.append(JointFit(support, equalized, amplitude**2, empty, left))
            # LTE's decisions give less variance, but wrong ones bias it towards the guess.
            linear = _amplitude_under_gaussian_lte(observation, support, decided)
            fitted = linear if len(fits) == 1 and left > MAX_RESIDUAL_SIGMAS else decision_directed
            settled = (decision_directed - amplitude) ** 2 < canceller.noise_power / 30
            if not fitted > 0 or (settled and fitted == decision_directed):
                break
            amplitude = fitted
        return min(fits, key=lambda fit: fit.residual_sigmas)


def first_consistent(fits: Iterable[JointFit]) -> JointFit:
    """The first fit that explains the frame. Failing that the first, unless one is far better."""
    tried = []
    for fit in fits:
        if fit.residual_sigmas < MAX_RESIDUAL_SIGMAS:
            return fit
        tried.append(fit)
    best = min(tried, key=lambda fit: fit.residual_sigmas)
    return best if best.residual_sigmas < tried[0].residual_sigmas / 2 else tried[0]


def expected_qpsk(equalized: Equalized) -> NDArray[np.complex64]:
    """The posterior means of NB-IoT's symbols."""
    fields = equalized.symbols * (math.sqrt(2) / equalized.variances)
    return (np.tanh(fields.view(np.float32)) / math.sqrt(2)).view(np.complex64)


def without_lte(
    canceller: Canceller, spectrum: Complex, lte_symbols: Complex, empty: NDArray[np.intp]
) -> NDArray[np.complex64]:
    """The spectra less LTE, as decided from these estimates."""
    decided = canceller.soft_decide(lte_symbols)
    decided[:, empty] = 0
    return spectrum - lte_spectrum(decided, canceller.taps, canceller.geometry)


def correlation(first: Complex, second: Complex) -> float:
    """The real part of the inner product."""
    # OpenBLAS 0.3.21 reads past the end of a strided complex vector, such as one tone's column.
    return float(np.vdot(np.ascontiguousarray(first), np.ascontiguousarray(second)).real)


def residual_sigmas(rest: Complex, noise_power: float) -> float:
    """By how many standard deviations these values' energy exceeds that of noise."""
    return (correlation(rest, rest) / noise_power - rest.size) / math.sqrt(rest.size)


def _amplitude_under_gaussian_lte(
    observation: Observation, support: Support, decided: Complex
) -> float:
    gram = observation.gram(support)
    variance = np.sum((1 - abs(decided) ** 2) * gram.diagonal().real)
    energy = correlation(decided, decided @ gram.T) + variance
    return float(correlation(decided, observation.whitened[:, support.bins]) / energy)
