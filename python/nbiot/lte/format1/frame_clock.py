# SPDX-License-Identifier: GPL-3.0-or-later
"""When the cell's subframes begin, as the bursts that decode show it.

A weak burst then has one scrambling phase in place of twenty, and a false alarm between two
subframes needs no attempt. The clock is trusted only while the latest bursts agree on it, so a
spliced recording, or one whose devices are not aligned at the antenna, is searched in full.
"""

import math

from ..._kernels.lte import Sync
from ...npusch import Grant
from ..types import RATE, SUBFRAME
from .schemes import SUBFRAMES

# Unrelated bursts agree once in 100 times, so these do by chance once in a million.
_AGREEING = 4
# In samples: 0.1 ms is 30 km of path, and a radio's crystal may be 50 ppm off.
_SLACK, _CLOCK_ERROR = RATE / 10_000, 50e-6
# In samples: the crystal may have used up the slack by then.
_LIFETIME = 2 * RATE


class FrameClock:
    def __init__(self) -> None:
        self._time, self._subframe, self._agreeing = -math.inf, 0, 0

    def hear(self, grant: Grant, start: float) -> None:
        """At 3.75 kHz, scrambling does not tell a slot from its neighbour."""
        if grant.spacing_hz == 15000:
            subframe = grant.frame % 2 * 10 + grant.slot // 2
            self._agreeing = 1 + self._agreeing * (self._subframe_at(start) == subframe)
            self._time, self._subframe = start, subframe

    def is_trusted(self, time: float) -> bool:
        return self._agreeing >= _AGREEING and abs(time - self._time) < _LIFETIME

    def frames(self, first: float, end: float) -> tuple[float, float] | None:
        """When a frame begins, and how far off its time a burst between these times may be."""
        if not (self.is_trusted(first) and self.is_trusted(end)):
            return None
        furthest = max(abs(first - self._time), abs(end - self._time))
        return self._time - self._subframe * SUBFRAME, _SLACK + _CLOCK_ERROR * furthest

    def start_of(self, sync: Sync) -> tuple[int, int] | None:
        """The frame's parity and the slot in which it begins; None if no burst can begin there."""
        subframe, spacing_hz = self._subframe_at(sync.start), sync.allocation[0]
        if subframe is None or (spacing_hz == 3750 and subframe % 2):
            return None
        return subframe // 10, subframe % 10 * spacing_hz // 7500

    def _subframe_at(self, time: float) -> int | None:
        if abs(apart := time - self._time) > _LIFETIME:
            return None
        on_time = abs(math.remainder(apart, SUBFRAME)) < _SLACK + _CLOCK_ERROR * abs(apart)
        return (self._subframe + round(apart / SUBFRAME)) % SUBFRAMES if on_time else None
