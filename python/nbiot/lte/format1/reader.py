# SPDX-License-Identifier: GPL-3.0-or-later
"""Tries a candidate's starts and lengths until one decodes."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from ..._kernels.lte import Residual, Sync, Track
from ...npusch import Cell, Grant
from ..stages import Llrs, SoftBurst, Waiting
from ..thresholds import END_SPAN, LONGER_GRANT_MARGIN, NEAR_MISS_SCORE
from . import lengths
from .decoder import Block, Decoder, burst_llrs

# Of the demodulator, when it feeds its soft decisions back.
FEEDBACK_ROUNDS = 5
# Of a failed burst's starts, frequencies and lengths, so many are kept for HARQ.
MOST_KEPT = 4


class Attempt(NamedTuple):
    score: float
    track: Track
    slots: int


class Reader:
    """Tries one candidate's hypotheses, likeliest first."""

    def __init__(self, residual: Residual, decoder: Decoder, cell: Cell, most_slots: float) -> None:
        self._residual, self._decoder, self._most_slots = residual, decoder, most_slots
        self._cell = cell
        self.attempts: list[Attempt] = []

    @property
    def best(self) -> Attempt:
        """The nearest miss, or else the likeliest hypothesis."""
        nearest = max(self.attempts, key=lambda each: each.score)
        return nearest if nearest.score > NEAR_MISS_SCORE else self.attempts[0]

    def likeliest(self) -> Iterator[tuple[Track, SoftBurst]]:
        """Of the failed attempts: the nearest miss, the best start to its end, then the first."""
        if not self.attempts:
            return
        best = self.best.track
        near = [each for each in self.attempts if each.score > NEAR_MISS_SCORE]
        ends = [slots for slots in self.lengths(best) if slots <= best.slots]
        order = [
            *((each.track, each.slots) for each in sorted(near, key=lambda each: -each.score)[:1]),
            *((best, slots) for slots in sorted(ends, key=best.llr)[-1:]),
            *((each.track, each.slots) for each in self.attempts),
        ]
        for track, slots in list(dict.fromkeys(order))[:MOST_KEPT]:
            llrs = track.soft_bits(self._residual, slots, 1)
            yield track, SoftBurst(track.sync, llrs, tuple(track.pauses))

    def decode(
        self, syncs: list[tuple[float, Sync]], allowed: float, thorough: bool
    ) -> Waiting[tuple[Track, Block] | None]:
        """The likeliest starts and ends; then, if `thorough`, the best start at other lengths."""
        residual = self._residual
        # A start is followed only when its turn comes, and its ends then join the queue.
        queue = [(cost, index, 0) for index, (cost, _) in enumerate(syncs)]
        tracks = {}
        while queue and len(self.attempts) < allowed:
            cost, index, slots = heapq.heappop(queue)
            if not slots:
                track = tracks[index] = Track(syncs[index][1])
                for behind, end in (
                    yield from lengths.likeliest(residual, track, self.lengths(track))
                ):
                    heapq.heappush(queue, (cost + behind, index, end))
            elif block := self.attempt(tracks[index], slots):
                return tracks[index], block
        if not self.attempts:
            return None
        best = self.best
        if found := self.with_feedback(best):
            return found
        if not thorough:
            return None
        first = self.attempts[0]
        # In a fast fade, the frequency's next alias may be as likely.
        rival = next((each for each in self.attempts if each.track is not best.track), None)
        if rival and rival.track.sync.allocation[1] == 1 and (found := self.with_feedback(rival)):
            return found
        for attempt in (first,) if best.track is first.track else (best, first):
            if block := (yield from self._other_lengths(attempt)):
                return attempt.track, block
        return None if self.best is best else self.with_feedback(self.best)

    def _other_lengths(self, attempt: Attempt) -> Waiting[Block | None]:
        """Shortest first: the burst may be one of an unbroken series, or go on through a fade."""
        residual, track = self._residual, attempt.track
        done = {each.slots for each in self.attempts if each.track is track}
        # One channel estimate serves all the shorter lengths, up to where another device begins.
        steady = track.soft_bits(residual, track.first_jump(residual, attempt.slots), 1)
        for slots in self.lengths(track):
            if not (yield from lengths.could_help(residual, track, slots)):
                break
            yield from lengths.follow(residual, track, slots, False)
            llrs = steady[:slots] if slots <= len(steady) else None
            if slots not in done and (block := self.attempt(track, slots, llrs=llrs)):
                return block
        return None

    def whole_grant(self, track: Track, block: Block) -> Waiting[Grant]:
        """The first slots of many grants are alike: see how long the block's bits go on."""
        grant, sync = block.grant, track.sync
        unit = grant.slots_per_unit
        yield from lengths.follow(self._residual, track, grant.slots + unit, False)
        before, last, after = (track.llr(grant.slots + step) for step in (-unit, 0, unit))
        stops = after - last < -END_SPAN / 2 * unit and last - before > unit
        if stops:
            return grant
        grants = sorted(self._decoder.relatives(grant), key=lambda each: each.slots)
        # Slots that hold 18 dB of data tell the bits from noise, and four units outlast a fade.
        look = round(60 * sync.noise / (sync.signal * 6 * grant.tones)) + 4 * unit
        while True:
            horizon = min(max(grants[0].slots, grant.slots) * 9 // 8 + look, grants[-1].slots)
            yield from lengths.follow(self._residual, track, horizon, False)
            llrs = track.soft_bits(self._residual, horizon, 1)
            scores = burst_llrs(block, grants, llrs)
            least = max(scores) - LONGER_GRANT_MARGIN
            grants = [each for each, score in zip(grants, scores, strict=True) if score > least]
            if grants[0].slots < horizon or grants[-1].slots <= horizon:
                return grants[0]

    def lengths(self, track: Track) -> list[int]:
        enough = lengths.sufficient(track, self._decoder.lengths(track.sync.allocation[1]))
        return [slots for slots in enough if slots <= self._most_slots]

    def attempt(
        self, track: Track, slots: int, rounds: int = 1, llrs: Llrs | None = None
    ) -> Block | None:
        llrs = track.soft_bits(self._residual, slots, rounds) if llrs is None else llrs
        soft = SoftBurst(track.sync, llrs, tuple(track.pauses))
        block, score = self._decoder.decode(soft, self._cell, rounds > 1 or not self.attempts)
        self.attempts.append(Attempt(score, track, slots))
        return block

    def with_feedback(self, attempt: Attempt) -> tuple[Track, Block] | None:
        """Soft decisions better the channel estimate, and recover what LTE's prefixes hid."""
        block = self.attempt(attempt.track, attempt.slots, FEEDBACK_ROUNDS)
        return (attempt.track, block) if block else None
