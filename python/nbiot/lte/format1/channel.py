# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to a burst: where it starts and ends, and what it carries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import lte as kernels
from ..._kernels.lte import Claim, Footprint, Residual, SearchSpace, Sync, Track, synchronise
from ...npusch import Cell, GrantHint
from ...npusch.tables import SLOTS_PER_UNIT
from ..budget import Budget
from ..carrier_offset import CarrierOffset
from ..identity.directory import Directory
from ..load import Load
from ..stages import NPUSCH_TIERS, Candidate, Decoded, NeedSamples, Outcome, Tier, Waiting
from ..thresholds import (
    ATTEMPTS_A_NAT,
    ATTEMPTS_A_SLOT,
    BLIND_SNR,
    DOUBTFUL_RUNS,
    EFFORT,
    FRUGAL_ATTEMPTS,
    HARQ_EFFORT,
    LEAST_ATTEMPTS,
    MOST_ATTEMPTS,
    OFF_TIME_PENALTY,
    PATIENT_SNR,
    SPARE_HARQ_SEARCHES,
    SURE_LLR,
)
from ..types import SLOT
from . import lengths
from .alias import better_alias
from .combining import Transmission
from .decoder import Block, Decoder, bits_sent
from .detector import LONGEST_RUNS, detector, search_space
from .effort import Effort
from .extent import Extent
from .false_alarms import FalseAlarms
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

    keeps_its_tones = True

    def trace_fields(self) -> dict[str, Any]:
        sync = self.pilots.sync
        return {
            "channel": "format1",
            "subcarrier": sync.allocation[2],
            "snr_db": round(10 * math.log10(sync.signal / sync.noise + 1e-30), 1),
            "onset_score": round(self.pilots.onset_llr, 1),
        }


class _Trial(NamedTuple):
    """A run that is being received.

    Attributes:
        syncs: Its burst's possible starts, each after its cost in nats.
        sure: Whether it is no false alarm.
        reader: Makes the attempts on it alone, and `joined` those with parts beyond a pause.
    """

    run: Run
    space: SearchSpace
    syncs: list[tuple[float, Sync]]
    sure: bool
    reader: Reader
    joined: Reader

    @property
    def strong(self) -> bool:
        return self.sure and _is_strong(self.syncs[0][1])


class Format1:
    """A `Channel` for the directory's cells."""

    tiers: Sequence[Tier] = NPUSCH_TIERS

    def __init__(self, directory: Directory, offset: CarrierOffset, load: Load) -> None:
        self._load = load
        self._directory, self._offset, self._hint = directory, offset, directory.settings.hint
        self._decoder, self._harq = Decoder(directory), HarqBuffer()
        self._recent, self._effort = Recent(), Effort(*EFFORT)
        self._false_alarms = FalseAlarms()
        # A block's first transmissions always search in vain, and must not starve its last.
        self._harq_effort = Effort(*HARQ_EFFORT)
        self._spare_searches = Budget(*SPARE_HARQ_SEARCHES)

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> list[Run]:
        cells = self._directory.cells
        runs = [
            run
            for cell in cells
            for run in self._runs(residual, cell, self._hint, tier, first, end, claims)
            if self._false_alarms.passes(run)
        ]
        return first_parts_first(sorted(runs, key=lambda run: -run.llr) if len(cells) > 1 else runs)

    def runs_at(self, residual: Residual, cell: Cell, onset: Footprint) -> list[Run]:
        """The strongest run of this shape that begins about here, in a cell that may be unknown."""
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
        frames = None
        if self._directory.cells == [cell]:
            frames = self._decoder.clock.frames(
                (first - self.tiers[tier].longest) * SLOT, end * SLOT
            )
        found = detector(cell, hint, tuning, tier).detect(residual, first, end, claims, frames)
        return [Run(each.where, each.llr, each.threshold, each, cell) for each in found]

    def receive(self, residual: Residual, run: Run, earliest: float) -> Waiting[Outcome]:
        """By itself; or else with its parts beyond a pause; or else with earlier transmissions."""
        trial = yield from self._synchronise(residual, run, earliest)
        if trial is None:
            self._false_alarms.count(run)
            return Outcome(None, None, 0)
        thorough = self._effort.refill(run.where.start) > 0 or trial.strong
        thorough &= not self._load.overload
        reader, scorings = trial.reader, self._decoder.scorings
        found = yield from reader.decode(trial.syncs, _attempts(run, thorough), thorough)
        at_once = found is not None and len(reader.attempts) <= FRUGAL_ATTEMPTS + 1
        # A part that ends in a pause may be too short for any attempt.
        track = reader.best.track if reader.attempts else Track(trial.syncs[0][1])
        yield from lengths.follow(residual, track, 1, False)
        used: list[Transmission] = []
        if amended := self._recent.reopen(residual, *(found or (track, None))):
            found = amended
        elif found:
            found = yield from self._without_pull_in(residual, run, *found)
            found = (yield from from_first_part(residual, run.cell, trial.joined, *found)) or found
        else:
            failure = yield from _failure(residual, trial)
            if thorough:
                found = yield from rejoin(
                    residual, run, trial.space, trial.joined, track, trial.syncs, failure
                )
                self._effort.spend(self._decoder.scorings - scorings + 2)
            if found is None:
                found, used = self._combine(trial, failure.genuine)
            if found is None:
                if not trial.sure:
                    self._false_alarms.count(run)
                return failure._replace(retry=used[-1].where if used else None)
        if not (at_once or trial.strong):
            self._effort.reward()
        return (yield from self._deliver(residual, trial, *found, used, amended is not None))

    def _synchronise(self, residual: Residual, run: Run, earliest: float) -> Waiting[_Trial | None]:
        pilots = run.pilots
        if not residual.holds(pilots.needs):
            yield NeedSamples(pilots.needs)
        # A block since the run was detected may have shown the carrier's frequency.
        space = search_space(run.cell, self._hint, self._offset.sync_tuning(run.where.end))
        syncs = synchronise(residual, space, pilots, earliest)
        if syncs and self._decoder.is_timed(best := syncs[0][1]):
            # Only a strong burst may prove the clock wrong.
            start_of, penalty = self._decoder.clock.start_of, OFF_TIME_PENALTY
            ranked = [
                (cost + penalty * (not due), sync)
                for cost, sync in syncs
                if (due := start_of(sync)) or _is_strong(best)
            ]
            syncs = sorted(ranked, key=itemgetter(0))
        if not syncs:
            return None
        doubtful_slots = DOUBTFUL_RUNS * pilots.sync.slots
        sure = run.llr > SURE_LLR or pilots.sync.slots >= LONGEST_RUNS[run.where.spacing_hz]
        if not sure:
            # A fast fade spoils a long run, but not the slots' own evidence.
            probe = Track(syncs[0][1])
            yield from lengths.follow(residual, probe, doubtful_slots, True)
            sure = probe.llr(probe.likeliest_slots) > 3 * SURE_LLR
        reader = Reader(residual, self._decoder, run.cell, math.inf if sure else doubtful_slots)
        return _Trial(
            run, space, syncs, sure, reader, Reader(residual, self._decoder, run.cell, math.inf)
        )

    def _without_pull_in(
        self, residual: Residual, run: Run, track: Track, block: Block
    ) -> Waiting[tuple[Track, Block]]:
        near = self._offset.tuning(track.sync.start)._replace(pull_in_hz=0.0)
        if abs(track.sync.cfo_hz - near.cfo_hz) <= near.max_cfo_hz:
            return track, block
        space = search_space(run.cell, self._hint, near)
        return (yield from better_alias(residual, space, run.pilots, track, block))

    def _combine(
        self, trial: _Trial, genuine: bool
    ) -> tuple[tuple[Track, Block] | None, list[Transmission]]:
        """HARQ: the block and its transmissions. Only those, if this one is not the last."""
        cell = trial.run.cell
        # A DMRS that is only guessed at may fit at a wrong timing.
        if cell not in self._directory.cells:
            return None, []
        in_turn = zip_longest(
            trial.reader.likeliest(), islice(trial.joined.likeliest(), MOST_KEPT // 2)
        )
        if not (likeliest := [each for pair in in_turn for each in pair if each]):
            return None, []
        tracks, softs = zip(*likeliest, strict=True)
        own = transmission_of(softs, self._decoder, cell.cell_id, trial.sure)
        effort, sums = self._harq_effort, self._harq.sums
        # Half the budget is kept for the bursts that are no false alarms.
        left = effort.refill(trial.run.where.start) - effort.size / 2 * (not trial.sure)
        # A strong burst gets one search anyway, unless more signal cannot be what it lacks.
        sync = trial.syncs[0][1]
        earned = trial.strong and sync.signal < PATIENT_SNR * sync.noise
        if earned and left <= 0 and not genuine:
            earned = self._spare_searches.refill(trial.run.where.start) >= 1
            self._spare_searches.left -= earned
        most = max(left, earned) * (not self._load.overload)
        combined = self._harq.add(own, self._directory.rntis(cell.cell_id), most)
        effort.spend(self._harq.sums - sums)
        if not combined:
            return None, []
        effort.reward()
        found = tracks[combined.reading.rank], combined.block
        return found if combined.transmissions[-1] is own else None, combined.transmissions

    def _deliver(
        self,
        residual: Residual,
        trial: _Trial,
        track: Track,
        block: Block,
        used: list[Transmission],
        amended: bool,
    ) -> Waiting[Outcome]:
        """Follow the block to its burst's end, and learn from it."""
        directory, cell = self._directory, trial.run.cell
        extent = Extent(
            residual, cell, self._decoder.relatives, track, block, directory.settings.prompt
        )
        track, grant = yield from extent.follow(trial.reader.whole_grant)
        yield from lengths.follow(residual, track, grant.slots, False)
        llrs = track.soft_bits(residual, grant.slots, 1)
        hard = (llrs < 0).view(np.uint8)
        coded_bits = hard.reshape(-1, grant.identical_copies, 2 * hard.shape[1])[:, 0].ravel()
        replica = track.remodulate(residual, bits_sent(block, grant))
        where, sync = replica.where, replica.sync
        self._offset.see_block(sync.cfo_hz, grant, where.end)
        if not amended:
            directory.hear(block.identity, grant, cell, track.sync.frame_slot)
        if _is_strong(sync):
            self._decoder.clock.hear(grant, where.start)
        self._recent.add(extent, replica)
        self._harq.release(where, used)
        decoded = Decoded(
            where,
            sync.noise,
            grant,
            block.payload,
            coded_bits,
            block.identity.cell_id,
            directory.wants(block.identity),
            len(used) or 1,
            replica.parts,
            llrs,
        )
        return Outcome(decoded, replica, len(trial.reader.attempts))


def _attempts(run: Run, thorough: bool) -> float:
    most = max(MOST_ATTEMPTS, ATTEMPTS_A_SLOT * run.pilots.sync.slots)
    by_score = LEAST_ATTEMPTS + ATTEMPTS_A_NAT * (run.llr - run.threshold)
    return min(by_score, most if thorough else FRUGAL_ATTEMPTS)


def _failure(residual: Residual, trial: _Trial) -> Waiting[Outcome]:
    attempts = len(trial.reader.attempts)
    if not (trial.sure and attempts):
        return Outcome(None, None, attempts)
    failed, replica = yield from describe(residual, trial.reader.best.track, trial.run.pilots)
    return Outcome(failed, replica, attempts)


def _is_strong(sync: Sync) -> bool:
    """Whether a burst is so strong that it needs no frame clock, and may set it."""
    return sync.signal > BLIND_SNR * sync.noise
