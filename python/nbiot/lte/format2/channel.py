# SPDX-License-Identifier: GPL-3.0-or-later
"""From a rise in power to an acknowledgement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..._kernels import lte_format2 as kernels
from ..._kernels.lte import Claim, Residual
from ...npusch.format2 import SLOTS_PER_REPETITION, SUBCARRIERS, overlay_indices
from ...npusch.numerology import NUMEROLOGIES
from ..carrier_offset import CarrierOffset, Tuning
from ..identity.directory import Directory
from ..stages import NPUSCH_TIERS, Candidate, Control, Outcome, Tier, Waiting
from ..types import RATE, SLOT
from .pilots import SIGNS, follow, is_followed
from .tone import Tone

# By tier and spacing, the slots of the runs. With its margins, a run takes up twice its rows.
_RUNS = (
    {15000: (4, 8, 16, 32), 3750: (4, 8)},
    {15000: (64,), 3750: (16,)},
    {15000: (128, 256), 3750: (32, 64)},
)
# The error of a faint run's frequency.
_SLACK_HZ = 200.0
# Of the baseband, less a tone.
_EDGE_HZ = RATE / 2 - 15e3
# For each rise in power that the detector examines. Noise has about 30 a second.
_FALSE_ALARMS_A_RISE = 1e-7
# For each symbol and antenna: a fit to 0.88 of the power. One wrong symbol of 28 leaves 0.86, and
# format 1 gets all right for one of 20 devices once in 10⁵ bursts.
_EXACT_NATS = 2.1


@dataclass(frozen=True, eq=False)
class Sighting(Candidate):
    """The first slots of a tone with format 2's DMRS."""

    silence_cycles: float

    def trace_fields(self) -> dict[str, Any]:
        return {"channel": "format2"}


class Format2:
    """A `Channel` for the acknowledgements of any cell. It only reads the directory."""

    tiers: Sequence[Tier] = NPUSCH_TIERS

    def __init__(self, directory: Directory, offset: CarrierOffset) -> None:
        self._directory, self._offset = directory, offset

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> list[Sighting]:
        tuning = self._offset.edge_tuning(end * SLOT)
        spacing_hz = self._directory.settings.hint.spacing_hz
        detector = _detector(self._cell_ids(), spacing_hz, tuning, tier)
        return [
            Sighting(where, llr, kernels.LEAST_LLR, silence_cycles)
            for where, llr, silence_cycles in detector.detect(residual, first, end, claims)
            if tuning.pull_in_hz
            or abs(self._place(where.centre_hz, where.spacing_hz)[1])
            < tuning.max_cfo_hz + _SLACK_HZ
        ]

    def receive(self, residual: Residual, seen: Sighting, earliest: float) -> Waiting[Outcome]:
        where, spacing_hz = seen.where, seen.where.spacing_hz
        tone = Tone(spacing_hz, where.start, where.centre_hz, seen.silence_cycles)
        run_slots = round((where.end - where.start) / tone.slot)
        pilots = yield from follow(residual, tone, run_slots, self._cell_ids())
        sender = pilots.identify({each: self._directory.rntis(each) for each, _ in pilots.origins})
        reading = sender.nack
        bit = reading.demodulate(residual, 0, 0)
        reading.drop_srs()
        if spacing_hz == 3750:
            reading.retune_within_slots(residual)
        genuine = reading.score() - sender.choices > _threshold(reading.slots)
        if genuine and reading.is_short:
            exact = reading.score() > _EXACT_NATS * reading.symbols.size
            genuine = (exact and sender.rnti is not None) or reading.ends(residual)
            if not genuine and sender.rnti is not None and sender.cell_id is not None:
                genuine = yield from is_followed(residual, pilots, sender.cell_id)
        if not genuine:
            return Outcome(None, None, 1)
        replica = reading.remodulate(residual)
        where = replica.where
        ack = None if sender.rnti is None else bit
        burst = Control(
            where,
            replica.sync.noise,
            "ack",
            where.centre_hz,
            self._place(where.centre_hz, spacing_hz)[0],
            1 << ((reading.slots - 1) // SLOTS_PER_REPETITION).bit_length(),
            {"ack": ack, "rnti": sender.rnti, "cell_id": sender.cell_id},
            allowed=tuple(SUBCARRIERS[spacing_hz]),
            provisional=ack is None,
        )
        return Outcome(burst, replica, 1)

    def _cell_ids(self) -> tuple[int, ...]:
        return tuple(sorted(cell.cell_id for cell in self._directory.cells))

    def _place(self, frequency_hz: float, spacing_hz: int) -> tuple[int, float]:
        """The nearest subcarrier that an acknowledgement may have, and the distance from it."""
        tones = SUBCARRIERS[spacing_hz]
        above_hz = frequency_hz - self._offset.cfo_hz - NUMEROLOGIES[spacing_hz].frequency_hz(0)
        nearest = min(max(round(above_hz / spacing_hz), tones[0]), tones[-1])
        return nearest, above_hz - nearest * spacing_hz


def _threshold(slots: int) -> float:
    """From a rise's hypotheses: its starts, 14 timings in each, and 16 frequencies a slot."""
    return math.log((slots / 2 + 2) * 14 * 16 * slots / _FALSE_ALARMS_A_RISE)


@lru_cache(maxsize=32)
def _detector(
    cell_ids: tuple[int, ...], only_spacing_hz: int | None, tuning: Tuning, tier: int
) -> kernels.Detector:
    reach_hz = tuning.max_cfo_hz + _SLACK_HZ
    low_hz, high_hz = tuning.cfo_hz - reach_hz, tuning.cfo_hz + reach_hz
    if tuning.pull_in_hz:
        low_hz, high_hz = min(low_hz, -tuning.pull_in_hz), max(high_hz, tuning.pull_in_hz)
    searches = []
    for spacing_hz, lengths in _RUNS[tier].items():
        if only_spacing_hz in (None, spacing_hz):
            nominal_hz, tones = NUMEROLOGIES[spacing_hz].frequency_hz, SUBCARRIERS[spacing_hz]
            cells = [(each % 16, overlay_indices(each, spacing_hz).tolist()) for each in cell_ids]
            lowest_hz, highest_hz = nominal_hz(tones[0]) + low_hz, nominal_hz(tones[-1]) + high_hz
            band_hz = max(lowest_hz, -_EDGE_HZ), min(highest_hz, _EDGE_HZ)
            searches.append((spacing_hz, *band_hz, lengths, cells))
    return kernels.Detector(tuning.cfo_hz, searches, SIGNS)
