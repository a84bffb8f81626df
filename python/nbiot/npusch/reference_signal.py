# SPDX-License-Identifier: GPL-3.0-or-later
"""The demodulation reference signal (TS 36.211, 10.1.4.1)."""

import numpy as np
from numpy.typing import NDArray

from .grant import Cell, Grant
from .sequences import gold
from .tables import CYCLIC_SHIFTS, DMRS_PHASES

_SINGLE_TONE_SEED = 35
_WALSH = np.array(
    [[(-1) ** (row & column).bit_count() for column in range(16)] for row in range(16)]
)


def dmrs(grant: Grant, cell: Cell, slots: int | None = None) -> NDArray[np.complex64]:
    """The DMRS of a burst's first slots (all by default), shape (slots, tones).

    It depends only on the grant's spacing and tones and, with group hopping, its first slot
    and its pauses. A single tone's is given before the rotation.
    """
    cell.require_dmrs(grant.tones)
    slot = np.arange(grant.slots if slots is None else slots)
    sequence = sequence_numbers(grant, cell, slot.size)
    if grant.tones == 1:
        signs = (1.0 - 2 * gold(_SINGLE_TONE_SEED, slot.size)) * _WALSH[sequence, slot % 16]
        return (signs[:, None] * np.exp(1j * np.pi / 4)).astype(np.complex64)
    shifts = CYCLIC_SHIFTS.get(grant.tones)
    shift = shifts[cell.cyclic_shift_for(grant.tones)] if shifts else 0
    phases = np.array(DMRS_PHASES[grant.tones]) / 4 + np.arange(grant.tones) * shift / 3
    return np.exp(1j * np.pi * phases).astype(np.complex64)[sequence]


def sequence_count(tones: int) -> int:
    return len(_WALSH if tones == 1 else DMRS_PHASES[tones])


def group_hops(seed: int, slots: int) -> NDArray[np.int64]:
    """A byte of the Gold sequence for each of a frame's slots, its first bit lowest."""
    return np.packbits(gold(seed, 8 * slots), bitorder="little").astype(np.int64)


def sequence_numbers(grant: Grant, cell: Cell, slots: int) -> NDArray[np.int64]:
    """u in each of the burst's first slots."""
    count, slot = sequence_count(grant.tones), np.arange(slots)
    if not cell.group_hopping:
        signalled = cell.base_sequence_for(grant.tones)
        return np.full(slot.size, cell.cell_id % count if signalled is None else signalled)
    slots_per_frame = grant.numerology.slots_per_frame
    hops = group_hops(cell.cell_id // count, slots_per_frame)
    deciding = slot - slot % grant.slots_per_unit if grant.tones == 1 else slot
    deciding = deciding + grant.waited(deciding)
    return (hops[(grant.slot + deciding) % slots_per_frame] + cell.cell_id + cell.delta_ss) % count
