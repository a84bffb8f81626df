# SPDX-License-Identifier: GPL-3.0-or-later
"""From a coarse timing to a frame's exact one, by fitting LTE's training until it converges.

NB-IoT is silent in the training symbols, so its power does not matter.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from .estimate import GUARD, FrameEstimate, Timing, significant_dc
from .fractional_delay import edge_tones, read_symbols, refine_fraction
from .frame import FRAME_SYMBOLS, RESERVATION_FLAG, TRAINING, FrameFormat
from .sample_buffer import SampleBuffer

_TIMING_ROUNDS = 6
_FRACTION_ROUNDS = 4
# Noise alone leaves so many times its power at the edge in about one frame of a thousand.
_NOISE_AT_THE_EDGE = 1.9
# Below this LLR, ignoring the drift raises the noise by about 1 %.
_LEAST_DRIFT_LLR = 40.0


class LteLock:
    """Reads at most three symbols beyond either end of the frame that it is asked about."""

    def __init__(self, layout: FrameFormat, buffer: SampleBuffer) -> None:
        self._size = layout.size
        self._buffer = buffer
        ignored = edge_tones(layout.size - 2 * GUARD)
        self._estimator = kernels.TrainingEstimator(
            layout.training, layout.padding, TRAINING, RESERVATION_FLAG, ignored
        )
        self._next_fraction = 0.0

    def fit(self, start: int) -> FrameEstimate | None:
        """None unless LTE's training is there."""
        for _ in range(_TIMING_ROUNDS):
            estimate = self._fit_with_fraction(self._with_drift(Timing(start)))
            if estimate is None or abs(estimate.timing.start - start) <= GUARD:
                return estimate
            start = estimate.timing.start
        return None

    def _with_drift(self, timing: Timing) -> Timing:
        drift, llr = self._estimator.drift(self._training(timing))
        if llr < _LEAST_DRIFT_LLR:
            return timing
        rest, _ = self._estimator.drift(self._training(replace(timing, drift=drift)))
        return replace(timing, drift=drift + rest)

    def _fit_with_fraction(self, timing: Timing) -> FrameEstimate | None:
        whole = self._fit(timing)
        if whole is None or _fits_the_edge(whole):
            return whole

        @cache
        def fit_at(fraction: float) -> FrameEstimate:
            return (fraction and self._fit(replace(timing, fraction=fraction))) or whole

        def edge_residual(fraction: float) -> float:
            return fit_at(fraction).edge_residual_power

        fraction = min(0.0, self._next_fraction, key=edge_residual)
        for _ in range(_FRACTION_ROUNDS):
            if _fits_the_edge(fit_at(fraction)):
                break
            better = refine_fraction(fraction, edge_residual)
            if edge_residual(better) >= edge_residual(fraction):
                break
            fraction = better
        self._next_fraction = (fraction + FRAME_SYMBOLS * timing.drift + 0.5) % 1 - 0.5
        return fit_at(fraction)

    def _fit(self, timing: Timing) -> FrameEstimate | None:
        if not (fit := self._estimator.fit(self._training(timing))):
            return None
        (
            shift,
            cfo_rad_per_symbol,
            reserved,
            dc,
            dc_variance,
            noise_power,
            taps,
            edge_residual_power,
        ) = fit
        return FrameEstimate(
            Timing(timing.start + shift, timing.fraction, timing.drift),
            cfo_rad_per_symbol,
            significant_dc(dc, dc_variance),
            noise_power,
            taps,
            reserved,
            edge_residual_power,
        )

    def _training(self, timing: Timing) -> NDArray[np.complex64]:
        return read_symbols(self._buffer, timing, self._size, TRAINING)


def _fits_the_edge(estimate: FrameEstimate) -> bool:
    return estimate.edge_residual_power < _NOISE_AT_THE_EDGE * estimate.noise_power
