# SPDX-License-Identifier: GPL-3.0-or-later
"""LTE round a support, while NB-IoT is still taken for Gaussian: its gain and its empty PRB."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..recovery import Observation, Support
from .canceller import Canceller
from .geometry import PRB_SUBCARRIERS
from .lte_signal import lte_spectrum

# How many bins beyond a support can hold its leakage, or belong to its PRB.
_REACH = 18
# Log-odds against one particular gap of a PRB's width, and one of any other.
_PRB_ODDS, _OTHER_ODDS = 3, 7
_GAP_MARGIN = 8
_MOST_GAPS = 3
# The power that an empty subcarrier may show when the support is not quite right.
_LEAKAGE_POWER = 0.03


class Neighbourhood:
    """The bins round a support and the subcarriers under them. Both wrap round the band.

    A tone power of 0 describes the same place without NB-IoT.
    """

    def __init__(
        self, canceller: Canceller, observation: Observation, support: Support, tone_power: float
    ) -> None:
        self._canceller, self._observation = canceller, observation
        self._support, self._tone_power = support, tone_power
        geometry = canceller.geometry
        reach = min(_REACH, geometry.size // 6)
        first, stop = support.first_bin - reach, support.bins.stop + reach
        per_bin = geometry.subcarriers / geometry.size
        self.bins = np.arange(first, stop) % geometry.size
        self.subcarriers = np.arange(round(first * per_bin), round(stop * per_bin))
        self.subcarriers %= geometry.subcarriers

    def rescaled_canceller(self) -> Canceller:
        """With the taps scaled to fit LTE's decided symbols outside the neighbourhood.

        LTE may be 50 dB above the noise, and subtracting it then needs its amplitude to 0.1 %.
        """
        old, near = self._canceller, self.subcarriers
        if not old.lte_power:
            return old
        decided = old.soft_decide(self._estimates)
        variances = np.sum(1 - abs(decided) ** 2, axis=0).clip(0)
        decided[:, near], variances[near] = self._estimates[:, near], 0

        lte = lte_spectrum(decided, old.taps, old.geometry).astype(np.complex128)
        lte[:, self.bins] = 0
        subcarrier_powers = old.noise_power * (1 / old.lte_variances - 1)
        energy = np.vdot(lte, lte).real + variances @ subcarrier_powers
        gain = np.vdot(lte, self._observation.spectrum) / energy if energy else 1
        return Canceller(old.geometry, gain * old.taps, old.noise_power)

    def likely_gaps(self) -> list[NDArray[np.intp]]:
        """The runs of subcarriers that LTE may have left empty, likeliest first. One may be none.

        With m and C the posterior mean and covariance on a run, the log-likelihood ratio of its
        being empty is −Σ mᴴ·C⁻¹·m − B·log det C (Savage and Dickey).
        """
        near = self.subcarriers
        odds = {(0, 0): 0.0}
        if self._canceller.lte_power:
            means, covariance = self._posterior()
            scatter = means.T @ means.conj()
            variances = covariance.diagonal().real
            against_each = scatter.diagonal().real / variances + len(means) * np.log(variances)
            filled = np.append(against_each > _GAP_MARGIN, True)
            for first in np.flatnonzero(~filled):
                run = slice(first, first + filled[first:].argmax())
                factor = np.linalg.cholesky(covariance[run, run])
                inverse = np.linalg.inv(factor)
                energies = np.einsum("ij,jk,ik->i", inverse, scatter[run, run], inverse.conj()).real
                ratios = -np.cumsum(energies + 2 * len(means) * np.log(factor.diagonal().real))
                for width in np.flatnonzero(ratios > 0) + 1:
                    against = _PRB_ODDS if width == PRB_SUBCARRIERS else _OTHER_ODDS
                    odds[first, first + width] = ratios[width - 1] - against
        ranked = sorted(odds, key=odds.__getitem__, reverse=True)[:_MOST_GAPS]
        return [near[slice(*gap)] for gap in ranked if odds[gap] > odds[ranked[0]] - _GAP_MARGIN]

    def _posterior(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Of the near subcarriers, once the far ones are decided and subtracted."""
        canceller, near = self._canceller, self.subcarriers
        geometry, taps = canceller.geometry, canceller.taps
        far = canceller.soft_decide(self._estimates)
        far[:, near] = 0
        rest = self._observation.spectrum - lte_spectrum(far, taps, geometry)
        columns = canceller.columns(near).astype(np.complex128)
        disturbance = np.full(geometry.size, canceller.noise_power)
        disturbance[self._support.bins] += self._tone_power
        matched = columns.conj() / disturbance
        covariance = np.linalg.inv(matched @ columns.T + np.eye(len(near)))
        return rest @ matched.T @ covariance.T, covariance + _LEAKAGE_POWER * np.eye(len(near))

    @cached_property
    def _estimates(self) -> NDArray[np.complex64]:
        """LTE's linear estimates."""
        rest = without_tones(self._observation, self._support, self._tone_power)
        return self._canceller.lte_symbols(rest)


def without_tones(
    observation: Observation, support: Support, tone_power: float
) -> NDArray[np.complex64]:
    """The spectra less NB-IoT's linear estimate."""
    loaded = tone_power * observation.gram(support) + np.eye(support.tones)
    tones = tone_power * np.linalg.solve(loaded, observation.whitened[:, support.bins].T)
    rest = observation.spectrum.copy()
    rest[:, support.bins] -= tones.T
    return rest
