# SPDX-License-Identifier: GPL-3.0-or-later
"""The sequences of LTE's uplink: DMRS, PUCCH and SRS (TS 36.211, 5.4 and 5.5)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...errors import require_choice
from ...npusch import gold
from ...npusch.tables import DMRS_PHASES
from .lte_tables import CELL_CYCLIC_SHIFTS, GRANT_CYCLIC_SHIFTS, TWO_PRB_PHASES

_SLOTS_PER_FRAME = 20


def zadoff_chu(root: int, prime: int, length: int) -> NDArray[np.complex128]:
    """exp(−jπ·q·m(m + 1)/Z), extended cyclically."""
    index = np.arange(length) % prime
    return np.exp(-1j * np.pi * (root * index * (index + 1) % (2 * prime)) / prime)


@cache
def base_sequence(group: int, length: int) -> NDArray[np.complex64]:
    """The first sequence (v = 0) of group u."""
    if length <= 24:
        phases = (DMRS_PHASES[12] if length == 12 else TWO_PRB_PHASES)[group]
        return np.exp(0.25j * np.pi * np.array(phases)).astype(np.complex64)
    prime = next(
        size for size in range(length - 1, 1, -1) if all(size % factor for factor in range(2, size))
    )
    return zadoff_chu(int(prime * (group + 1) / 31 + 0.5), prime, length).astype(np.complex64)


@cache
def _cyclic_shifts(steps: int, length: int) -> NDArray[np.complex64]:
    """exp(j2π·shift·n/steps), shape (steps, length)."""
    turns = np.outer(np.arange(steps), np.arange(length)) / steps
    return np.exp(2j * np.pi * turns).astype(np.complex64)


class ReferenceSignals:
    """One LTE cell's sequences, with Δss = 0 and no sequence hopping. Slots count in the frame."""

    def __init__(self, cell_id: int, group_hopping: bool = True, cyclic_shift: int = 0) -> None:
        require_choice("LTE's cell id", cell_id, range(504))
        require_choice("LTE's cyclic shift", cyclic_shift, range(8))
        hops = _octets(cell_id // 30, _SLOTS_PER_FRAME) * group_hopping
        self._groups: list[int] = ((cell_id + hops) % 30).tolist()
        pusch_seed = 32 * (cell_id // 30) + cell_id % 30
        self._pusch_shifts: list[int] = (
            CELL_CYCLIC_SHIFTS[cyclic_shift] + _octets(pusch_seed, 7 * _SLOTS_PER_FRAME)[::7]
        ).tolist()
        self._pucch_shifts = _octets(cell_id, 7 * _SLOTS_PER_FRAME).reshape(-1, 7)

    def pusch(self, slot: int, prbs: int, grant_field: int) -> NDArray[np.complex64]:
        shift = (self._pusch_shifts[slot] + GRANT_CYCLIC_SHIFTS[grant_field]) % 12
        return base_sequence(self._groups[slot], 12 * prbs) * _cyclic_shifts(12, 12 * prbs)[shift]

    def pucch(self, slot: int, shift: int) -> NDArray[np.complex64]:
        """Each symbol's sequence before it is modulated, shape (7, 12)."""
        shifts = (self._pucch_shifts[slot] + shift) % 12
        return base_sequence(self._groups[slot], 12) * _cyclic_shifts(12, 12)[shifts]

    def srs(self, slot: int, prbs: int, shift: int) -> NDArray[np.complex64]:
        """For every second subcarrier."""
        return base_sequence(self._groups[slot], 6 * prbs) * _cyclic_shifts(8, 6 * prbs)[shift]


def _octets(c_init: int, count: int) -> NDArray[np.int64]:
    """Σ 2^i·c(8k + i) for each k."""
    return np.packbits(gold(c_init, 8 * count), bitorder="little").astype(np.int64)
