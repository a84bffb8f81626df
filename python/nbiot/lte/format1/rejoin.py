# SPDX-License-Identifier: GPL-3.0-or-later
"""Joins a burst that did not decode with its parts beyond a pause, and decodes those together."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING

from ..._kernels.lte import Residual, Sync, Track, synchronise
from ...npusch import Cell
from ...npusch.pauses import with_pauses
from ...npusch.tables import SLOTS_PER_UNIT
from ..stages import Failed, NeedSamples, Outcome, Waiting
from ..thresholds import END_SPAN, JOINED_ATTEMPTS, PATIENT_SNR, SURE_LLR
from ..types import SLOT
from . import lengths, pauses
from .decoder import Block
from .extent import is_retransmission
from .pauses import LONGEST_MS, SHORT_MS
from .undecoded import is_plain_part

if TYPE_CHECKING:
    from .channel import Run, _Reader

# In nats: the prior against a pause that holds another part like the burst's own.
_STAGE_COST = 2.0
# What following a part costs, in attempts.
_PART_ATTEMPTS = 0.25
_MOST_STARTS = 3
# As many as the synchroniser reads for a single tone's slot in the frame.
_HOPPING_SLOTS = 48
_MOST_LENGTHS = 3


_Found = tuple[Track, Block] | None


def rejoin(
    residual: Residual,
    run: "Run",
    reader: "_Reader",
    track: Track,
    syncs: Sequence[tuple[float, Sync]],
    failure: Outcome,
) -> Waiting[_Found]:
    """From the likeliest track that failed, and the synchroniser's ranking of the starts."""
    ends = pauses.stops(track, 0)
    hops = run.cell.group_hopping and track.sync.allocation[1] == 1
    stop = ends[0][1] if ends else 0
    if track.llr(stop) > 0 and 2 <= stop < max(track.sync.slots, _HOPPING_SLOTS * hops):
        # The estimates took in slots beyond the stop, which lowered the SNR and bent the frequency.
        part = run.pilots.over(track.sync, stop)
        if not residual.holds(part.needs):
            yield NeedSamples(part.needs)
        if better := synchronise(residual, run.space, part, track.sync.start - SLOT / 2, stop):
            syncs, track = better, Track(better[0][1])
    genuine = isinstance(failure.burst, Failed) and failure.burst.genuine
    if ends and not genuine and ends[0][1] < 2 * SLOTS_PER_UNIT[track.sync.allocation[1]]:
        yield from lengths.follow(residual, track, ends[0][1], False)
        genuine = is_plain_part(residual, track, ends[0][1])
    search = _Search(residual, run.cell, reader, genuine)
    if not (found := (yield from search.decode(track, syncs))):
        return None
    track, block = found
    if len(track.pauses) == 1:
        stop = pauses.resumed_at(track)
        yield from lengths.follow(residual, track, 2 * stop + track.block_slots, True)
        if is_retransmission(
            with_pauses(block.grant, tuple(track.pauses)), pauses.stops(track, stop)
        ):
            return None
    return found


class _Search:
    """A best-first search over a burst's starts, stops and resumptions."""

    def __init__(self, residual: Residual, cell: Cell, reader: "_Reader", genuine: bool) -> None:
        self._residual, self._cell, self._reader, self._genuine = residual, cell, reader, genuine
        # Each step is a generator that has not begun, after its cost.
        self._queue: list[tuple[float, int, Waiting[_Found]]] = []
        self._order = count()
        self._allowed = float(JOINED_ATTEMPTS)

    def decode(self, failed: Track, syncs: Sequence[tuple[float, Sync]]) -> Waiting[_Found]:
        self._push(0, self._look_ahead(0, failed))
        for cost, sync in syncs[: _MOST_STARTS * (1 + self._hops(failed)) if self._genuine else 0]:
            if _key(sync) != _key(failed.sync):
                self._push(cost + 1, self._look_ahead(cost + 1, Track(sync)))
        self._allowed *= 1 + self._hops(failed)
        yield from lengths.follow(self._residual, failed, 2, False)
        if failed.sync.allocation[1] > 1:
            self._look_back(failed)
        for track in (yield from pauses.with_first_part(self._residual, failed, self._cell)):
            self._push(-1, self._look_ahead(0, track, True))
        while self._queue and self._allowed > 0:
            if found := (yield from heapq.heappop(self._queue)[2]):
                return found
        return self._reader._with_feedback(self._reader.best) if self._reader.attempts else None

    def _hops(self, track: Track) -> bool:
        """A single tone's first units leave its slot in the frame open, and so its later DMRS."""
        return self._cell.group_hopping and track.sync.allocation[1] == 1

    def _push(self, cost: float, step: Waiting[_Found]) -> None:
        if cost < 2 * END_SPAN:
            heapq.heappush(self._queue, (cost, next(self._order), step))

    def _look_back(self, track: Track) -> None:
        """A part that the detector could not miss has looked ahead itself, as far as it waited."""
        sync = track.sync
        waited = -pauses.slots_in(sync, LONGEST_MS if _is_strong(sync) else SHORT_MS)
        parts = pauses.earlier_parts(self._residual, track, self._reach_ms(True))
        for rank, part in enumerate(parts[:2]):
            if part.llr < 2 * SURE_LLR or part.starts[0][1] < waited:
                for behind, start in part.starts[:_MOST_STARTS]:
                    cost = behind + rank
                    self._push(cost, self._look_ahead(cost, Track(sync.moved(start)), True))

    def _reach_ms(self, cut: bool) -> int:
        return LONGEST_MS if self._genuine and cut else SHORT_MS

    def _look_ahead(self, cost: float, track: Track, cut: bool = False) -> Waiting[_Found]:
        """Follow the last part to its stop, decoding on the way.

        Args:
            cut: Whether an earlier part has shown that the burst is not a whole one.
        """
        first, sizes = pauses.resumed_at(track), self._reader._lengths(track)
        tried, horizon = first, max(lengths.horizon(track, sizes), first * 3 // 2)
        while not (ends := pauses.stops(track, first)):
            if track.slots > lengths.most_useful(track) or self._allowed <= 0:
                return None
            if track.slots >= horizon:
                if found := self._decode(track, tried, track.slots):
                    return found
                tried, horizon = track.slots, 2 * track.slots
            yield from lengths.follow(self._residual, track, track.slots + 1, False)
        allowed = self._allowed
        if found := self._decode(track, tried, max(end for _, end in ends)):
            return found
        # A part that no grant would leave by itself is a sign of a pause.
        cut = cut or all(end - first not in sizes for behind, end in ends if behind < END_SPAN / 2)
        waits = [length for _, length in track.pauses]
        if cut and cost < 1:
            self._allowed = allowed  # The likeliest chain is followed to its end.
        if ends[0][1] <= lengths.most_useful(track) and (cut or len(set(waits[-2:])) < 2):
            if track.pauses and self._hops(track):
                # Under the wrong slot, each next unit looks like a pause.
                cost += _STAGE_COST * (
                    ends[0][1] - first <= SLOTS_PER_UNIT[1] // 2
                    or ends[0][1] % SLOTS_PER_UNIT[1] < 3
                )
            stages = pauses.stages(track.sync, self._reach_ms(cut or _is_strong(track.sync)))
            self._push(cost, self._resume(cost, track, cut, ends, stages))
        return None

    def _decode(self, track: Track, tried: int, slots: int) -> _Found:
        """At the longest lengths between these. Those before any pause have failed already."""
        sizes = [each for each in self._reader._lengths(track) if tried < each <= slots]
        for size in sizes[::-1][:_MOST_LENGTHS] if track.pauses else ():
            self._allowed -= 1
            if block := self._reader._attempt(track, size):
                return track, block
        return None

    def _resume(
        self, cost: float, track: Track, cut: bool, ends: pauses.Edges, stages: Iterator[range]
    ) -> Waiting[_Found]:
        for stage in stages:
            options = yield from pauses.resumptions(self._residual, track, self._cell, ends, stage)
            for behind, stop, length in options[:JOINED_ATTEMPTS]:
                total = cost + behind
                self._push(total, self._look_beyond(total, track, cut, stop, length))
            if options:
                cost += _STAGE_COST
                self._push(cost, self._resume(cost, track, cut, ends, stages))
                break
        return None

    def _look_beyond(
        self, cost: float, track: Track, cut: bool, stop: int, length: int
    ) -> Waiting[_Found]:
        resumed = track.resumed(stop, length)
        yield from lengths.follow(self._residual, resumed, stop + 1, False)
        self._allowed -= _PART_ATTEMPTS
        return (yield from self._look_ahead(cost, resumed, cut))


def _key(sync: Sync) -> tuple[float, float, int, int]:
    return sync.start, sync.cfo_hz, sync.bits_per_symbol, sync.frame_slot


def _is_strong(sync: Sync) -> bool:
    return sync.signal > PATIENT_SNR * sync.noise
