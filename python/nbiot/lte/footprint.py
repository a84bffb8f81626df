# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a signal lies on a carrier."""

from typing import NamedTuple


class Footprint(NamedTuple):
    """A rectangle of time and frequency, and the power of a tone in it."""

    start: float
    end: float
    centre_hz: float
    bandwidth_hz: float
    signal: float

    def shared_time(self, other: "Footprint") -> float:
        return min(self.end, other.end) - max(self.start, other.start)

    def lasts_through(self, other: "Footprint") -> bool:
        """Whether it is there for much of the other's time."""
        return self.shared_time(other) > 0.4 * (other.end - other.start)

    def clearance_hz(self, other: "Footprint") -> float:
        return abs(self.centre_hz - other.centre_hz) - (self.bandwidth_hz + other.bandwidth_hz) / 2

    def shares_tones(self, other: "Footprint") -> bool:
        return self.clearance_hz(other) < -0.6 * min(self.bandwidth_hz, other.bandwidth_hz)

    def drowns(self, other: "Footprint", leakage: float) -> bool:
        """Whether the other is no louder than what leaks from this, given the next tone's share."""
        tones_away = max(self.clearance_hz(other), 0) / min(self.bandwidth_hz, 15000)
        return other.signal < self.signal * leakage / (1 + tones_away)
