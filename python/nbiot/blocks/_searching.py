# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that end in the ``lte`` receiver's search."""

from collections.abc import Iterator

from ..lte.search import Search
from ..lte.types import PrbSignal
from ._two_threads import TwoThreadSink

# Five rounds of one carrier's search, so that a slow round does not hold the input back.
_MOST_WAITING_SEGMENTS = 16


class SearchingSink(TwoThreadSink):
    """Searches the segments that are handed over, and publishes on ``pdus`` and ``control``."""

    def __init__(self, name: str, search: Search, antennas: int) -> None:
        super().__init__(name, _MOST_WAITING_SEGMENTS, antennas)
        self._search = search
        self.announce("control")

    def take_over(self, segments: Iterator[PrbSignal]) -> None:
        for segment in segments:
            for block in self._search.feed(segment):
                self._deliver(block)
