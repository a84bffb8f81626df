# SPDX-License-Identifier: GPL-3.0-or-later
"""The plain energy detector, which is what a receiver without a canceller would use."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .interface import Detection, Observation, Support
from .ml import RatioTest


@dataclass(frozen=True)
class Energy(RatioTest):
    """Takes the run of bins whose raw power stands out most from LTE's and the noise's.

    It treats LTE as noise that is independent from bin to bin. A run of K bins with x times the
    expected power over B symbols then has the log-likelihood ratio B·K·(x − 1 − log x).
    """

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        symbols, bins = observation.spectrum.shape
        lte = abs(observation.response) ** 2 * (1 - observation.padding / bins)
        expected = lte + observation.noise_power
        power = np.mean(abs(observation.spectrum) ** 2, axis=0, dtype=np.float64)
        score = power / expected

        best, best_ratio = Support(0, sizes[0]), 0.0
        for tones in sizes:
            means = np.convolve(score, np.full(tones, 1 / tones), "valid")
            first_bin = int(means.argmax())
            excess = max(float(means[first_bin]), 1.0)
            ratio = symbols * tones * (excess - 1 - float(np.log(excess)))
            if ratio > best_ratio:
                best, best_ratio = Support(first_bin, tones), ratio
        if best_ratio < self.threshold(bins, sizes):
            return Detection(None, score, log_likelihood_ratio=best_ratio)
        tone_power = float(np.mean((power - expected)[best.bins].clip(observation.noise_power)))
        return Detection(best, score, True, tone_power, best_ratio)
