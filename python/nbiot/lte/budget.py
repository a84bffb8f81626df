# SPDX-License-Identifier: GPL-3.0-or-later
"""Limits fruitless work by the signal's time, so that no result depends on the computer's speed."""

from .types import RATE


class Budget:
    """A token bucket. It starts full, and its user takes from `left`.

    Attributes:
        now: The latest time of baseband up to which it was refilled.
    """

    def __init__(self, size: float, refill_a_second: float) -> None:
        self.size, self.refill_a_second = size, refill_a_second
        self.left, self.now = float(size), 0.0

    def refill(self, time: float) -> float:
        """Up to this time. Returns what is then left."""
        elapsed, self.now = max(time - self.now, 0) / RATE, max(time, self.now)
        self.left = min(self.left + self.refill_a_second * elapsed, self.size)
        return self.left
