# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a block that has decoded through its burst's pauses, by its own bits.

Evidence is the LLR, in bits, of soft bits being the block's rather than random. A unit is that of
`pauses`.
"""

import math
import operator
from collections.abc import Callable, Iterable

import numpy as np

from ..._kernels.lte import Residual, Sync, Track
from ...npusch import Cell, Grant
from ...npusch.pauses import NPRACH_LENGTHS_MS, NPRACH_SUBFRAMES, PausedGrant, Pauses, with_pauses
from ...npusch.tables import REPETITION_COUNTS
from ..stages import Llrs, Waiting
from ..thresholds import CONTINUATION_PROOF, STOP_DEVIATIONS, STOP_EVIDENCE
from ..types import RATE, Reals, slot_size
from . import lengths, pauses
from .decoder import Block, first_bits
from .pauses import LONGEST_MS, SHORT_MS

# A record waits for the detector's second tier until 104 ms after its start, less a window of 8.
_UNHURRIED_MS = 96
# No retransmission comes sooner (TS 36.213, 16.5.1), and many come just then.
_TURNAROUND_MS = 12
# NPRACH lasts 5.6 ms or more.
_SHORTEST_PAUSE_UNITS = 5
# The first uplink gap (TS 36.211, 10.1.3.6).
_GAP_AFTER_MS = 256
_MOST_RESUMPTIONS = 16


class Extent:
    """One decoded burst.

    Attributes:
        track: With the pauses that have been found.
        grant: The shortest known to hold what has been followed.
    """

    def __init__(
        self,
        residual: Residual,
        cell: Cell,
        relatives: Callable[[Grant], Iterable[Grant]],
        track: Track,
        block: Block,
        prompt: bool,
    ) -> None:
        self._prompt = prompt
        self._residual, self._cell, self.block = residual, cell, block
        self._relatives, self._known = relatives, list[Grant]()
        self.track, self.grant = track, block.grant
        self._unit = pauses.unit_slots(track.sync)
        # In slots: as many as hold the evidence that a stop needs.
        self._window = self._unit * math.ceil(STOP_EVIDENCE / _capacity(track.sync, self._unit))

    def follow(
        self, whole_grant: Callable[[Track, Block], Waiting[Grant]]
    ) -> Waiting[tuple[Track, Grant]]:
        """Through every pause that can be found.

        Args:
            whole_grant: Finds the grant along a track.
        """
        for earlier in (yield from pauses.with_first_part(self._residual, self.track, self._cell)):
            llrs = earlier.soft_bits(self._residual, pauses.resumed_at(earlier), 1)
            if self._evidence(self.grant, (), llrs, 0).sum() > CONTINUATION_PROOF / 2:
                self.track = earlier
                break
        track = self.track
        grant = yield from whole_grant(track, paused(self.block, track))
        # What follows a pause that is not known yet may have counted against the true grant.
        if grant.slots >= self.grant.slots or not self._fits_better_than(grant):
            self.grant = grant
        yield from self._through_pauses()
        if self.track is not track:
            grant = yield from whole_grant(self.track, paused(self.block, self.track))
            if grant.slots <= pauses.resumed_at(self.track):
                grant = with_pauses(self.grant, tuple(self.track.pauses))
        self.grant = grant
        return self.track, grant

    def _fits_better_than(self, other: Grant) -> bool:
        llrs = self.track.soft_bits(self._residual, self.grant.slots, 1)
        waits = tuple(self.track.pauses)
        own, rival = (self._best_evidence(each, waits, llrs, 0) for each in (self.grant, other))
        return own > rival + CONTINUATION_PROOF

    def _through_pauses(self) -> Waiting[None]:
        fitted = pauses.resumed_at(self.track)
        while True:
            stop = yield from self._stop(fitted)
            end = stop or self.grant.slots
            if (yield from self._goes_on(end)):
                fitted = end
            elif (yield from self._resume(end, LONGEST_MS if stop else self._reach_from_end_ms())):
                fitted = pauses.resumed_at(self.track)
            elif stop:
                fitted = stop + self._window
            else:
                return

    def is_continued_by(self, later: Track, length: int, decoded: bool) -> bool:
        """Whether a track that begins so many slots after its end holds a longer grant's rest.

        Args:
            decoded: Whether that track gave the same block by itself.
        """
        stop = self.grant.slots
        if stop <= pauses.resumed_at(self.track):
            return False
        slots = min(max(later.likeliest_slots, self._unit), max(self._window, self._slots(8)))
        llrs = later.soft_bits(self._residual, min(slots, later.slots), 1)
        waits = (*self.track.pauses, (stop, length))
        longer = self._longer(stop)
        if decoded and len(llrs) < self._slots(8):
            longer = [each for each in self._known if each.slots == stop + len(llrs)]
            longer = [each for each in longer if self._begins_alike(each, stop)]
        return any(
            self._best_evidence(each, waits, llrs, stop) > CONTINUATION_PROOF
            and not is_retransmission(with_pauses(each, waits), later.stops(0), stop)
            for each in longer
        )

    def _slots(self, milliseconds: float) -> int:
        return pauses.slots_in(self.track.sync, milliseconds)

    def _evidence(self, grant: Grant, waits: Pauses, llrs: Llrs, first: int) -> Reals:
        """For each unit of the soft bits, which begin in slot ``first``."""
        grant = with_pauses(grant, waits) if waits else grant
        bits = first_bits(self.block, grant, first + len(llrs))[first:]
        agreement = 0.99 * np.tanh(llrs[: len(bits)] / 2) * (1 - 2 * bits.view(np.int8))
        evidence: Reals = np.log2(1 + agreement).reshape(len(bits) // self._unit, -1).sum(axis=1)
        return evidence

    def _best_evidence(self, grant: Grant, waits: Pauses, llrs: Llrs, first: int) -> float:
        """However soon they stop again."""
        llrs = llrs[: len(llrs) // self._unit * self._unit]
        return float(np.cumsum(self._evidence(grant, waits, llrs, first)).max()) if len(llrs) else 0

    def _stop(self, first: int) -> Waiting[int | None]:
        """Where, from this slot on and within the grant, the evidence ends abruptly."""
        track, end, unit = self.track, first, self._unit
        if not track.pauses and self.grant.slots <= min(track.slots, self._slots(_GAP_AFTER_MS)):
            sums = track.llrs[: self.grant.slots + 1 : unit].tolist()
            if all(map(operator.lt, sums, sums[1:])):
                return None  # A pause would have left a unit empty.
        while end < self.grant.slots:
            step = max(8 * self._window, 128, end - first)
            end = min(max(track.slots, end + step), self.grant.slots)
            yield from lengths.follow(self._residual, track, end, False)
            llrs = track.soft_bits(self._residual, end, 1)
            for _, stop in track.stops(first)[:1]:
                if stop < end:  # What lies beyond would spoil the channel estimate before it.
                    llrs[:stop] = track.soft_bits(self._residual, stop, 1)
            llrs = llrs[first:]
            evidence = self._evidence(self.grant, tuple(track.pauses), llrs, first)
            units = _collapse(evidence, self._window // unit, unit * llrs.shape[1])
            if units is None:
                continue
            # A few units that LTE has covered hold no evidence either, but they are not silent.
            stop = first + unit * units
            lasts = end - stop >= _SHORTEST_PAUSE_UNITS * unit
            if lasts or (end == self.grant.slots and track.llr(end) < track.llr(stop) - 3):
                return stop
        return None

    def _longer(self, slots: int) -> list[Grant]:
        """The shortest of each code that has sent these first slots alike, and goes on."""
        self._known = self._known or sorted(self._relatives(self.grant), key=lambda e: e.slots)
        shortest: dict[tuple[int, ...], Grant] = {}
        for each in self._known:
            if each.slots > slots:
                shortest.setdefault(_code(each), each)
        return [each for each in shortest.values() if self._begins_alike(each, slots)]

    def _begins_alike(self, grant: Grant, slots: int) -> bool:
        # Two codes part within ten resource units.
        slots = min(slots, 11 * grant.slots_per_unit)
        waits = tuple(self.track.pauses)
        own, other = (
            first_bits(self.block, with_pauses(each, waits) if waits else each, slots)
            for each in (self.grant, grant)
        )
        return own.tobytes() == other.tobytes()

    def _goes_on(self, end: int) -> Waiting[bool]:
        """Take another grant if the bits go on under it where they end under this one."""
        track = self.track
        yield from lengths.follow(self._residual, track, end + self._unit, False)
        seen = min(track.slots, end + 2 * self._window)
        if max(track.llrs[end + 1 : seen + 1].tolist()) < track.llr(end) - 1:
            return False
        # Its channel is estimated only as far as the next stop.
        stops = track.stops(end)
        llrs = track.soft_bits(self._residual, stops[0][1] if stops else track.slots, 1)[end:seen]
        rivals = [
            (self._best_evidence(each, tuple(track.pauses), llrs, end), -each.slots, index, each)
            for index, each in enumerate(self._longer(end))
            if end == self.grant.slots or _code(each) != _code(self.grant)
        ]
        if not rivals or max(rivals)[0] < CONTINUATION_PROOF:
            return False
        self.grant = max(rivals)[-1]
        return True

    def _reach_from_end_ms(self) -> float:
        """A burst that ends with a grant seldom goes on, so its record must not wait for long."""
        track, grant = self.track, self.grant
        end = track.end_of(grant.slots)
        lasted_ms = (end - track.sync.start) * 1000 / RATE
        if grant.tones > 1 and lasted_ms < SHORT_MS and not track.pauses:
            return 0  # The detector will find the rest in time; see `Recent`.
        longest = max((length for _, length in track.pauses), default=0)
        longest_ms = longest * slot_size(grant.spacing_hz) * 1000 / RATE
        if _is_at_nprach(with_pauses(grant, tuple(track.pauses)), grant.slots):
            # An uplink gap may lie next to a pause like those that it has made.
            return longest_ms + SHORT_MS
        return 0 if self._prompt else min(_UNHURRIED_MS - lasted_ms, SHORT_MS)

    def _resume(self, stop: int, reach_ms: float) -> Waiting[bool]:
        """Find where the bits go on that ended at about this slot."""
        residual, track = self._residual, self.track
        if stop <= pauses.resumed_at(track):
            return False
        ends: pauses.Edges = [(0.0, stop)]
        if stop < self.grant.slots:
            # The slots before a pause have shared a channel estimate with it, and may seem lost.
            first = max(stop - self._window - self._unit, pauses.resumed_at(track))
            if not pauses.may_pause(track, first, stop + self._window + track.block_slots):
                return False
            ends += [
                (cost + 0.5, end)
                for cost, end in track.stops(first)
                if end != stop and end < min(stop + track.block_slots, self.grant.slots)
            ]
        for stage in pauses.stages(track.sync, reach_ms):
            options = yield from pauses.resumptions(residual, track, self._cell, ends, stage)
            if options and self.grant.tones > 1 and self._window > self._unit:
                # The bits place a weak part's start far better than its pilots do.
                best = options[0]
                near = (best.length + step * self._unit for step in (-1, 1, -2, 2))
                tried = {each.length for each in options if each.stop == best.stop}
                options[1:1] = [
                    best._replace(cost=best.cost + 2, length=length)
                    for length in near
                    if length not in tried and length > 2 * self._unit
                ]
            if options and (yield from self._take_best(options[:_MOST_RESUMPTIONS])):
                return True
        return False

    def _take_best(self, options: list[pauses.Resumption]) -> Waiting[bool]:
        first, last = min(each.stop for each in options), max(each.stop for each in options)
        longer = self._longer(first)
        # A pause that is a subframe off still fits most of a subframe's identical copies.
        copies = max((each.identical_copies for each in longer), default=1)
        end = last + max(self._window, 2 * self._unit) * min(copies, 2) + 6 * (copies - 1)
        best, chosen = -math.inf, None
        for cost, stop, length in options if longer else ():
            track = self.track.resumed(stop, length)
            yield from lengths.follow(self._residual, track, stop + 1, False)
            # Its channel is estimated only as far as the next stop.
            stops = track.stops(stop)
            seen = min(end, stops[0][1]) if stops else end
            yield from lengths.follow(self._residual, track, seen, False)
            llrs, waits = track.soft_bits(self._residual, seen, 1), tuple(track.pauses)
            for grant in longer:
                if grant.slots <= stop:
                    continue
                grant = self._covering(grant, seen)
                evidence = self._evidence(grant, waits, llrs[first:], first)
                before, after = np.split(evidence, [(stop - first) // self._unit])
                gained = np.cumsum(after).max()
                score = before.sum() + gained - cost / math.log(2)
                if gained > CONTINUATION_PROOF and score > best:
                    best, chosen = score, (track, grant, stop)
        if chosen is None:
            return False
        track, grant, stop = chosen
        grant = with_pauses(self._covering(grant, stop + 1), tuple(track.pauses))
        if stop == self.grant.slots:
            yield from lengths.follow(self._residual, track, 2 * stop + self._window, True)
            if is_retransmission(grant, track.stops(stop)):
                return False
        self.track, self.grant = track, grant
        return True

    def _covering(self, grant: Grant, slots: int) -> Grant:
        """Of this code, the shortest that has so many slots; or else the longest."""
        alike = [each for each in self._known if _code(each) == _code(grant)]
        return next((each for each in alike if each.slots >= slots), alike[-1])


def paused(block: Block, track: Track) -> Block:
    """The block, with the track's pauses in its grant."""
    waits = tuple(track.pauses)
    return block._replace(grant=with_pauses(block.grant, waits)) if waits else block


def is_retransmission(grant: PausedGrant, ends: pauses.Edges, offset: int = 0) -> bool:
    """Whether the parts beside the grant's last pause are better taken for two transmissions.

    Several tones' later passes are just what a retransmission would send. Only the time and the
    length of the pause tell them apart.

    Args:
        ends: Of the last part, if it has ended. They count from slot ``offset``.
    """
    stop, length = grant.pauses[-1]
    size = grant.slots // grant.passes
    whole = {size * count for count in REPETITION_COUNTS}
    as_nprach = length // 2 in NPRACH_LENGTHS_MS and _is_at_nprach(grant, stop)
    return (
        grant.tones > 1
        and stop in whole
        and (not ends or any(offset + end - stop in whole for _, end in ends))
        and length // 2 >= _TURNAROUND_MS
        and not (as_nprach and length // 2 > _TURNAROUND_MS + 1)
    )


def _is_at_nprach(grant: PausedGrant, slots: int) -> bool:
    """Whether so many of its slots end in a subframe in which an NPRACH resource may begin."""
    per_frame = grant.numerology.slots_per_frame
    end = grant.frame * per_frame + slots + int(grant.waited(np.array(slots - 1)))
    # One pass at 3.75 kHz shows its slot only within a pair.
    firsts = {grant.slot, grant.slot ^ (per_frame == 5 and grant.passes == 1)}
    return any((end + first) * 10 // per_frame % 20 in NPRACH_SUBFRAMES for first in firsts)


def _code(grant: Grant) -> tuple[int, ...]:
    """Of one block's grants, those that share this differ only in where they end."""
    return grant.resource_units, grant.mcs, grant.identical_copies, grant.slot


def _capacity(sync: Sync, slots: int) -> float:
    """In bits: about the evidence that so many slots hold."""
    bits, snr = sync.bits_per_symbol, sync.signal / sync.noise
    return -6 * slots * sync.allocation[1] * bits * math.expm1(-1.3 * snr / bits)


def _collapse(evidence: Reals, window: int, bits: int) -> int | None:
    """The units before the first after which the evidence falls to a sixth, beyond chance.

    A fade comes by degrees, so the level before must still be half the mean. The evidence e of a
    unit of n bits has a variance of about 2·e·(1 − e/n) / ln 2.
    """
    count = len(evidence)
    if count < 2 or evidence.min() > evidence.max() / 6:
        return None
    sums, at = np.concatenate([[0], np.cumsum(evidence)]), np.arange(1, count)
    back, ahead = np.minimum(at, window), np.minimum(count - at, max(window, _SHORTEST_PAUSE_UNITS))
    before, after = (sums[at] - sums[at - back]) / back, (sums[at + ahead] - sums[at]) / ahead
    variance = 2 / math.log(2) * np.abs(before) * np.maximum(1 - before / bits, 0.02)
    sudden = (before - after) ** 2 * ahead > STOP_DEVIATIONS**2 * variance
    found = np.flatnonzero(
        sudden & (after < before / 6) & (before > np.maximum(sums[at] / at / 2, 0))
    )
    if not len(found):
        return None
    low = max(found[0] + 1 - window, 1)
    near = np.arange(low, min(found[0] + 1 + ahead[found[0]], count))
    return int(near[np.argmax(sums[near] - near * before[found[0]] / 3)])
