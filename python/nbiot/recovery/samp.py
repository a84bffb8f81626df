# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparsity adaptive matching pursuit (Do, Gan, Nguyen and Tran, 2008) over every column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from .interface import Detection, Observation
from .kmeans_samp import KMeansSamp, find_spike
from .measurement import Sensor
from .parameters import check_amounts, check_counts


@dataclass(frozen=True)
class Samp:
    """Algorithm 1 without K-means: the same measurements and counts, tuned on its own."""

    repetitions: int = KMeansSamp.repetitions
    iterations: int = KMeansSamp.iterations
    epsilon: float = KMeansSamp.epsilon
    outside_ratio: float = 0.65
    min_gain: float = 3.0
    ridge: float = 0.1

    def __post_init__(self) -> None:
        check_counts(self, repetitions=1000, iterations=1000)
        check_amounts(self, epsilon=inf, outside_ratio=inf, min_gain=inf, ridge=1000)

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        sensor = Sensor(observation, rng)
        for _ in range(self.iterations):
            y2 = sensor.measure(self.repetitions)
            every_column = np.ones(y2.bins.shape, bool)
            counts = y2.count(y2.pursue(every_column, self.min_gain, self.ridge))
            support = find_spike(counts, sizes, self.epsilon, self.outside_ratio)
            if support is not None:
                break
        return Detection(support, counts.astype(float), converged=support is not None)
