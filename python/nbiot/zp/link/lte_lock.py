# SPDX-License-Identifier: GPL-3.0-or-later
"""From a rough timing to a frame's exact one, by fitting LTE's training until nothing moves."""

from dataclasses import replace
from functools import cache

import numpy as np

from .fractional_delay import advance, better_fraction
from .frame import TRAINING, FrameFormat
from .sample_buffer import SampleBuffer
from .training import GUARD, FrameEstimate, TrainingEstimator

_TIMING_ROUNDS = 4
_FRACTION_ROUNDS = 4
# Noise alone leaves so many times its power at the edge in about one frame of a thousand.
_NOISE_AT_THE_EDGE = 1.9


class LteLock:
    """Reads at most three symbols beyond either end of the frame that it is asked about."""

    def __init__(self, layout: FrameFormat, buffer: SampleBuffer) -> None:
        self._layout = layout
        self._buffer = buffer
        self._estimator = TrainingEstimator(layout)
        self._last_fraction = 0.0

    def fit(self, start: int) -> FrameEstimate | None:
        """None unless LTE's training is there."""
        rough_dc = complex(self._buffer.read(start, self._layout.samples).mean())
        for _ in range(_TIMING_ROUNDS):
            estimate = self._fit_with_fraction(start, rough_dc)
            if estimate is None or abs(estimate.start - start) <= GUARD:
                return estimate
            start = estimate.start
        return None

    def _fit_with_fraction(self, start: int, rough_dc: complex) -> FrameEstimate | None:
        size = self._layout.size
        around = np.stack(
            [self._buffer.read(start + (row - 1) * size, 3 * size) for row in TRAINING]
        )
        unshifted = self._estimator.fit(around[:, size:-size], start, rough_dc)
        if unshifted is None or _fits_the_edge(unshifted):
            return unshifted

        @cache
        def fit_at(fraction: float) -> FrameEstimate:
            shifted = fraction and self._estimator.fit(
                advance(around, fraction, size), start, rough_dc
            )
            return replace(shifted, fraction=fraction) if shifted else unshifted

        def misfit(fraction: float) -> float:
            return fit_at(fraction).edge_misfit

        fraction = min(0.0, self._last_fraction, key=misfit)
        for _ in range(_FRACTION_ROUNDS):
            if _fits_the_edge(fit_at(fraction)):
                break
            better = better_fraction(fraction, misfit)
            if misfit(better) >= misfit(fraction):
                break
            fraction = better
        self._last_fraction = fraction
        return fit_at(fraction)


def _fits_the_edge(estimate: FrameEstimate) -> bool:
    return estimate.edge_misfit < _NOISE_AT_THE_EDGE * estimate.noise_power
