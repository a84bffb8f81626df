# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a weak burst that fails at first is worth a thorough search.

Its other starts and lengths, its parts beyond a pause, or its HARQ partners, cost ten times as much
as decoding it. They are searched for as long as that brings blocks, and otherwise now and then.
"""

from ..budget import Budget


class Effort(Budget):
    """A budget that success refills."""

    def __init__(self, size: float, refill_a_second: float, reward: float) -> None:
        super().__init__(size, refill_a_second)
        self._reward = reward

    def spend(self, work: float) -> None:
        self.left = max(self.left - work, -self.refill_a_second)

    def reward(self) -> None:
        """A block has come that only a thorough search finds."""
        self.left = min(max(self.left, 0) + self._reward, self.size)
