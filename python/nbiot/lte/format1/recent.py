# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts of several tones that ended with a grant, and may yet prove to have paused there.

Few do, so nothing waits for them. The detector finds the later part as a burst of its own, which
then fails or gives the same block again.
"""

from collections import deque
from typing import TypeVar

from ..._kernels.lte import Footprint, Replica, Residual, Track
from ...npusch import Grant
from ..stages import Candidate
from ..types import SLOT
from .decoder import Block
from .extent import Extent
from .pauses import LONGEST_MS

_REMEMBERED = 8
_LONGEST_SLOTS = 2 * LONGEST_MS
# In samples: a device's timing moves in a pause by no more than two cyclic prefixes.
_DRIFT = 5

_Candidate = TypeVar("_Candidate", bound=Candidate)


def first_parts_first(candidates: list[_Candidate]) -> list[_Candidate]:
    """In the same order, but each after the earlier ones that it may continue."""
    ordered: dict[_Candidate, None] = {}
    for candidate in candidates:
        if (own := candidate.where).tones > 1 and candidate not in ordered:
            earlier = [each for each in candidates if _may_precede(each.where, own)]
            ordered |= dict.fromkeys(sorted(earlier, key=lambda each: each.where.start))
        ordered[candidate] = None
    return list(ordered)


def _may_precede(one: Footprint, other: Footprint) -> bool:
    return (
        one.start < other.start
        and one.tones == other.tones
        and abs(one.centre_hz - other.centre_hz) < one.spacing_hz / 2
        and one.power > other.power / 3
    )


def _is_sent_again(first: Grant, later: Grant) -> bool:
    """After one whole pass of several subframes, the rest of a burst has the other version."""
    alike = (first.mcs, first.resource_units, first.rv) == (
        later.mcs,
        later.resource_units,
        later.rv,
    )
    return alike and first.repetitions == 1 and first.codeword_slots > 2


class Recent:
    def __init__(self) -> None:
        self._bursts: deque[tuple[Extent, Replica]] = deque(maxlen=_REMEMBERED)

    def add(self, extent: Extent, replica: Replica) -> None:
        while (
            self._bursts
            and self._bursts[0][1].where.end < replica.where.end - 2 * _LONGEST_SLOTS * SLOT
        ):
            self._bursts.popleft()
        if extent.grant.tones > 1:
            self._bursts.append((extent, replica))

    def reopen(
        self, residual: Residual, track: Track, block: Block | None
    ) -> tuple[Track, Block] | None:
        """If the track continues one of them, put that back into the residual and return the whole.

        Args:
            block: What the track gave by itself.
        """
        for extent, replica in reversed(self._bursts if track.sync.allocation[1] > 1 else ()):
            if block and (
                block.payload != extent.block.payload or _is_sent_again(extent.grant, block.grant)
            ):
                continue
            apart = track.sync.start - replica.where.end
            length = 2 * round(apart / (2 * SLOT))
            if (
                0 < length <= _LONGEST_SLOTS
                and abs(apart - length * SLOT) < _DRIFT
                and extent.track.sync.allocation == track.sync.allocation
                and track.sync.signal > replica.sync.signal / 16
                and extent.is_continued_by(track, length, block is not None)
            ):
                self._bursts.remove((extent, replica))
                residual.restore(replica)
                return extent.track.resumed(extent.grant.slots, length), extent.block
        return None
