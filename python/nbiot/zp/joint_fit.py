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

# The misfit up to which a fit explains the frame.
PLAUSIBLE = 3.0
_AMPLITUDE_ROUNDS = 4
# How far the logarithm of the amplitude that one symbol gives may be off.
_AMPLITUDE_DOUBT = 0.35


@dataclass(frozen=True, eq=False)
class JointFit:
    """One account of a frame.

    Attributes:
        support: The support that was assumed.
        equalized: Both signals' symbols.
        tone_power: The power that fits NB-IoT's.
        empty: The subcarriers that LTE was taken to leave empty.
        misfit: By how many standard deviations the energy left exceeds the noise's.
    """

    support: Support
    equalized: Equalized
    tone_power: float
    empty: NDArray[np.intp]
    misfit: float


class JointFitter:
    """Fits supports at one place, and judges them all by what they leave in the same bins."""

    def __init__(self, canceller: Canceller, observation: Observation, near: Neighbourhood) -> None:
        self._canceller, self._observation = canceller, observation
        self._judged, self._gaps = near.bins, near.likely_gaps()

    def thorough(self, support: Support, tone_power: float) -> JointFit:
        """Tries each likely gap, and several amplitudes round this guess."""
        step = math.exp(_AMPLITUDE_DOUBT / math.sqrt(len(self._observation.spectrum)))
        return first_plausible(
            self._fit(support, factor * math.sqrt(tone_power), empty)
            for factor in (1, step, 1 / step, step**2, step**-2)
            for empty in self._gaps
        )

    def quick(self, support: Support, tone_power: float) -> JointFit:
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
            sharp = correlation(decided, rest[:, support.bins]) / decided.size
            rest[:, support.bins] -= amplitude * decided
            left = misfit(rest[:, self._judged], canceller.noise_power)
            fits.append(JointFit(support, equalized, amplitude**2, empty, left))
            # LTE's decisions give the sharper estimate, but wrong ones only confirm the guess.
            blunt = _amplitude_under_gaussian_lte(observation, support, decided)
            fitted = blunt if len(fits) == 1 and left > PLAUSIBLE else sharp
            settled = (sharp - amplitude) ** 2 < canceller.noise_power / 30
            if not fitted > 0 or (settled and fitted == sharp):
                break
            amplitude = fitted
        return min(fits, key=lambda fit: fit.misfit)


def first_plausible(fits: Iterable[JointFit]) -> JointFit:
    """The first fit that explains the frame. Failing that the first, unless one is far better."""
    tried = []
    for fit in fits:
        if fit.misfit < PLAUSIBLE:
            return fit
        tried.append(fit)
    best = min(tried, key=lambda fit: fit.misfit)
    return best if best.misfit < tried[0].misfit / 2 else tried[0]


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


def misfit(rest: Complex, noise_power: float) -> float:
    """By how many standard deviations these values' energy exceeds that of noise."""
    return (correlation(rest, rest) / noise_power - rest.size) / math.sqrt(rest.size)


def _amplitude_under_gaussian_lte(
    observation: Observation, support: Support, decided: Complex
) -> float:
    gram = observation.gram(support)
    doubt = np.sum((1 - abs(decided) ** 2) * gram.diagonal().real)
    energy = correlation(decided, decided @ gram.T) + doubt
    return float(correlation(decided, observation.whitened[:, support.bins]) / energy)
