# SPDX-License-Identifier: GPL-3.0-or-later
"""The codes, passes and scrambling sequences that a burst of a given length may have."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ..._kernels.lte import Codes, SeedSolver
from ...npusch import Grant, codeword
from ...npusch.grant import CRC_BITS
from ...npusch.numerology import NUMEROLOGIES
from ...npusch.pauses import Pauses, waited
from ...npusch.tables import REPETITION_COUNTS, SLOTS_PER_UNIT
from ..stages import Llrs

# Two frames' subframes, each of which scrambles differently.
SUBFRAMES = 20
# In bits: 10 resource units of several tones.
_LONGEST_CODEWORD = 2880
# Redundancy version 2 is nearly all parity, and above this rate never decodes by itself.
_HIGHEST_PARITY_RATE = 0.8


@dataclass(frozen=True)
class Schemes:
    """The MCSs and redundancy versions of one size of codeword, as the kernels take them."""

    grants: list[Grant]
    bits: int

    @cached_property
    def each_size(self) -> list[int]:
        return [grant.tbs for grant in self.grants]

    @cached_property
    def sizes(self) -> frozenset[int]:
        return frozenset(self.each_size)

    @cached_property
    def codes(self) -> Codes:
        return Codes(self.bits, self._layouts())

    @cached_property
    def solver(self) -> SeedSolver:
        return SeedSolver(self.bits, self._layouts())

    def _layouts(self) -> list[tuple[int, NDArray[np.uint16]]]:
        return [(grant.tbs + CRC_BITS, codeword.positions(grant)) for grant in self.grants]


@lru_cache(maxsize=256)
def schemes_of(
    tones: int, bits: int, units: int, mcs: int | None, rv: int | None, one_pass: bool = False
) -> Schemes:
    possible = range(14) if tones > 1 else range(2) if bits == 1 else range(2, 11)
    grants = [
        Grant(tones=tones, mcs=each, resource_units=units, rv=version)
        for version in (0, 1)
        for each in possible
        if mcs in (None, each) and rv in (None, version)
    ]
    if one_pass:
        grants = [each for each in grants if not each.rv or each.code_rate < _HIGHEST_PARITY_RATE]
    return Schemes(grants, 6 * SLOTS_PER_UNIT[tones] * units * tones * bits)


@lru_cache(maxsize=128)
def scrambling_sequences(rnti: int, cell_id: int) -> NDArray[np.uint32]:
    """For each bit of a codeword, its scrambling in each of the subframes, the first lowest."""
    grants = (Grant(rnti=rnti, frame=n // 10, slot=n % 10 * 2) for n in range(SUBFRAMES))
    bits = [npusch.gold(grant.scrambling_seed(cell_id, 0), _LONGEST_CODEWORD) for grant in grants]
    return ((1 << np.arange(SUBFRAMES)) @ np.array(bits)).astype(np.uint32)


@lru_cache(maxsize=512)
def start_subframes(
    spacing_hz: int,
    pass_slots: int,
    passes: int,
    frame: int | None,
    slot: int | None,
    pauses: Pauses = (),
) -> tuple[list[tuple[int, int]], NDArray[np.uint8]]:
    """The frames and slots at which a burst may start, and each pass's subframe after them."""
    per_frame = NUMEROLOGIES[spacing_hz].slots_per_frame
    slots = range(0, per_frame, 1 + per_frame // 20) if slot is None else (slot,)
    starts = [(f, s) for f in ((0, 1) if frame is None else (frame,)) for s in slots]
    firsts = np.resize([f * per_frame + s for f, s in starts], SUBFRAMES)
    sent = pass_slots * np.arange(passes)[:, None]
    frames, within = np.divmod(firsts + sent + waited(pauses, sent), per_frame)
    return starts, (frames % 2 * 10 + within // 2).astype(np.uint8)


class Opening(NamedTuple):
    """The first passes of a burst of these repetitions or more, and each subframe's copies."""

    repetitions: int
    copies: int
    passes: int


def openings_of(tones: int, allowed: Sequence[int]) -> list[Opening]:
    """The first 2ⁿ passes of each burst that is allowed, each once."""
    found: dict[tuple[int, int], Opening] = {}
    for grant in (Grant(tones=tones, repetitions=count) for count in allowed):
        copies = grant.identical_copies
        for passes in (count for count in REPETITION_COUNTS if count <= grant.passes):
            # Half of a burst of 4 repetitions is seldom all that can be had.
            if passes > 1 or copies != 2:
                found.setdefault((copies, passes), Opening(grant.repetitions, copies, passes))
    return list(found.values())


def passes_of(llrs: Llrs, copies: int, passes: int) -> Llrs:
    """Add up the copies of each subframe. Shape (passes, E)."""
    if copies > 1:
        llrs = llrs.reshape(-1, copies, 2 * llrs.shape[1]).sum(axis=1)
    return llrs.reshape(passes, -1)
