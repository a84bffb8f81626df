# SPDX-License-Identifier: GPL-3.0-or-later
"""A ratio of two times, taken in the same run."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


class MissingBaseline(Exception):
    """What a benchmark compares with is not installed. The others still run."""


@dataclass(frozen=True)
class Measurement:
    """One row of the benchmark.

    Attributes:
        what: The thing measured.
        baseline: What it is compared with.
        ratios: One for each repeat.
        unit: How a ratio reads, such as "× real time" or "× faster".
        target: What the median should reach, if anything.
        lower_is_better: Whether the target is a ceiling.
        note: Counts that show the work was really done.
    """

    what: str
    baseline: str
    ratios: list[float]
    unit: str
    target: float | None = None
    lower_is_better: bool = False
    note: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.ratios)

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.median <= self.target if self.lower_is_better else self.median >= self.target


def seconds(work: Callable[[], object]) -> float:
    """Wall-clock time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
