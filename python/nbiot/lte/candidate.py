# SPDX-License-Identifier: GPL-3.0-or-later
"""What the detectors hand to the decoder, and what the decoder has already accounted for."""

import math
from dataclasses import dataclass

from .allocation import Allocation


@dataclass(frozen=True)
class Candidate:
    """A run of slots whose pilots fit the cell's DMRS.

    Attributes:
        allocations: Those of one shape that the search frequency could belong to.
        start: The run's time. A single tone's burst starts here; several tones' may be under way.
        frame_slot: The first slot's number in its frame, as far as group hopping shows it.
        centre_hz: The frequency that was searched.
        reach_hz: How far from it the signal may lie.
        turn: The pilots' rotation from slot to slot, in turns.
        level: The power spectral density there.
        score: Roughly a log-likelihood ratio; the best candidates are tried first.
    """

    allocations: tuple[Allocation, ...]
    start: float
    slots: int
    frame_slot: int
    centre_hz: float
    reach_hz: float
    turn: float
    level: float
    score: float

    @property
    def footprint(self) -> "Footprint":
        shape = self.allocations[0]
        end = self.start + self.slots * shape.slot_size
        return Footprint(self.start, end, self.centre_hz, shape.bandwidth_hz, self.level)


@dataclass(frozen=True)
class Footprint:
    """A rectangle of time and frequency, and the power spectral density in it."""

    start: float
    end: float
    centre_hz: float
    bandwidth_hz: float
    level: float

    def shared_time(self, other: "Footprint") -> float:
        return min(self.end, other.end) - max(self.start, other.start)

    def clearance_hz(self, other: "Footprint") -> float:
        return abs(self.centre_hz - other.centre_hz) - (self.bandwidth_hz + other.bandwidth_hz) / 2

    def shares_tones(self, other: "Footprint") -> bool:
        return self.clearance_hz(other) < -0.6 * min(self.bandwidth_hz, other.bandwidth_hz)

    def explains(self, other: "Footprint", leakage: float) -> bool:
        """Whether the other lies mostly in this one, or is no louder than what leaks from it."""
        if self.shared_time(other) < 0.4 * (other.end - other.start):
            return False
        tones_away = max(self.clearance_hz(other), 0) / min(self.bandwidth_hz, 15000)
        return self.shares_tones(other) or other.level < self.level * leakage / (1 + tones_away)


def evidence(statistic: float, pilots: int) -> float:
    """The log-likelihood ratio of pilots in unknown noise, from |Σ|² over count × mean power."""
    return -pilots * math.log1p(-min(statistic / pilots, 0.97))
