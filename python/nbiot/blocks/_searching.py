# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that end in the ``lte`` receiver's search."""

from collections.abc import Iterable, Iterator

from ..lte.search import Search
from ..lte.types import RATE, PrbSignal
from ._two_threads import TwoThreadSink

# Five rounds of one carrier's search, so that a slow round does not hold the input back; and room
# for the whole of a live stream's backlog on four carriers.
_MOST_WAITING_SEGMENTS, _MOST_LIVE_SEGMENTS = 16, 48
# In seconds: the backlog at which shedding begins, and at which only sure candidates are left.
_LATE, _OVERLOADED = 0.2, 0.45


class SearchingSink(TwoThreadSink):
    """Searches the segments that are handed over, and publishes on ``pdus`` and ``control``."""

    def __init__(self, name: str, search: Search, antennas: int, shed: bool) -> None:
        super().__init__(name, _MOST_LIVE_SEGMENTS if shed else _MOST_WAITING_SEGMENTS, antennas)
        self._search, self._sheds, self._newest = search, shed, 0
        self.announce("control")

    def hand_over(self, items: Iterable[PrbSignal]) -> None:
        segments = list(items)
        self._newest = max([self._newest, *(each.end for each in segments)])
        super().hand_over(segments)

    def take_over(self, segments: Iterator[PrbSignal]) -> None:
        for segment in segments:
            if self._sheds:
                late = (self._newest - segment.end) / RATE - _LATE
                self._search.load.overload = min(max(late / (_OVERLOADED - _LATE), 0), 1)
            for block in self._search.feed(segment):
                self._deliver(block)
