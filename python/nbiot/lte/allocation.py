# SPDX-License-Identifier: GPL-3.0-or-later
"""The tones that a burst may use, and the DMRS that it would carry."""

from functools import lru_cache
from typing import Any

import numpy as np

from .. import npusch
from .._kernels import lte as kernels
from ..errors import InputError
from ..npusch import Cell, Grant
from ..npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS
from .settings import DEFAULT_MAX_CFO_HZ, Wanted
from .types import RATE

_DECIMATION = npusch.SAMPLE_RATE // RATE


class Allocation:
    """A spacing, a number of tones and their place. Lengths are in samples of baseband."""

    def __init__(self, grant: Grant) -> None:
        self.grant = grant
        self.tones = grant.tones
        self.unit_slots = grant.slots_per_unit
        self.slot_size = grant.numerology.slot_samples // _DECIMATION
        self.bandwidth_hz = grant.tones * grant.spacing_hz
        self.centre_hz = grant.numerology.frequency_hz(grant.subcarrier + (grant.tones - 1) / 2)

    def duration(self, slots: int) -> int:
        """Pauses included."""
        return self.grant.numerology.slot_start(slots - 1) // _DECIMATION + self.slot_size


def allocations(wanted: Wanted) -> dict[tuple[int, int, int], Allocation]:
    """By spacing, tones and subcarrier: all that the hint allows and that have a DMRS."""
    found = {}
    for grant in wanted.hint.allocations():
        try:
            wanted.cell.require_dmrs(grant.tones)
        except InputError:
            continue
        found[grant.spacing_hz, grant.tones, grant.subcarrier] = Allocation(grant)
    return found


def band_plan(wanted: Wanted) -> Any:
    """What the detector kernel is to look for."""
    shapes = [
        (spacing_hz == 3750, subcarrier, _dmrs(spacing_hz, tones, wanted.cell))
        for spacing_hz, tones, subcarrier in allocations(wanted)
    ]
    return kernels.BandPlan(
        shapes, DEFAULT_MAX_CFO_HZ if wanted.max_cfo_hz is None else wanted.max_cfo_hz
    )


@lru_cache(maxsize=10)
def _dmrs(spacing_hz: int, tones: int, cell: Cell) -> Any:
    """For a start in each slot of the frame, up to where it repeats."""
    shape = Grant(spacing_hz=spacing_hz, tones=tones)
    phases = shape.numerology.slots_per_frame if cell.group_hopping else 1
    longest = shape.slots_per_unit * RESOURCE_UNIT_COUNTS[-1] * REPETITION_COUNTS[-1]
    grants = (Grant(spacing_hz=spacing_hz, tones=tones, slot=slot) for slot in range(phases))
    slots = longest if tones == 1 else phases
    return kernels.Dmrs(np.stack([npusch.dmrs(grant, cell, slots) for grant in grants]))
