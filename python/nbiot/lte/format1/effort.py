# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a weak burst that fails at first is worth a thorough search.

Its other starts and lengths, its parts beyond a pause, or its HARQ partners, cost ten times as much
as decoding it. They are searched for as long as that brings blocks, and otherwise now and then.
"""

from ..thresholds import EFFORT, EFFORT_A_BLOCK, EFFORT_A_SECOND
from ..types import RATE


class Effort:
    """A budget, in attempts, that refills with the signal's time."""

    def __init__(self) -> None:
        self.left, self._now = float(EFFORT), 0.0

    def allows(self, time: float) -> bool:
        elapsed, self._now = max(time - self._now, 0) / RATE, max(time, self._now)
        self.left = min(self.left + EFFORT_A_SECOND * elapsed, EFFORT)
        return self.left > 0

    def spend(self, attempts: float) -> None:
        self.left = max(self.left - attempts, -EFFORT_A_SECOND)

    def reward(self) -> None:
        """A block has come that only a thorough search finds."""
        self.left = min(max(self.left, 0) + EFFORT_A_BLOCK, EFFORT)
