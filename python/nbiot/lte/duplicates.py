# SPDX-License-Identifier: GPL-3.0-or-later
"""A burst gives one record, though it may be found in parts, or on several PRBs."""

import math
from collections import deque

from .burst import Burst
from .types import SLOT, Carrier

_LONGEST_PASS = 400 * SLOT
# A subframe is sent up to four times in a row.
_COPIES = 8 * SLOT


class Parts:
    """Several tones can be decoded from any pass on, so a cut burst may be found in parts."""

    def __init__(self) -> None:
        self._latest: deque[tuple[bytes, float]] = deque(maxlen=8)
        self._awaited: dict[bytes, float] = {}
        self.origin = 0

    def is_new(self, burst: Burst) -> bool:
        if not burst.decoded or burst.allocation.tones == 1:
            return True
        payload, where = burst.decoded.payload, burst.footprint
        self._latest.append((payload, where.end))
        if where.start - self.origin < self._awaited.get(payload, -math.inf):
            self._awaited[payload] = where.end - self.origin + _LONGEST_PASS
            return False
        if where.start - self.origin < _COPIES:
            self._awaited[payload] = where.end - self.origin + _COPIES
        return True

    def break_at(self, time: float) -> None:
        """The stream has a gap here, and its time starts again from 0."""
        self._awaited = {
            payload: _LONGEST_PASS for payload, end in self._latest if end > time - SLOT
        }
        self._latest.clear()


class Echoes:
    """Puts all carriers' bursts in order, less those that are a stronger one's sidelobes."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Burst, Carrier]] = []
        self._released: deque[tuple[Burst, Carrier]] = deque(maxlen=64)

    def add(self, burst: Burst, carrier: Carrier) -> None:
        self._waiting.append((burst, carrier))

    def release(self, until: float) -> list[tuple[Burst, Carrier]]:
        """Those that start before this time."""
        ready = [each for each in self._waiting if each[0].footprint.start < until]
        if not ready:
            return []
        known = [*self._released, *self._waiting]
        self._waiting = [each for each in self._waiting if each[0].footprint.start >= until]
        kept = [
            (burst, carrier)
            for burst, carrier in sorted(ready, key=lambda each: each[0].footprint.start)
            if not any(
                its.centre_hz != carrier.centre_hz
                and its.origin == carrier.origin
                and _echoes(burst, other)
                for other, its in known
            )
        ]
        self._released += kept
        return kept


def _echoes(burst: Burst, other: Burst) -> bool:
    own, loud = burst.footprint, other.footprint
    if not loud.lasts_through(own):
        return False
    if burst.decoded is None:
        return loud.signal > 300 * own.signal
    same = other.decoded is not None and other.decoded.payload == burst.decoded.payload
    return same and loud.signal > 10 * own.signal
