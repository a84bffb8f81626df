# SPDX-License-Identifier: GPL-3.0-or-later
"""Clustering and a sliding window, the letter's rival "CWS", built from its description there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .clustering import top_cluster
from .interface import Detection, Observation, Support
from .kmeans_samp import KMeansSamp
from .measurement import Sensor
from .parameters import check_counts


@dataclass(frozen=True)
class Cws:
    """Slides a window over the bins that K-means most often puts in its best cluster.

    The window of least residual, summed over the repetitions, wins. The method is meant for a
    known size. Given several, it takes the one whose gain stands highest above that of as many
    empty bins, in standard deviations. It has no test for the absence of a signal.
    """

    clusters: int = KMeansSamp.clusters
    repetitions: int = KMeansSamp.repetitions
    kmeans_steps: int = KMeansSamp.kmeans_steps
    anchors: int = 30
    """How many of the most often clustered bins the window slides over."""

    def __post_init__(self) -> None:
        check_counts(self, clusters=1000, repetitions=1000, kmeans_steps=1000, anchors=100)

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        y2 = Sensor(observation, rng).measure(self.repetitions)
        counts = y2.count(top_cluster(y2.gamma, self.clusters, self.kmeans_steps, rng))
        if not y2.energy.any():
            return Detection(None, np.zeros(len(counts)))
        anchors = np.argsort(-counts, kind="stable")[: self.anchors]
        empty_bin_gain = y2.energy.sum() / y2.padding
        merits = {}
        for size in sizes:
            window = np.arange(size)
            firsts = np.unique((anchors[:, None] - window).clip(0, len(counts) - size))
            gains = y2.explained(firsts[:, None] + window).sum(axis=0)
            best = Support(int(firsts[gains.argmax()]), size)
            merits[best] = (gains.max() - size * empty_bin_gain) / np.sqrt(size)
        return Detection(max(merits, key=merits.__getitem__), counts.astype(float))
