# SPDX-License-Identifier: GPL-3.0-or-later
"""Joins a burst that did not decode with its parts beyond a pause, and decodes those together."""

import heapq
from collections.abc import Sequence
from itertools import count, pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..._kernels.lte import Residual, SearchSpace, Sync, Track, codeword_llr, synchronise
from ...npusch import Cell
from ...npusch.pauses import with_pauses
from ...npusch.tables import SLOTS_PER_UNIT
from ..stages import NeedSamples, Outcome, Waiting
from ..thresholds import END_SPAN, JOINED_ATTEMPTS, NEAR_MISS_SCORE, PART_LLR, PATIENT_SNR, SURE_LLR
from ..types import SLOT
from . import lengths, pauses
from .decoder import Block, first_bits
from .extent import is_retransmission
from .pauses import LONGEST_MS, SHORT_MS
from .reader import Reader
from .undecoded import is_plain_part

if TYPE_CHECKING:
    from .channel import Run

# In nats: the prior against a pause that holds another part like the burst's own.
_STAGE_COST = 2.0
# What it costs, in attempts, to look for a part or to follow one.
_STEP_ATTEMPTS = 0.5
# An LLR of the detector that noise reaches about once an hour.
_LIKELY_LLR = SURE_LLR - 7
_MOST_STARTS = 3
# One resource unit of 3 tones, each subframe sent four times.
_MOST_COPIED_SLOTS = 32
# As many as the synchroniser reads for a single tone's slot in the frame.
_HOPPING_SLOTS = 48
_MOST_LENGTHS = 3
# A cell has up to three NPRACH resources, and the uplink gap.
_MOST_PAUSE_LENGTHS = 4


_Found = tuple[Track, Block] | None


def rejoin(
    residual: Residual,
    run: "Run",
    space: SearchSpace,
    reader: Reader,
    track: Track,
    syncs: Sequence[tuple[float, Sync]],
    failure: Outcome,
) -> Waiting[_Found]:
    """From the likeliest track that failed, and the synchroniser's ranking of the starts."""
    ends = track.stops(0)
    hops = run.cell.group_hopping and track.sync.allocation[1] == 1
    stop = ends[0][1] if ends else 0
    if track.llr(stop) > 0 and 2 <= stop < max(track.sync.slots, _HOPPING_SLOTS * hops):
        # The estimates took in slots beyond the stop, which lowered the SNR and bent the frequency.
        part = run.pilots.over(track.sync, stop)
        if not residual.holds(part.needs):
            yield NeedSamples(part.needs)
        if better := synchronise(residual, space, part, track.sync.start - SLOT / 2, stop):
            syncs, track = better, Track(better[0][1])
    genuine = failure.genuine
    if ends and not genuine and ends[0][1] < 2 * SLOTS_PER_UNIT[track.sync.allocation[1]]:
        yield from lengths.follow(residual, track, ends[0][1], False)
        genuine = is_plain_part(residual, track, ends[0][1])
    search = _Search(residual, run.cell, reader, genuine, genuine or run.llr > _LIKELY_LLR)
    if not (found := (yield from search.decode(track, syncs))):
        return None
    track, block = found
    if len(track.pauses) == 1:
        stop = pauses.resumed_at(track)
        yield from lengths.follow(residual, track, 2 * stop + track.block_slots, True)
        if is_retransmission(with_pauses(block.grant, tuple(track.pauses)), track.stops(stop)):
            return None
    return found


def from_first_part(
    residual: Residual, cell: Cell, reader: Reader, track: Track, block: Block
) -> Waiting[_Found]:
    """The same block from an earlier start, if a longer signal than it has given it.

    Several tones send each subframe up to four times. So what follows a first part that was too
    short for the detector may begin like a whole burst.
    """
    end = block.grant.slots
    if block.grant.tones == 1 or track.pauses or end > _MOST_COPIED_SLOTS or end >= track.slots:
        return None
    if max(track.llrs[end : end + 5].tolist()) < track.llr(end) + PART_LLR:
        return None
    if track.first_jump(residual, min(end + block.grant.slots_per_unit, track.slots)) == end:
        return None
    search = _Search(residual, cell, reader, True, True)
    search.look_back(track)
    found = yield from search.run()
    return found if found and found[1].payload == block.payload else None


class _Chain(NamedTuple):
    """A burst's parts so far.

    Attributes:
        cost: In nats behind the likeliest chain.
        cut: Whether the first part has a length that no whole burst has.
        tried: The most slots that have failed to decode.
    """

    cost: float
    track: Track
    cut: bool = False
    tried: int = 0


class _Search:
    """Best first, over a burst's starts, stops and resumptions.

    Most failures are whole bursts or false alarms, and the next burst on the same tones looks like
    their rest. Only a likely burst that is cut gets more than its likeliest continuations, and
    only a genuine one waits out a long pause.
    """

    def __init__(
        self, residual: Residual, cell: Cell, reader: Reader, genuine: bool, likely: bool
    ) -> None:
        self._residual, self._cell, self._reader = residual, cell, reader
        self._genuine, self._likely = genuine, likely
        # Each step is a generator that has not begun, after its cost.
        self._queue: list[tuple[float, int, Waiting[_Found]]] = []
        self._order = count()
        self._allowed = float(JOINED_ATTEMPTS if likely else _MOST_LENGTHS)
        self._most_pauses = -1
        self._rivals: list[tuple[float, Sync]] = []

    def decode(self, failed: Track, syncs: Sequence[tuple[float, Sync]]) -> Waiting[_Found]:
        self._allowed *= 1 + self._hops(failed)
        rivals = syncs[: _MOST_STARTS * (1 + self._hops(failed))]
        self._rivals = [each for each in rivals if _key(each[1]) != _key(failed.sync)]
        self._push(0, self._look_ahead(_Chain(0, failed)))
        yield from lengths.follow(self._residual, failed, 2, False)
        if failed.sync.allocation[1] > 1:
            self.look_back(failed)
        for track in (yield from pauses.with_first_part(self._residual, failed, self._cell)):
            self._push(-1, self._look_ahead(_Chain(0, track, True)))
        return (yield from self.run())

    def run(self) -> Waiting[_Found]:
        while self._queue and self._allowed > 0:
            if found := (yield from heapq.heappop(self._queue)[2]):
                return found
        if all(each.score <= NEAR_MISS_SCORE for each in self._reader.attempts):
            return None
        found = self._reader.with_feedback(nearest := self._reader.best)
        return found if found and self._fills_each_part(*found, nearest.slots) else None

    def _hops(self, track: Track) -> bool:
        """A single tone's first units leave its slot in the frame open, and so its later DMRS."""
        return self._cell.group_hopping and track.sync.allocation[1] == 1

    def _push(self, cost: float, step: Waiting[_Found]) -> None:
        if cost < 2 * END_SPAN:
            heapq.heappush(self._queue, (cost, next(self._order), step))

    def look_back(self, track: Track) -> None:
        """For a part that the detector may have missed. Any other has looked ahead itself."""
        reach_ms = LONGEST_MS if self._genuine else SHORT_MS
        parts = pauses.earlier_parts(self._residual, track, reach_ms)
        if any(end in self._reader.lengths(track) for _, end in track.stops(0)[:1]):
            parts = [each for each in parts if each.llr > PART_LLR]  # It may well be whole.
        # The nearest, and the plainest, since chance makes faint ones.
        for part in {id(each): each for each in (*parts[:1], *sorted(parts)[-1:])}.values():
            for behind, start in part.starts[:_MOST_STARTS] if part.llr < SURE_LLR else ():
                cost = behind + max(PART_LLR - part.llr, 0)
                self._push(
                    cost, self._look_ahead(_Chain(cost, Track(track.sync.moved(start)), True))
                )

    def _look_ahead(self, chain: _Chain) -> Waiting[_Found]:
        """Follow the last part to its stop, decoding on the way."""
        cost, track, cut, tried = chain
        first, sizes = pauses.resumed_at(track), self._reader.lengths(track)
        horizon = lengths.horizon(track, sizes)
        while True:
            ends = track.stops(first)
            slots = ends[0][1] if ends else track.slots
            # A fade may end a later part, as it may have ended the burst.
            odd = bool(ends) and all(end - first not in sizes for _, end in ends)
            cut = cut or (odd and (not first or self._is_strong(track)))
            whole = [end for _, end in ends if end in sizes] if track.pauses else []
            if found := self._decode(track, whole[:1]):
                return found
            if track.pauses and slots >= max(horizon, 2 * tried) and (cut or not ends):
                # Any of a repeated burst's first 2ⁿ passes will do.
                least = max(tried, track.pauses[0][0])
                openings = [each for each in sizes if least < each <= slots and each not in whole]
                if found := self._decode(track, openings[::-1][:_MOST_LENGTHS]):
                    return found
                tried = slots
            if slots > lengths.most_useful(track) or self._allowed <= 0:
                return None
            if ends:
                break
            yield from lengths.follow(self._residual, track, track.slots + 1, False)
        waits = [length for _, length in track.pauses]
        while self._rivals and self._likely and (cut or waits or self._hops(track)):
            behind, sync = self._rivals.pop()
            self._push(behind + 1, self._look_ahead(_Chain(behind + 1, Track(sync), cut)))
        # The likeliest chain is followed to its end, while its pauses recur as NPRACH's do.
        regular = len(set(waits)) <= _MOST_PAUSE_LENGTHS
        if self._likely and cut and cost < 1 and regular and len(waits) > self._most_pauses:
            self._allowed += _STEP_ATTEMPTS * 4
            self._most_pauses = len(waits)
        if waits and self._hops(track):
            # Under the wrong slot, each next unit looks like a pause.
            unit = SLOTS_PER_UNIT[1]
            cost += _STAGE_COST * (slots - first <= unit // 2 or slots % unit < 3)
        if cut or odd or not waits or self._is_strong(track):
            self._push(cost, self._resume(_Chain(cost, track, cut, tried), ends, 0))
        return None

    def _is_strong(self, track: Track) -> bool:
        """Such a burst would have decoded if it were whole."""
        return self._genuine and track.sync.signal > PATIENT_SNR * track.sync.noise

    def _decode(self, track: Track, sizes: Sequence[int]) -> _Found:
        for size in sizes:
            self._allowed -= 1
            block = self._reader.attempt(track, size)
            if block and self._fills_each_part(track, block, size):
                return track, block
        return None

    def _fills_each_part(self, track: Track, block: Block, slots: int) -> bool:
        """A block may decode although some of its supposed parts are noise or another's."""
        llrs, bits = (
            track.soft_bits(self._residual, slots, 1),
            first_bits(block, block.grant, slots),
        )
        edges = [0, *(stop for stop, _ in track.pauses if stop < slots), slots]
        return all(codeword_llr(bits[a:b], llrs[a:b]) > 0 for a, b in pairwise(edges))

    def _resume(self, chain: _Chain, ends: pauses.Edges, stage: int) -> Waiting[_Found]:
        """From this stage of the search on, until one shows a continuation."""
        cost, track = chain.cost, chain.track
        thorough = self._likely and chain.cut
        patient = self._genuine and (chain.cut or self._is_strong(track))
        patient &= cost < 1 or not track.pauses
        self._allowed -= _STEP_ATTEMPTS
        stages = list(pauses.stages(track.sync, LONGEST_MS if patient else SHORT_MS))
        for index, span in enumerate(stages[stage:], stage):
            options = yield from pauses.resumptions(self._residual, track, self._cell, ends, span)
            for behind, stop, length in options[: JOINED_ATTEMPTS if thorough else 2]:
                later = chain._replace(cost=cost + behind)
                self._push(later.cost, self._look_beyond(later, stop, length))
            if options and (thorough or self._is_strong(track)):
                later = chain._replace(cost=cost + _STAGE_COST)
                self._push(later.cost, self._resume(later, ends, index + 1))
            if options:
                break
        return None

    def _look_beyond(self, chain: _Chain, stop: int, length: int) -> Waiting[_Found]:
        resumed = chain.track.resumed(stop, length)
        yield from lengths.follow(self._residual, resumed, stop + 1, False)
        self._allowed -= _STEP_ATTEMPTS
        return (yield from self._look_ahead(chain._replace(track=resumed)))


def _key(sync: Sync) -> tuple[float, float, int, int]:
    return sync.start, sync.cfo_hz, sync.bits_per_symbol, sync.frame_slot
