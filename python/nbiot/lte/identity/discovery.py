# SPDX-License-Identifier: GPL-3.0-or-later
"""Format 1 in cells whose DMRS is not known yet.

A strong burst that the known cells do not explain has its DMRS read blind. It is then received as
if a cell with that DMRS had been given, and its scrambling tells the true one.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._kernels.lte import Claim, Footprint, Residual
from ...npusch.tables import SLOTS_PER_UNIT, TONE_COUNTS
from ..carrier_offset import CarrierOffset
from ..format1 import Format1, Run
from ..format1.detector import onset_detector
from ..load import Load
from ..stages import Candidate, Decoded, Failed, NeedSamples, Outcome, Tier, Waiting
from ..thresholds import BLIND_SNR, SURE_LLR
from ..types import SLOT, slot_size
from .blind_dmrs import likely_cells, samples_needed
from .burst_shape import shapes
from .directory import Directory
from .dmrs_settings import leaves_open
from .readings import BlindReadings

_TIER = Tier(longest=64, step=256, lag=64, in_order=False)
# In samples: rises that begin this close together are taken for one.
_SAME_ONSET = 3 * SLOT
# The latest rises that were read.
_REMEMBERED = 80


@dataclass(frozen=True, eq=False)
class Onset(Candidate):
    """A strong rise in power."""

    keeps_its_tones = True

    def trace_fields(self) -> dict[str, Any]:
        return {"channel": "unknown"}


class Discovery:
    """A `Channel` around format 1's, with one more tier for what that leaves."""

    def __init__(
        self, directory: Directory, offset: CarrierOffset, readings: BlindReadings, load: Load
    ) -> None:
        self._directory, self._offset = directory, offset
        self._format1 = Format1(directory, offset, load)
        self._cell_hint = directory.settings.cell
        self._open = frozenset(each for each in TONE_COUNTS if leaves_open(self._cell_hint, each))
        self.tiers: Sequence[Tier] = (*self._format1.tiers, *[_TIER] * bool(self._open))
        self._readings = readings
        self._read: deque[Footprint] = deque(maxlen=_REMEMBERED)

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> Sequence[Run | Onset]:
        if tier < len(self._format1.tiers):
            return self._format1.detect(residual, tier, first, end, claims)
        if not self._affords(end * SLOT):
            return []
        return self._onsets(residual, first, end, claims)

    def receive(
        self, residual: Residual, candidate: Run | Onset, earliest: float
    ) -> Waiting[Outcome]:
        if isinstance(candidate, Onset):
            # Those before it may have lowered the bar.
            if not self._readings.admits(residual, candidate.where):
                return Outcome(None, None, 0)
            return (yield from self._discover(residual, candidate, earliest))
        outcome = yield from self._format1.receive(residual, candidate, earliest)
        burst = outcome.burst
        if not isinstance(burst, Failed):
            return outcome
        # Another DMRS may pass for the cell's, and the burst would then be claimed or spoilt.
        where = burst.where
        settled = outcome.replica and self._directory.confirms(where.spacing_hz, where.tones)
        if settled or where.power < BLIND_SNR * burst.noise * where.tones or self._was_read(where):
            return outcome
        unit = SLOTS_PER_UNIT[where.tones] * slot_size(where.spacing_hz)
        first = Footprint(
            where.start,
            where.start + unit,
            where.centre_hz,
            where.tones,
            where.spacing_hz,
            where.power,
        )
        onset = Onset(first, SURE_LLR, SURE_LLR)
        found = yield from self._discover(residual, onset, earliest)
        return found if found.burst else outcome

    def _was_read(self, where: Footprint) -> bool:
        """Whether a rise of about this power was read here."""
        return any(
            abs(each.start - where.start) <= _SAME_ONSET and where.power < 2 * each.power
            for each in self._read
        )

    def _affords(self, time: float) -> bool:
        if self._directory.has_heard:
            self._readings.tighten()
        return self._readings.refill(time) >= 1

    def _onsets(self, residual: Residual, first: int, end: int, claims: list[Claim]) -> list[Onset]:
        detector = onset_detector(self._directory.settings.hint, self._offset.tuning(end * SLOT))
        onsets: list[Onset] = []
        seen = set()
        for where in detector.strong_onsets(residual, first, end, claims):
            # One rise shows in many bands of a width.
            if (rise := (where.start, where.tones)) in seen:
                continue
            seen.add(rise)
            apart = all(abs(each.where.start - where.start) > _SAME_ONSET for each in onsets)
            if apart and not self._was_read(where) and self._readings.admits(residual, where):
                onsets.append(Onset(where, SURE_LLR, SURE_LLR))
        return sorted(onsets, key=lambda each: each.where.start)

    def _discover(self, residual: Residual, onset: Onset, earliest: float) -> Waiting[Outcome]:
        attempts, changes = 0, self._directory.cell_changes
        self._read.append(onset.where)
        if not self._affords(onset.where.start):
            return Outcome(None, None, 0)
        # Finding the shapes costs about a tenth of reading one.
        self._readings.left -= 0.1
        if not residual.holds(until := int(onset.where.end) + 32 * SLOT):
            yield NeedSamples(until)
        hint, tuning = self._directory.settings.hint, self._offset.tuning(onset.where.start)
        for where in shapes(residual, onset.where, hint, tuning, self._readings.least_snr):
            if where.tones not in self._open:
                break
            self._readings.left -= 1
            if not residual.holds(until := samples_needed(where)):
                yield NeedSamples(until)
            for cell in likely_cells(residual, where, self._cell_hint):
                for run in self._format1.runs_at(residual, cell, where):
                    outcome = yield from self._format1.receive(residual, run, earliest)
                    attempts += outcome.attempts
                    if isinstance(outcome.burst, Decoded):
                        self._readings.left += self._directory.cell_changes > changes
                        return outcome._replace(attempts=attempts)
        return Outcome(None, None, attempts)
