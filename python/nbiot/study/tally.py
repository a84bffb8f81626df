# SPDX-License-Identifier: GPL-3.0-or-later
"""Counters that merge, and their confidence intervals."""

from dataclasses import astuple, dataclass, field
from math import sqrt

from .experiment import Metric

Z_95 = 1.959964
KEPT_FAILURES = 5


@dataclass(frozen=True)
class Ratio:
    """Sums over trials of a count c and the total t that it is out of."""

    trials: int = 0
    count: float = 0
    total: int = 0
    count_squared: float = 0
    count_by_total: float = 0
    total_squared: int = 0

    @classmethod
    def of_trial(cls, count: float, total: int) -> "Ratio":
        # Plain numbers, since NumPy's overflow and JSON does not take them.
        c, t = int(count) if count == int(count) else float(count), int(total)
        return cls(1, c, t, c * c, c * t, t * t)

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def value(self) -> float:
        return self.count / self.total

    def interval(self, metric: Metric) -> tuple[float, float]:
        """95 %: Wilson's for a rate, the normal one for a mean.

        Errors come in bursts, as when a wrong support spoils a frame. So Wilson's sample size
        is the number of independent bits that would vary as the trials did.
        """
        p = self.value
        scatter = self.count_squared - 2 * p * self.count_by_total + p * p * self.total_squared
        variance = max(scatter, 0) / self.total**2
        if metric.kind == "mean":
            half = Z_95 * sqrt(variance * self.trials / max(self.trials - 1, 1))
            return p - half, p + half
        independent = p * (1 - p) / variance if variance else self.trials
        spread = Z_95**2 / min(max(independent, self.trials), self.total)
        half = sqrt(spread * p * (1 - p) + spread**2 / 4)
        low, high = ((p + spread / 2 + side) / (1 + spread) for side in (-half, half))
        return 0.0 if p == 0 else low, 1.0 if p == 1 else high


@dataclass
class Tally:
    """The trials of one curve on one scene."""

    trials: int = 0
    failures: int = 0
    """Trials that failed in the study's `stop_on` metric."""
    first_failures: list[int] = field(default_factory=list)
    ratios: dict[str, Ratio] = field(default_factory=dict)

    def add(self, later: "Tally") -> None:
        self.trials += later.trials
        self.failures += later.failures
        self.first_failures = (self.first_failures + later.first_failures)[:KEPT_FAILURES]
        for name, ratio in later.ratios.items():
            self.ratios[name] = self.ratios.get(name, Ratio()) + ratio
