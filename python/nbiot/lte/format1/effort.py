# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a weak burst that fails at first is worth a thorough search.

Its other starts and lengths, its parts beyond a pause, or its HARQ partners, cost ten times as much
as decoding it. They are searched for as long as that brings blocks, and otherwise now and then.
"""

from ..budget import Budget
from ..thresholds import EFFORT, EFFORT_A_BLOCK, EFFORT_A_SECOND


class Effort(Budget):
    """Counted in attempts at decoding."""

    def __init__(self) -> None:
        super().__init__(EFFORT, EFFORT_A_SECOND)

    def spend(self, attempts: float) -> None:
        self.left = max(self.left - attempts, -EFFORT_A_SECOND)

    def reward(self) -> None:
        """A block has come that only a thorough search finds."""
        self.left = min(max(self.left, 0) + EFFORT_A_BLOCK, EFFORT)
