# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to a burst: where it starts and ends, and what it carries."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import lte as kernels
from ..._kernels.lte import Claim, Footprint, Residual, SearchSpace, Sync, Track, synchronise
from ...npusch import Cell, Grant, GrantHint
from ...npusch.tables import SLOTS_PER_UNIT
from ..carrier_offset import CarrierOffset
from ..identity.directory import Directory
from ..stages import Candidate, Decoded, Llrs, NeedSamples, Outcome, SoftBurst, Tier, Waiting
from ..thresholds import (
    ATTEMPTS_A_NAT,
    ATTEMPTS_A_SLOT,
    DOUBTFUL_RUNS,
    END_SPAN,
    LEAST_ATTEMPTS,
    LONGER_GRANT_MARGIN,
    MOST_ATTEMPTS,
    NEAR_MISS_SCORE,
    SURE_LLR,
)
from ..types import SLOT
from . import lengths
from .decoder import Block, Decoder, bits_sent, burst_llr
from .detector import LONGEST_RUNS, TIERS, detector, search_space
from .extent import Extent
from .harq import HarqBuffer, transmission_of
from .recent import Recent, first_parts_first
from .rejoin import rejoin
from .undecoded import describe

FEEDBACK_ROUNDS = 5
# Of a failed burst's starts, frequencies and lengths, so many are kept for HARQ.
_MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class Run(Candidate):
    """Slots that have a cell's DMRS."""

    pilots: kernels.Candidate
    cell: Cell
    space: SearchSpace

    def trace_fields(self) -> dict[str, Any]:
        sync = self.pilots.sync
        return {
            "channel": "format1",
            "subcarrier": sync.allocation[2],
            "snr_db": round(10 * math.log10(sync.signal / sync.noise + 1e-30), 1),
            "onset_score": round(self.pilots.onset_llr, 1),
        }


class Format1:
    """A `Channel` for the directory's cells."""

    tiers: Sequence[Tier] = TIERS

    def __init__(self, directory: Directory, offset: CarrierOffset) -> None:
        self._directory, self._offset, self._hint = directory, offset, directory.settings.hint
        self._decoder, self._harq = Decoder(directory), HarqBuffer()
        self._recent = Recent()

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> list[Run]:
        cells = self._directory.cells
        runs = [
            run
            for cell in cells
            for run in self._runs(residual, cell, self._hint, tier, first, end, claims)
        ]
        return first_parts_first(sorted(runs, key=lambda run: -run.llr) if len(cells) > 1 else runs)

    def runs_at(self, residual: Residual, cell: Cell, onset: Footprint) -> list[Run]:
        """The strongest run of this shape that begins about here, under any cell's DMRS."""
        hint = replace(self._hint, spacing_hz=onset.spacing_hz, tones=onset.tones)
        rows = SLOTS_PER_UNIT[onset.tones] * 15000 // onset.spacing_hz
        end, margin = int(onset.start // SLOT) + rows, max(rows // 2, 4)
        runs = self._runs(residual, cell, hint, 0, end - margin, end + margin, [])
        return [run for run in runs if run.where.power_in(onset, 1, 0) > 0][:1]

    def _runs(
        self,
        residual: Residual,
        cell: Cell,
        hint: GrantHint,
        tier: int,
        first: int,
        end: int,
        claims: list[Claim],
    ) -> list[Run]:
        tuning = self._offset.tuning(end * SLOT)
        wider = self._offset.sync_tuning(end * SLOT)
        return [
            Run(each.where, each.llr, each.threshold, each, cell, search_space(cell, hint, wider))
            for each in detector(cell, hint, tuning, tier).detect(residual, first, end, claims)
        ]

    def receive(self, residual: Residual, run: Run, earliest: float) -> Waiting[Outcome]:
        candidate = run.pilots
        if not residual.holds(candidate.needs):
            yield NeedSamples(candidate.needs)
        syncs = synchronise(residual, run.space, candidate, earliest)
        sure = (
            candidate.llr > SURE_LLR
            or candidate.sync.slots >= LONGEST_RUNS[candidate.sync.allocation[0]]
        )
        if not sure and syncs:
            # A fast fade spoils a long run, but not the slots' own evidence.
            probe = Track(syncs[0][1])
            yield from lengths.follow(residual, probe, DOUBTFUL_RUNS * candidate.sync.slots, True)
            sure = probe.llr(probe.likeliest_slots) > 3 * SURE_LLR
        reader = _Reader(
            residual,
            self._decoder,
            run.cell,
            math.inf if sure else DOUBTFUL_RUNS * candidate.sync.slots,
        )
        allowed = LEAST_ATTEMPTS + ATTEMPTS_A_NAT * (candidate.llr - candidate.threshold)
        most = max(MOST_ATTEMPTS, ATTEMPTS_A_SLOT * candidate.sync.slots)
        found = yield from reader.decode(syncs, min(allowed, most))
        if not syncs:
            return Outcome(None, None, 0)
        used = []
        # A part that ends in a pause may be too short for any attempt.
        track = reader.best.track if reader.attempts else Track(syncs[0][1])
        yield from lengths.follow(residual, track, 1, False)
        amended = self._recent.reopen(residual, *(found or (track, None)))
        found = amended or found
        if found is None:
            failure = Outcome(None, None, len(reader.attempts))
            if sure and reader.attempts:
                failed, replica = yield from describe(residual, reader.best.track, candidate)
                failure = failure._replace(burst=failed, replica=replica)
            joined = _Reader(residual, self._decoder, run.cell, math.inf)
            found = yield from rejoin(residual, run, joined, track, syncs, failure)
        if found is None:
            # A DMRS that is only guessed at may fit at a wrong timing.
            if run.cell not in self._directory.cells:
                return failure
            in_turn = zip_longest(reader.likeliest(), islice(joined.likeliest(), _MOST_KEPT // 2))
            if not (likeliest := [each for pair in in_turn for each in pair if each]):
                return failure
            tracks, softs = zip(*likeliest, strict=True)
            cell_id = run.cell.cell_id
            own = transmission_of(softs, self._decoder, cell_id, sure)
            if not (combined := self._harq.add(own, self._directory.rntis(cell_id))):
                return failure
            if (used := combined.transmissions)[-1] is not own:
                return failure._replace(retry=used[-1].where)
            found = tracks[combined.reading.rank], combined.block
        track, block = found
        extent = Extent(residual, run.cell, self._decoder.relatives, track, block)
        track, grant = yield from extent.follow(reader.whole_grant)
        yield from lengths.follow(residual, track, grant.slots, False)
        hard = (track.soft_bits(residual, grant.slots, 1) < 0).view(np.uint8)
        coded_bits = hard.reshape(-1, grant.identical_copies, 2 * hard.shape[1])[:, 0].ravel()
        replica = track.remodulate(residual, bits_sent(block, grant))
        where, sync = replica.where, replica.sync
        self._offset.see_block(sync.cfo_hz, grant, where.end)
        identity, wanted = block.identity, self._directory.wants(block.identity)
        if not amended:
            self._directory.hear(identity, grant, run.cell, track.sync.frame_slot)
        self._recent.add(extent, replica)
        self._harq.release(where, used)
        decoded = Decoded(
            where,
            sync.noise,
            grant,
            block.payload,
            coded_bits,
            identity.cell_id,
            wanted,
            len(used) or 1,
            replica.parts,
        )
        return Outcome(decoded, replica, len(reader.attempts))


class _Attempt(NamedTuple):
    score: float
    track: Track
    slots: int


class _Reader:
    """Tries one candidate's hypotheses, likeliest first."""

    def __init__(self, residual: Residual, decoder: Decoder, cell: Cell, most_slots: float) -> None:
        self._residual, self._decoder, self._most_slots = residual, decoder, most_slots
        self._cell = cell
        self.attempts: list[_Attempt] = []

    @property
    def best(self) -> _Attempt:
        """The nearest miss, or else the likeliest hypothesis."""
        nearest = max(self.attempts, key=lambda each: each.score)
        return nearest if nearest.score > NEAR_MISS_SCORE else self.attempts[0]

    def likeliest(self) -> Iterator[tuple[Track, SoftBurst]]:
        """Of the failed attempts: the nearest miss, the best start to its end, then the first."""
        if not self.attempts:
            return
        best = self.best.track
        near = [each for each in self.attempts if each.score > NEAR_MISS_SCORE]
        ends = [slots for slots in self._lengths(best) if slots <= best.slots]
        order = [
            *((each.track, each.slots) for each in sorted(near, key=lambda each: -each.score)[:1]),
            *((best, slots) for slots in sorted(ends, key=best.llr)[-1:]),
            *((each.track, each.slots) for each in self.attempts),
        ]
        for track, slots in list(dict.fromkeys(order))[:_MOST_KEPT]:
            llrs = track.soft_bits(self._residual, slots, 1)
            yield track, SoftBurst(track.sync, llrs, tuple(track.pauses))

    def decode(
        self, syncs: list[tuple[float, Sync]], allowed: float
    ) -> Waiting[tuple[Track, Block] | None]:
        """The likeliest starts and ends; then the best start at every length that could help."""
        residual = self._residual
        # A start is followed only when its turn comes, and its ends then join the queue.
        queue = [(cost, index, 0) for index, (cost, _) in enumerate(syncs)]
        tracks = {}
        while queue and len(self.attempts) < allowed:
            cost, index, slots = heapq.heappop(queue)
            if not slots:
                track = tracks[index] = Track(syncs[index][1])
                for behind, end in (
                    yield from lengths.likeliest(residual, track, self._lengths(track))
                ):
                    heapq.heappush(queue, (cost + behind, index, end))
            elif block := self._attempt(tracks[index], slots):
                return tracks[index], block
        if not self.attempts:
            return None
        best = self.best
        if found := self._with_feedback(best):
            return found
        first = self.attempts[0]
        # In a fast fade, the frequency's next alias may be as likely.
        rival = next((each for each in self.attempts if each.track is not best.track), None)
        if rival and rival.track.sync.allocation[1] == 1 and (found := self._with_feedback(rival)):
            return found
        for attempt in (first,) if best.track is first.track else (best, first):
            if block := (yield from self._other_lengths(attempt)):
                return attempt.track, block
        return None if self.best is best else self._with_feedback(self.best)

    def _other_lengths(self, attempt: _Attempt) -> Waiting[Block | None]:
        """Shortest first: the burst may be one of an unbroken series, or go on through a fade."""
        residual, track = self._residual, attempt.track
        done = {each.slots for each in self.attempts if each.track is track}
        # One channel estimate serves all the shorter lengths, up to where another device begins.
        steady = track.soft_bits(residual, lengths.first_jump(residual, track, attempt.slots), 1)
        for slots in self._lengths(track):
            if not (yield from lengths.could_help(residual, track, slots)):
                break
            yield from lengths.follow(residual, track, slots, False)
            llrs = steady[:slots] if slots <= len(steady) else None
            if slots not in done and (block := self._attempt(track, slots, llrs=llrs)):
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
            scores = [burst_llr(block, each, llrs) for each in grants]
            least = max(scores) - LONGER_GRANT_MARGIN
            grants = [each for each, score in zip(grants, scores, strict=True) if score > least]
            if grants[0].slots < horizon or grants[-1].slots <= horizon:
                return grants[0]

    def _lengths(self, track: Track) -> list[int]:
        enough = lengths.sufficient(track, self._decoder.lengths(track.sync.allocation[1]))
        return [slots for slots in enough if slots <= self._most_slots]

    def _attempt(
        self, track: Track, slots: int, rounds: int = 1, llrs: Llrs | None = None
    ) -> Block | None:
        llrs = track.soft_bits(self._residual, slots, rounds) if llrs is None else llrs
        block, score = self._decoder.decode(
            SoftBurst(track.sync, llrs, tuple(track.pauses)), self._cell
        )
        self.attempts.append(_Attempt(score, track, slots))
        return block

    def _with_feedback(self, attempt: _Attempt) -> tuple[Track, Block] | None:
        """Soft decisions better the channel estimate, and recover what LTE's prefixes hid."""
        block = self._attempt(attempt.track, attempt.slots, FEEDBACK_ROUNDS)
        return (attempt.track, block) if block else None
