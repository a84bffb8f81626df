# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds each kind of run's false alarms at a constant rate.

The detector's thresholds hold in steady noise. A scheduled cell's emissions rise a hundred times a
second, and each rise may pass for the onset of a short burst of many tones.
"""

from collections import defaultdict

from ..budget import Budget
from ..stages import Candidate
from ..thresholds import FALSE_ALARMS, FALSE_ALARMS_MARGIN


class FalseAlarms:
    def __init__(self) -> None:
        self._allowed: dict[tuple[int, int], Budget] = defaultdict(lambda: Budget(*FALSE_ALARMS))

    def passes(self, run: Candidate) -> bool:
        allowed = self._of(run)
        spent = 1 - allowed.refill(run.where.start) / allowed.size
        return run.llr >= run.threshold + FALSE_ALARMS_MARGIN * spent**2

    def count(self, run: Candidate) -> None:
        allowed = self._of(run)
        allowed.left = max(allowed.left - 1, 0)

    def _of(self, run: Candidate) -> Budget:
        where = run.where
        return self._allowed[where.tones, round(where.end - where.start)]
