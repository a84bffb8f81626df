# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to a burst: where it starts and ends, and what it carries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from ..._kernels import lte as kernels
from ..._kernels.lte import Claim, Footprint, Residual, SearchSpace, Sync, Track, synchronise
from ...npusch import Cell, GrantHint
from ...npusch.tables import SLOTS_PER_UNIT
from ..carrier_offset import CarrierOffset
from ..identity.directory import Directory
from ..stages import Candidate, Decoded, NeedSamples, Outcome, Tier, Waiting
from ..thresholds import (
    ATTEMPTS_A_NAT,
    ATTEMPTS_A_SLOT,
    BLIND_SNR,
    DOUBTFUL_RUNS,
    FRUGAL_ATTEMPTS,
    LEAST_ATTEMPTS,
    MOST_ATTEMPTS,
    SUMS_AN_ATTEMPT,
    SURE_LLR,
)
from ..types import SLOT
from . import lengths
from .decoder import Decoder, bits_sent
from .detector import LONGEST_RUNS, TIERS, detector, search_space
from .effort import Effort
from .extent import Extent
from .harq import HarqBuffer, transmission_of
from .reader import MOST_KEPT, Reader
from .recent import Recent, first_parts_first
from .rejoin import from_first_part, rejoin
from .undecoded import describe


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
        self._recent, self._effort = Recent(), Effort()
        # A block's first transmissions always search in vain, and must not starve its last.
        self._harq_effort = Effort()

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
        if syncs and self._decoder.is_timed(sync := syncs[0][1]) and not _is_plain(sync):
            syncs = [each for each in syncs if self._decoder.clock.start_of(each[1])]
        sure = (
            candidate.llr > SURE_LLR
            or candidate.sync.slots >= LONGEST_RUNS[candidate.sync.allocation[0]]
        )
        if not sure and syncs:
            # A fast fade spoils a long run, but not the slots' own evidence.
            probe = Track(syncs[0][1])
            yield from lengths.follow(residual, probe, DOUBTFUL_RUNS * candidate.sync.slots, True)
            sure = probe.llr(probe.likeliest_slots) > 3 * SURE_LLR
        reader = Reader(
            residual,
            self._decoder,
            run.cell,
            math.inf if sure else DOUBTFUL_RUNS * candidate.sync.slots,
        )
        allowed = LEAST_ATTEMPTS + ATTEMPTS_A_NAT * (candidate.llr - candidate.threshold)
        most = max(MOST_ATTEMPTS, ATTEMPTS_A_SLOT * candidate.sync.slots)
        if not syncs:
            return Outcome(None, None, 0)
        plain = sure and _is_plain(syncs[0][1])
        thorough = self._effort.allows(run.where.start) or plain
        allowed = min(allowed, most if thorough else FRUGAL_ATTEMPTS)
        scorings = self._decoder.scorings
        found = yield from reader.decode(syncs, allowed, thorough)
        at_once = found is not None and len(reader.attempts) <= FRUGAL_ATTEMPTS + 1
        used = []
        # A part that ends in a pause may be too short for any attempt.
        track = reader.best.track if reader.attempts else Track(syncs[0][1])
        yield from lengths.follow(residual, track, 1, False)
        amended = self._recent.reopen(residual, *(found or (track, None)))
        joined = Reader(residual, self._decoder, run.cell, math.inf)
        if found and not amended:
            found = (yield from from_first_part(residual, run.cell, joined, *found)) or found
        found = amended or found
        if found is None:
            failure = Outcome(None, None, len(reader.attempts))
            if sure and reader.attempts:
                failed, replica = yield from describe(residual, reader.best.track, candidate)
                failure = failure._replace(burst=failed, replica=replica)
            if thorough:
                found = yield from rejoin(residual, run, joined, track, syncs, failure)
                self._effort.spend(self._decoder.scorings - scorings + 2)
        if found is None:
            # A DMRS that is only guessed at may fit at a wrong timing.
            if run.cell not in self._directory.cells:
                return failure
            in_turn = zip_longest(reader.likeliest(), islice(joined.likeliest(), MOST_KEPT // 2))
            if not (likeliest := [each for pair in in_turn for each in pair if each]):
                return failure
            tracks, softs = zip(*likeliest, strict=True)
            cell_id = run.cell.cell_id
            own = transmission_of(softs, self._decoder, cell_id, sure)
            self._harq_effort.allows(run.where.start)
            sums, most = self._harq.sums, max(self._harq_effort.left, plain) * SUMS_AN_ATTEMPT
            combined = self._harq.add(own, self._directory.rntis(cell_id), most)
            self._harq_effort.spend((self._harq.sums - sums) / SUMS_AN_ATTEMPT)
            if not combined:
                return failure
            self._harq_effort.reward()
            if (used := combined.transmissions)[-1] is not own:
                return failure._replace(retry=used[-1].where)
            found = tracks[combined.reading.rank], combined.block
        if not (at_once or plain):
            self._effort.reward()
        track, block = found
        extent = Extent(
            residual,
            run.cell,
            self._decoder.relatives,
            track,
            block,
            self._directory.settings.prompt,
        )
        track, grant = yield from extent.follow(reader.whole_grant)
        yield from lengths.follow(residual, track, grant.slots, False)
        llrs = track.soft_bits(residual, grant.slots, 1)
        hard = (llrs < 0).view(np.uint8)
        coded_bits = hard.reshape(-1, grant.identical_copies, 2 * hard.shape[1])[:, 0].ravel()
        replica = track.remodulate(residual, bits_sent(block, grant))
        where, sync = replica.where, replica.sync
        self._offset.see_block(sync.cfo_hz, grant, where.end)
        identity, wanted = block.identity, self._directory.wants(block.identity)
        if not amended:
            self._directory.hear(identity, grant, run.cell, track.sync.frame_slot)
        if _is_plain(sync):
            self._decoder.clock.hear(grant, where.start)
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
            llrs,
        )
        return Outcome(decoded, replica, len(reader.attempts))


def _is_plain(sync: Sync) -> bool:
    """Whether a burst is so strong that it needs no frame clock, and may set it."""
    return sync.signal > BLIND_SNR * sync.noise
