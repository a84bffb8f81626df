# SPDX-License-Identifier: GPL-3.0-or-later
"""Algorithm 1 of Guo, Wen, Wu and Xia (2021): K-means, SAMP and a count of repetitions.

Line and equation numbers are the letter's; bins count from 0 here. The R_max repetitions of
lines 3 to 15 do not depend on each other, so each step does them all, one in each row.
Line 25, the least-squares estimate on the support, is the equaliser that follows every method.
docs/letter.md gives the reasons for each choice that the letter leaves open.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from .clustering import Clustering, top_cluster
from .interface import Detection, Observation, Support
from .measurement import Columns, Sensor
from .parameters import check_amounts, check_choices, check_counts


@dataclass(frozen=True)
class KMeansSamp:
    """Finds the support from the bins that SAMP keeps choosing in the best cluster."""

    clusters: int = 30
    """Q."""
    repetitions: int = 50
    """R_max."""
    iterations: int = 30
    """I_max."""
    epsilon: float = 100.0
    """ε, the largest variance of the counts in a spike. It should grow as R_max²."""
    outside_ratio: float = 0.5
    """Counts outside a spike stay below this part of its mean. The letter has no such test."""
    kmeans_steps: int = 2
    """Lloyd iterations. More of them shrink the best cluster until it misses weak tones."""
    min_gain: float = 2.5
    """SAMP halts at a stage that explains less than this many rows' worth of the residual."""
    ridge: float = 0.2
    """Steadies the weights by which SAMP ranks nearly parallel columns; 0 is plain SAMP."""
    columns: Columns = "shuffled"
    """The reading of line 12."""
    kmeans: Clustering = "native"
    """The K-means to use: the C++ kernel, or scikit-learn as the reference."""

    def __post_init__(self) -> None:
        check_counts(self, clusters=1000, repetitions=1000, iterations=1000, kmeans_steps=1000)
        check_amounts(self, epsilon=inf, outside_ratio=inf, min_gain=inf, ridge=1000)
        check_choices(self, columns=get_args(Columns), kmeans=get_args(Clustering))

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        """With known sparsity, `sizes` holds that size alone."""
        sensor = Sensor(observation, rng, self.columns)
        for _ in range(self.iterations):  # line 2
            y2 = sensor.measure(self.repetitions)  # lines 12 and 13
            gamma = y2.gamma  # lines 4 to 7, equation 13
            # Lines 8 and 9, equations 14 and 15.
            s_opt = top_cluster(gamma, self.clusters, self.kmeans_steps, rng, self.kmeans)
            chosen = y2.pursue(s_opt, self.min_gain, self.ridge)  # line 10, equation 16
            f = y2.count(chosen)  # line 11, equation 18
            support = find_spike(f, sizes, self.epsilon, self.outside_ratio)  # lines 16 to 19
            if support is not None:  # line 20
                break
        return Detection(support, f.astype(float), converged=support is not None)


def find_spike(
    f: NDArray[np.int64], sizes: Sequence[int], epsilon: float, outside_ratio: float
) -> Support | None:
    """The run from the steepest rise of the counts f to their steepest fall, if it is a spike."""
    d = f - np.concatenate((f[1:], f[:1]))  # equation 19
    p1, p2 = int(d.argmin()), int(d.argmax())  # equation 20
    first = (p1 + 1) % len(f)  # a rise after the last bin starts a run at bin 0
    x = f[first : p2 + 1]  # equation 21
    if len(x) not in sizes or x.var() > epsilon:  # line 18
        return None
    # One bin always has variance 0, so where one tone is allowed line 18 would take any tall bin.
    outside = np.concatenate((f[:first], f[p2 + 1 :]))
    if 1 in sizes and outside.max(initial=0) >= outside_ratio * float(x.mean()):
        return None
    return Support(first, len(x))  # equation 22
