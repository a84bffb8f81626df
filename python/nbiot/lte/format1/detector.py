# SPDX-License-Identifier: GPL-3.0-or-later
"""The DMRS detector's table of integration lengths, and the bursts that it looks for."""

from functools import cache, lru_cache

import numpy as np

from ... import npusch
from ..._kernels.lte import Detector, Dmrs, SearchSpace
from ...errors import InputError
from ...npusch import Cell, Grant, GrantHint
from ...npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS
from ..carrier_offset import Tuning
from ..identity.dmrs_settings import PERIOD_SLOTS
from ..thresholds import GATE, HOPPING_GATE, LONG_TONE_GATE, LOUD_GATE
from ..types import Samples

# A gate's LLR, and whether it is of an onset or only of a level above the noise.
_ONSET, _SURE_ONSET, _LOUD, _ALWAYS = (
    (GATE, True),
    (LONG_TONE_GATE, True),
    (LOUD_GATE, False),
    (0.0, False),
)
# For each of `NPUSCH_TIERS`: the spacing, the tones, the gate, and the slots added up coherently.
# The lengths double from one resource unit, so a burst's first run holds most of what it needs.
_TABLE: tuple[list[tuple[int, int, tuple[float, bool], tuple[int, ...]]], ...] = (
    [
        (15000, 12, _ONSET, (2, 4, 8, 16)),
        (15000, 6, _ONSET, (4, 8, 16)),
        (15000, 3, _ONSET, (8, 16, 32)),
        (15000, 1, _ONSET, (16, 32)),
        (3750, 1, _ONSET, (16,)),
    ],
    [
        (15000, 12, _ONSET, (32, 64, 128)),
        (15000, 6, _ONSET, (32, 64, 128)),
        (15000, 3, _ONSET, (64, 128)),
        # Half a resource unit is for a fast fade.
        (15000, 1, _SURE_ONSET, (8, 64, 128)),
        (3750, 1, _ONSET, (8, 32)),
        # What precedes a burst on its tones, or LTE's unsteady emissions, may hide its onset.
        (15000, 6, _LOUD, (4, 8)),
        (15000, 3, _LOUD, (8, 16)),
        (15000, 1, _LOUD, (16, 32)),
        # After a pause in the first unit, the rest has the DMRS of a burst that began in silence.
        (3750, 1, _LOUD, (32,)),
    ],
    [
        # The faintest bursts of several tones do not show by their power.
        (15000, 12, _ALWAYS, (256,)),
        (15000, 6, _ALWAYS, (256,)),
        (15000, 3, _ALWAYS, (512,)),
        (15000, 1, _SURE_ONSET, (256, 512)),
        (3750, 1, _SURE_ONSET, (64, 128)),
    ],
)
# In slots, by spacing. No longer run will come to find a burst that these leave in doubt.
LONGEST_RUNS = {15000: 256, 3750: 128}


@lru_cache(maxsize=32)
def search_space(cell: Cell, hint: GrantHint, tuning: Tuning) -> SearchSpace:
    allocations = []
    for grant in hint.allocations():
        try:
            pilots = _dmrs(grant.spacing_hz, grant.tones, cell)
        except InputError:
            continue  # The cell's settings give no DMRS for these tones.
        allocations.append((grant.spacing_hz, grant.subcarrier, pilots))
    bits = 0 if hint.mcs is None else 1 if hint.mcs < 2 else 2
    return SearchSpace(allocations, bits, *tuning)


@lru_cache(maxsize=64)
def detector(cell: Cell, hint: GrantHint, tuning: Tuning, tier: int) -> Detector:
    """Only the first tier pulls in."""
    if tier and tuning.pull_in_hz:
        return detector(cell, hint, tuning._replace(pull_in_hz=0.0), tier)
    # Group hopping makes a scan twenty times as costly.
    always = (HOPPING_GATE, True) if cell.group_hopping else _ALWAYS
    table = [
        (spacing_hz, tones, slots, *(always if gate == _ALWAYS else gate))
        for spacing_hz, tones, gate, lengths in _TABLE[tier]
        for slots in lengths
    ]
    return Detector(search_space(cell, hint, tuning), table)


@lru_cache(maxsize=8)
def onset_detector(hint: GrantHint, tuning: Tuning) -> Detector:
    """For rises in power that last a resource unit, in any cell."""
    table = [
        (spacing_hz, tones, lengths[0], *_ONSET) for spacing_hz, tones, _, lengths in _TABLE[0]
    ]
    return Detector(search_space(Cell(), hint, tuning), table)


@lru_cache(maxsize=32)
def _dmrs(spacing_hz: int, tones: int, cell: Cell) -> Dmrs:
    """For a start in each slot of the frame, up to where it repeats."""
    shape = Grant(spacing_hz=spacing_hz, tones=tones)
    phases = shape.numerology.slots_per_frame if cell.group_hopping else 1
    grants = (Grant(spacing_hz=spacing_hz, tones=tones, slot=slot) for slot in range(phases))
    slots = PERIOD_SLOTS if tones == 1 else phases
    opening = np.stack([npusch.dmrs(grant, cell, slots) for grant in grants])
    if tones > 1:
        return Dmrs(opening)
    common = _common_dmrs()
    return Dmrs((np.sign((opening / common[0]).real)[:, None] * common).reshape(phases, -1, 1))


@cache
def _common_dmrs() -> Samples:
    """Of the longest single tone, in periods. A cell's differs by signs that repeat in each."""
    longest = Grant(
        tones=1, resource_units=RESOURCE_UNIT_COUNTS[-1], repetitions=REPETITION_COUNTS[-1]
    )
    return npusch.dmrs(longest, Cell()).reshape(-1, PERIOD_SLOTS, 1)
