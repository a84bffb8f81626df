# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparse cross-entropy minimisation (Liu et al., 2019), built from the letter's description."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .interface import Detection, Observation, Support
from .measurement import Sensor
from .parameters import check_amounts, check_counts


@dataclass(frozen=True)
class Scem:
    """Learns a probability for each bin from the random supports that leave least residual.

    The search does not know that the tones are adjacent; only its answer is rounded to a run.
    It has no test for the absence of a signal.
    """

    repetitions: int = 50
    """Rounds of learning, each on a new measurement."""
    candidates: int = 300
    """N_c, the supports drawn in a round."""
    favoured: int = 15
    """N_f, the best of them, which the probabilities move towards."""
    learning_rate: float = 0.1
    exploration: float = 0.1
    """The part of all draws that is uniform, so that no bin is lost for good."""

    def __post_init__(self) -> None:
        check_counts(self, repetitions=1000, candidates=100_000, favoured=100_000)
        check_amounts(self, learning_rate=1, exploration=1)
        if self.favoured > self.candidates:
            raise InputError(f"favoured must be at most candidates, {self.candidates}")

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        bins = observation.spectrum.shape[1]
        if not observation.spectrum.any():
            return Detection(None, np.zeros(bins))
        sensor = Sensor(observation, rng)
        probability = np.full(bins, 1 / bins)
        for _ in range(self.repetitions):
            mixture = (1 - self.exploration) * probability + self.exploration / bins
            supports = _draw(mixture, (self.candidates, max(sizes)), rng)
            explained = sensor.measure(1).explained(supports)[0]
            favoured = supports[np.argsort(-explained, kind="stable")[: self.favoured]]
            frequency = np.bincount(favoured.ravel(), minlength=bins) / favoured.size
            probability += self.learning_rate * (frequency - probability)
        return Detection(_likeliest_run(probability, sizes), probability)


def _draw(
    probability: NDArray[np.float64], shape: tuple[int, int], rng: np.random.Generator
) -> NDArray[np.int64]:
    """Independent draws of bins. A bin that a support holds twice explains no more than once."""
    times = rng.multinomial(shape[0] * shape[1], probability / probability.sum())
    return rng.permutation(np.repeat(np.arange(len(probability)), times)).reshape(shape)


def _likeliest_run(probability: NDArray[np.float64], sizes: Sequence[int]) -> Support:
    """The run whose indicator is best aligned with the probabilities."""
    merits = {}
    for size in sizes:
        sums = np.convolve(probability, np.ones(size), "valid")
        merits[Support(int(sums.argmax()), size)] = sums.max() / np.sqrt(size)
    return max(merits, key=merits.__getitem__)
