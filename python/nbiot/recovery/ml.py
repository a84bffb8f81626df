# SPDX-License-Identifier: GPL-3.0-or-later
"""The likelihood search, the default method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..errors import require_between
from .interface import Detection, Observation, Support


@dataclass(frozen=True)
class RatioTest:
    """A method that accepts the best run of bins if its log-likelihood ratio passes a threshold.

    Attributes:
        false_alarm_rate: The greatest share of frames without NB-IoT that may yield a support.
    """

    false_alarm_rate: float = 1e-3

    def __post_init__(self) -> None:
        require_between("false_alarm_rate", self.false_alarm_rate, 1e-30, 1)

    def threshold(self, bins: int, sizes: Sequence[int]) -> float:
        """Without a signal, one candidate's ratio exceeds t with probability at most exp(−t)."""
        return math.log(bins * len(sizes) / self.false_alarm_rate)


@dataclass(frozen=True)
class MaximumLikelihood(RatioTest):
    """Takes the run of bins S and the tone power α of greatest log-likelihood ratio,

        Σ z_Sᴴ·(G + I/α)⁻¹·z_S − B·log det(I + α·G).

    A run of K tones is handicapped by 2.5·log K, since the Gaussian model favours wide runs.
    """

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        support, tone_power, ratio, score = most_likely(observation, sizes)
        if ratio < self.threshold(len(score), sizes):
            return Detection(None, score, log_likelihood_ratio=ratio)
        return Detection(support, score, True, tone_power, ratio)


def most_likely(
    observation: Observation, sizes: Sequence[int]
) -> tuple[Support, float, float, NDArray[np.float32]]:
    """The best run, however poor, with its tone power and ratio; and each bin's score."""
    first_bin, tones, power, ratio, score = _kernels.zp.most_likely_support(
        observation.whitened, observation.precision, sizes
    )
    return Support(first_bin, tones), power, ratio, score


def tone_power(observation: Observation, support: Support) -> float:
    """The most likely α for a support that is known, or that another method found."""
    return fit(observation, support)[0]


def fit(observation: Observation, support: Support) -> tuple[float, float]:
    """That power, and the log-likelihood ratio that it gives."""
    whitened = observation.whitened[:, support.bins]
    precision = observation.precision[:, support.bins]
    return _kernels.zp.most_likely_support(whitened, precision, [support.tones])[2:4]
