# SPDX-License-Identifier: GPL-3.0-or-later
"""The tones that a burst may use, and the DMRS that it would carry."""

from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .. import npusch
from .._kernels import lte as kernels
from ..errors import InputError
from ..npusch import Cell, Grant
from .baseband import RATE, Samples
from .settings import Wanted

_DECIMATION = npusch.SAMPLE_RATE // RATE


class Allocation:
    """A spacing, a number of tones and their place. Lengths are in samples of baseband."""

    def __init__(self, grant: Grant, cell: Cell) -> None:
        numerology = grant.numerology
        self.grant, self.cell = grant, cell
        self.tones = grant.tones
        self.narrow = grant.spacing_hz == 3750
        self.unit_slots = grant.slots_per_unit
        self.slot_size = numerology.slot_samples // _DECIMATION
        self.fft_size = numerology.fft_size // _DECIMATION
        self.pilot_symbol = numerology.dmrs_symbol
        self.data_symbols = np.array(numerology.data_symbols)
        self.first_tone_hz = numerology.frequency_hz(grant.subcarrier)
        self.bandwidth_hz = grant.tones * grant.spacing_hz
        self.centre_hz = self.first_tone_hz + (self.bandwidth_hz - grant.spacing_hz) / 2
        # Where the pilot's prefix ends.
        self.pilot_offset = numerology.symbol_starts[self.pilot_symbol] / _DECIMATION
        # A single tone's phase runs on from slot to slot, but not while it is silent.
        sounding = (numerology.symbol_starts[-1] + numerology.fft_size) / npusch.SAMPLE_RATE
        self.slot_turns = self.first_tone_hz * sounding if grant.tones == 1 else 0.0

    def slot_start(self, slot: int) -> int:
        """From the burst's start, pauses included."""
        return self.grant.numerology.slot_start(slot) // _DECIMATION

    def duration(self, slots: int) -> int:
        return self.slot_start(slots - 1) + self.slot_size

    def layout(self, start: float, slots: int, cfo_hz: float) -> Any:
        return kernels.SymbolLayout(
            start, slots, self.narrow, self.tones, self.first_tone_hz / RATE, cfo_hz / RATE
        )

    def pilots(self, frame_slot: int, first: int, end: int) -> Samples:
        """Of these slots of a burst that began in this slot of a frame, shape (slots, tones)."""
        frame_slot = frame_slot % self.grant.numerology.slots_per_frame * self.cell.group_hopping
        longer = max(256, 1 << end.bit_length())
        return _pilots(self.grant.spacing_hz, self.tones, self.cell, frame_slot, longer)[first:end]


def allocations(wanted: Wanted) -> list[Allocation]:
    """All that the hint allows and for which the cell has a DMRS."""
    found = []
    for grant in wanted.hint.allocations():
        try:
            wanted.cell.require_dmrs(grant.tones)
        except InputError:
            continue
        found.append(Allocation(grant, wanted.cell))
    return found


@lru_cache(maxsize=256)
def rotation(bits_per_symbol: float, slots: int) -> Samples:
    """A single tone's turn of every other symbol, from an even slot, shape (slots, 7, 1)."""
    odd = np.arange(7 * slots).reshape(slots, 7, 1) % 2
    return np.exp(0.5j * np.pi / bits_per_symbol * odd).astype(np.complex64)


@cache
def dft(tones: int) -> Samples:
    """Chips times this matrix are tones. It is unitary and symmetric."""
    return np.fft.fft(np.eye(tones), norm="ortho").astype(np.complex64)


@lru_cache(maxsize=128)
def _pilots(spacing_hz: int, tones: int, cell: Cell, frame_slot: int, slots: int) -> Samples:
    grant = replace(Grant(spacing_hz=spacing_hz, tones=tones), slot=frame_slot)
    return npusch.dmrs(grant, cell, slots)
