# SPDX-License-Identifier: GPL-3.0-or-later
"""From the DMRS sequences that were seen to the settings of a cell that would send them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...npusch import Cell, Grant
from ...npusch.reference_signal import group_hops, sequence_count, sequence_numbers
from ...npusch.tables import CYCLIC_SHIFTS, DMRS_PHASES
from ..config import CellHint
from ..types import Reals

# The hops repeat with the frame, and so after five of a single tone's resource units.
PERIOD_SLOTS = 80


class Observation(NamedTuple):
    """A decoded burst's DMRS: the sequence u in each of its first slots, and the cyclic shift."""

    grant: Grant
    sequences: tuple[int, ...]
    shift: int


def observe(grant: Grant, cell: Cell, frame_slot: int) -> Observation:
    """Of a burst that has the DMRS which this cell sends from this slot of a frame on."""
    moved = replace(grant, slot=frame_slot % grant.numerology.slots_per_frame)
    sequences = sequence_numbers(moved, cell, min(grant.slots, PERIOD_SLOTS))
    shift = cell.cyclic_shift_for(grant.tones) if grant.tones in CYCLIC_SHIFTS else 0
    return Observation(grant, tuple(sequences.tolist()), shift)


def explain(hint: CellHint, cell_id: int, seen: Sequence[Observation]) -> Cell:
    """The plainest settings that fit the last observation, and the most of the others."""

    def fits(cell: Cell, each: Observation) -> bool:
        # At 3.75 kHz, scrambling does not tell a slot from its neighbour.
        slot = each.grant.slot
        slots = {slot, slot ^ 1} if each.grant.spacing_hz == 3750 and slot < 4 else {slot}
        return any(observe(each.grant, cell, first) == each for first in slots)

    def merit(cell: Cell) -> tuple[bool, int]:
        return fits(cell, seen[-1]), sum(fits(cell, each) for each in seen)

    cells = []
    for cell in _variants(hint, cell_id):
        fitted = cell
        for each in seen:
            fitted = _signalling(hint, fitted, each.grant.tones, each.sequences[0], each.shift)
        cells.append(fitted)
    return max(cells, key=merit)


def likeliest_cell(
    hint: CellHint, shape: Grant, llrs: Reals, data_llr: float
) -> tuple[float, Cell]:
    """A cell whose DMRS fits a burst best, and its LLR less that of the hypotheses tried.

    Its id and hopping offset are only one choice of many that send the same.

    Args:
        shape: Gives the spacing and the tones.
        llrs: Shape (steps, cyclic shifts, sequences). A step is a slot, or a single tone's
            resource unit.
        data_llr: Of the rest of the burst, whatever its DMRS.
    """

    def merit(totals: Reals) -> float:
        # In noise each of the terms is exponential, so this bounds the tail of their sum.
        terms = len(llrs) + (data_llr > 0)
        mean = max((float(totals.max()) + data_llr) / terms, 1.0)
        return (
            terms * (mean - 1) - (terms - 1) * math.log(mean) - math.log(np.isfinite(totals).sum())
        )

    tones, count = shape.tones, sequence_count(shape.tones)
    given = hint.cell(0)
    if hint.cyclic_shift is not None and tones in CYCLIC_SHIFTS:
        allowed = np.arange(llrs.shape[1]) == given.cyclic_shift_for(tones)
        llrs = np.where(allowed[:, None], llrs, -math.inf)
    cell_ids = range(504) if hint.cell_id is None else (hint.cell_id,)
    found = []
    if not hint.group_hopping:
        totals = llrs.sum(axis=0)
        fixed = given.base_sequence_for(tones)
        if tones == 1 and hint.cell_id is not None:
            fixed = hint.cell_id % count
        if fixed is not None:
            totals = np.where(np.arange(count) == fixed, totals, -math.inf)
        shift, sequence = map(int, np.unravel_index(totals.argmax(), totals.shape))
        cell = _signalling(hint, hint.cell(sequence), tones, sequence, shift)
        found.append((merit(totals), cell))
    if hint.group_hopping is not False:
        deltas = range(30) if hint.delta_ss is None else (hint.delta_ss,)
        choices, paths = _hopping_paths(cell_ids, deltas, shape.spacing_hz, tones, len(llrs))
        totals = sum(step.take(path, axis=1) for step, path in zip(llrs, paths, strict=True))
        shift, choice, _ = map(int, np.unravel_index(totals.argmax(), totals.shape))
        cell_id, delta_ss = choices[choice]
        cell = replace(hint.cell(cell_id), group_hopping=True, delta_ss=delta_ss)
        found.append((merit(totals), _signalling(hint, cell, tones, 0, shift)))
    return max(found, key=lambda each: each[0])


def leaves_open(hint: CellHint, tones: int) -> bool:
    """Whether more than one DMRS is possible on so many tones."""
    if hint.cell_id is None or hint.group_hopping is None:
        return True
    if tones in CYCLIC_SHIFTS and hint.cyclic_shift is None:
        return True
    if hint.group_hopping:
        return hint.delta_ss is None
    return tones > 1 and hint.cell(0).base_sequence_for(tones) is None


def _variants(hint: CellHint, cell_id: int) -> Iterator[Cell]:
    cell = hint.cell(cell_id)
    if not hint.group_hopping:
        yield cell
    if hint.group_hopping is not False:
        for delta_ss in range(30) if hint.delta_ss is None else (hint.delta_ss,):
            yield replace(cell, group_hopping=True, delta_ss=delta_ss)


def _signalling(hint: CellHint, cell: Cell, tones: int, sequence: int, shift: int) -> Cell:
    """The cell with this base sequence and shift for these tones, as far as the hint allows."""
    if tones in CYCLIC_SHIFTS and hint.cyclic_shift is None and shift:
        shifts = [shift if each == tones else cell.cyclic_shift_for(each) for each in CYCLIC_SHIFTS]
        cell = replace(cell, cyclic_shift=shifts)
    signalled = tones > 1 and not cell.group_hopping
    usual = sequence == cell.cell_id % sequence_count(tones)
    if signalled and not usual and cell.base_sequence_for(tones) is None:
        bases = [
            sequence if each == tones else cell.base_sequence_for(each) for each in DMRS_PHASES
        ]
        cell = replace(cell, base_sequence=bases)
    return cell


@lru_cache(maxsize=32)
def _hopping_paths(
    cell_ids: Sequence[int], deltas: Sequence[int], spacing_hz: int, tones: int, steps: int
) -> tuple[list[tuple[int, int]], NDArray[np.uint8]]:
    """Cell ids and offsets that hop differently; and u, of shape (steps, those, first slots)."""
    shape = Grant(spacing_hz=spacing_hz, tones=tones)
    count, per_frame = sequence_count(tones), shape.numerology.slots_per_frame
    if len(deltas) >= count:
        # Any cell of a group then gives every offset.
        cell_ids, deltas = cell_ids[::count], deltas[:count]
    kinds = {
        (each // count, (each + delta) % count): (each, delta)
        for each, delta in product(cell_ids, deltas)
    }
    firsts = np.arange(0, per_frame, 1 + per_frame // 20)
    slots = firsts + np.arange(steps)[:, None] * (shape.slots_per_unit if tones == 1 else 1)
    groups, offsets = np.array(list(kinds)).T
    hops = np.array([group_hops(group, per_frame) for group in range(groups.max() + 1)])
    paths = ((hops[groups] + offsets[:, None]) % count)[:, slots % per_frame].swapaxes(0, 1)
    return list(kinds.values()), np.ascontiguousarray(paths, np.uint8)
