# SPDX-License-Identifier: GPL-3.0-or-later
"""Removes LTE from a spectrum, given its taps."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import require_between, require_choice
from ..recovery import Observation, Support
from .geometry import Geometry
from .lte_signal import Complex, checked_taps, lte_spectrum, spectrum

CANCELLERS = ("whitening", "letter")
_GREATEST_POWER = 1e30


class Canceller:
    """Multiplies spectra by R⁻¹, where R is the covariance of LTE and noise.

    It never changes, so threads may share it.

    Args:
        geometry: The symbols' sizes.
        taps: LTE's channel times its amplitude. All zeros means that there is no LTE.
        noise_power: The variance of a sample's noise, and so of a bin's.
        kind: "whitening" weighs LTE against the noise. "letter" keeps only what the letter's W
            lets through, Wᴴ·(W·Wᴴ)⁻¹·W·Y/σ², which is R⁻¹·Y as LTE grows without bound.
    """

    def __init__(
        self, geometry: Geometry, taps: ArrayLike, noise_power: float, kind: str = "whitening"
    ) -> None:
        require_choice("canceller", kind, CANCELLERS)
        require_between("noise_power", noise_power, 0, _GREATEST_POWER)
        self.geometry = geometry
        self.taps = checked_taps(taps, geometry)
        self.kind = kind
        self.lte_power = float(np.vdot(self.taps, self.taps).real)
        require_between("the energy of LTE's taps", self.lte_power, 0, _GREATEST_POWER)
        self.noise_power = _kernels.zp.usable_noise_power(self.taps, noise_power)

    def observe(
        self, samples: Complex, whitened: NDArray[np.complex64] | None = None
    ) -> Observation:
        """What recovery methods and equalisers need of these time samples, shape (B, P).

        A caller that already has their whitened spectra passes them, to save the work.
        """
        return self.observe_spectrum(spectrum(samples), whitened)

    def observe_spectrum(
        self, bins: NDArray[np.complex64], whitened: NDArray[np.complex64] | None = None
    ) -> Observation:
        """The same for samples that have been through the DFT."""
        return Observation(
            bins,
            self.whiten(bins) if whitened is None else whitened,
            self.precision,
            self.model.response(),
            self.geometry.padding,
            self.noise_power,
        )

    def whiten(self, bins: Complex) -> NDArray[np.complex64]:
        """z = R⁻¹·Y for spectra of shape (B, P)."""
        return self._whitener.whiten(bins)

    @cached_property
    def precision(self) -> NDArray[np.complex128]:
        """The first 12 diagonals of R⁻¹: R⁻¹[k, k + d] at [d, k]."""
        return self._whitener.precision()

    def gram(self, run: Support) -> NDArray[np.complex128]:
        """R⁻¹ on a run of bins, which here may be long and may wrap round the band."""
        return self._whitener.gram(run.first_bin, run.tones)

    def columns(self, subcarriers: NDArray[np.intp]) -> NDArray[np.complex64]:
        """The spectrum that each of these subcarriers gives alone, one a row."""
        alone = np.arange(self.geometry.subcarriers) == subcarriers[:, None]
        return lte_spectrum(alone.astype(np.complex64), self.taps, self.geometry)

    def lte_symbols(self, bins: Complex) -> NDArray[np.complex64]:
        """MMSE estimates (B, N) of LTE's symbols, from spectra that hold no NB-IoT."""
        return self.model.lte_symbols(bins)

    @property
    def lte_variances(self) -> NDArray[np.float32]:
        """The mean squared error of each subcarrier's estimate, by the matched-filter bound."""
        return self.model.variances()

    def soft_decide(self, lte_symbols: Complex) -> NDArray[np.complex64]:
        """The expected QPSK symbols, given those estimates. Their variances are 1 − |value|²."""
        return self.model.soft_decide(lte_symbols)

    @cached_property
    def model(self) -> _kernels.zp.LteModel:
        """The compiled kernels, set up for these taps and this noise."""
        return self._model_for(self.taps)

    @cached_property
    def _whitener(self) -> _kernels.zp.LteModel:
        if self.kind == "whitening" or self.lte_power == 0:
            return self.model
        return self._model_for(_kernels.zp.letter_taps(self.taps, self.noise_power))

    def _model_for(self, taps: NDArray[np.complex128]) -> _kernels.zp.LteModel:
        shape = self.geometry
        return _kernels.zp.LteModel(shape.subcarriers, shape.padding, taps, self.noise_power)
