# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole bare problem: one frame and LTE's taps in, NB-IoT's support and symbols out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import recovery
from ..errors import InputError, require_choice
from ..recovery import TONE_COUNTS, Method, Observation, Support, ml
from .canceller import Canceller
from .equalizers import EQUALIZERS, Equalized, equalize
from .geometry import LETTER, Geometry
from .joint_fit import JointFit, JointFitter, expected_qpsk
from .levels import estimate_levels
from .lte_signal import Complex, checked_taps
from .neighbourhood import Neighbourhood
from .support_refinement import has_residual_signal, largest_error_place, refine_support


@dataclass(frozen=True, eq=False)
class Separation:
    """What `separate` found in one frame. Powers are on the scale of the samples.

    Attributes:
        support: NB-IoT's first bin and tones, or None if it was not found.
        bins: Its bins, shape (tones,). They may run on from the last bin to bin 0, across DC.
        symbols: Estimates of its unit-power symbols, shape (B, tones).
        variances: Those of the estimates' errors, same shape.
        lte_symbols: MMSE estimates of LTE's symbols with NB-IoT removed, shape (B, N).
        tone_power: NB-IoT's power a tone; 0 if it was not found.
        lte_power: LTE's power a subcarrier; 0 if it is absent.
        noise_power: The noise's power a bin.
        converged: False if an iterative method ran out of rounds.
        explained: False if another run of bins still stands out: there is a second signal, or
            the support or the taps are wrong.
    """

    support: Support | None
    bins: NDArray[np.intp]
    symbols: NDArray[np.complex64]
    variances: NDArray[np.float32]
    lte_symbols: NDArray[np.complex64]
    tone_power: float
    lte_power: float
    noise_power: float
    converged: bool
    explained: bool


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
    if not isinstance(seed, np.random.Generator):
        require_choice("seed", seed, range(2**63 - 1))
    sizes = TONE_COUNTS if tones is None else (tones,)
    find = recovery.create(method) if isinstance(method, str) else method
    frame, scale = _normalised(_whole_symbols(samples, geometry))
    unit_taps, _ = _normalised(checked_taps(taps, geometry))

    frame = frame.astype(np.complex64)
    lte_gain, noise_power = estimate_levels(frame, unit_taps, geometry)
    rng = np.random.default_rng(seed)

    def search(shift: int) -> _Search:
        """With the band shifted cyclically by so many bins."""
        ramp = np.exp(2j * np.pi * shift / geometry.size * np.arange(geometry.size))
        canceller = Canceller(geometry, lte_gain * unit_taps * ramp[: len(unit_taps)], noise_power)
        return _Search(canceller, frame * ramp.astype(np.complex64), find, sizes, rng)

    shift, found = 0, search(0)
    if found.may_cross_the_bands_end and (shift := _half_band_shift(geometry)):
        found = search(shift)
    fit = found.fit()
    equalized = _equalized(equalizer, found.canceller, found.observation, fit)
    assert equalized.lte_symbols is not None
    run = fit.support.bins if fit else slice(0, 0)
    bins = (np.arange(run.start, run.stop) - shift) % geometry.size
    return Separation(
        support=Support(int(bins[0]), len(bins)) if fit else None,
        bins=bins,
        symbols=equalized.symbols,
        variances=equalized.variances,
        lte_symbols=np.roll(
            equalized.lte_symbols, -shift * geometry.subcarriers // geometry.size, axis=1
        ),
        tone_power=fit.tone_power * scale**2 if fit else 0.0,
        lte_power=found.canceller.lte_power * scale**2,
        noise_power=noise_power * scale**2,
        converged=found.detection.converged,
        explained=fit is None or not has_residual_signal(found.canceller, found.observation, fit),
    )


class _Search:
    """A method's detection in one frame. Only that of `ml` is refined."""

    def __init__(
        self,
        canceller: Canceller,
        frame: Complex,
        method: Method,
        sizes: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        self.canceller, self.observation = canceller, canceller.observe(frame)
        self.detection = method(self.observation, sizes, rng)
        self._sizes = sizes
        self._refines = isinstance(method, ml.MaximumLikelihood)
        self._place = self.detection.support
        if self._place is None and self._refines and canceller.lte_power:
            self._place = largest_error_place(canceller, self.observation)

    @property
    def may_cross_the_bands_end(self) -> bool:
        if self._place is None or not self._refines:
            return False
        room = min(self._place.first_bin, self.canceller.geometry.size - self._place.bins.stop)
        return room < max(TONE_COUNTS)

    def fit(self) -> JointFit | None:
        """NB-IoT, if it is there. This also corrects the canceller's gain."""
        place, found = self._place, self.detection.support is not None
        if place is None:
            return None
        tone_power = ml.tone_power(self.observation, place) if found else 0
        near = Neighbourhood(self.canceller, self.observation, place, tone_power)
        self.canceller = near.rescaled_canceller()
        self.observation = self.canceller.observe_spectrum(self.observation.spectrum)
        if not self._refines:
            near = Neighbourhood(self.canceller, self.observation, place, tone_power)
            return JointFitter(self.canceller, self.observation, near).full_search(
                place, tone_power
            )
        return refine_support(self.canceller, self.observation, place, found, self._sizes)


def _half_band_shift(geometry: Geometry) -> int:
    """About half the band, in a whole number of bins that is also one of subcarriers."""
    steps = math.gcd(geometry.size, geometry.subcarriers)
    return geometry.size // steps * (steps // 2)


def _equalized(
    name: str, canceller: Canceller, observation: Observation, fit: JointFit | None
) -> Equalized:
    """The equaliser's symbols, and LTE's once those are subtracted."""
    if fit is None:
        nothing = np.zeros((len(observation.spectrum), 0), np.complex64)
        return Equalized(nothing, nothing.real, canceller.lte_symbols(observation.spectrum))
    if name in ("auto", "joint"):
        return fit.equalized
    amplitude = math.sqrt(fit.tone_power)
    linear = equalize(name, observation, fit.support, amplitude, canceller, fit.empty)
    rest = observation.spectrum.copy()
    rest[:, fit.support.bins] -= amplitude * expected_qpsk(linear)
    return replace(linear, lte_symbols=canceller.lte_symbols(rest))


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
