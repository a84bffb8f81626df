# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``zp`` frame. Recordings depend on every number here: a change needs a new version.

symbol    0 1   2..5       6   7..34     35   36..119    120
LTE       T T   data       T   data      T    data       T
NB-IoT    - -   preamble   -   4 slots   -    12 slots   -
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ...errors import require_choice
from ...recovery.interface import TONE_COUNTS, Support
from ..geometry import PRB_SUBCARRIERS, SUBCARRIER_SPACING_HZ, Geometry

FORMAT_VERSION = 1

FRAME_SYMBOLS = 121
# Each spacing is short enough for the one before to resolve its phase, and no shift of the
# pattern matches itself.
TRAINING = np.array([0, 1, 6, 35, 120])
# The training symbol that is negated when LTE leaves NB-IoT's PRB empty.
RESERVATION_FLAG = 1
# The symbols that both signals share. The stages after the synchroniser see only these rows.
SHARED = np.setdiff1d(np.arange(FRAME_SYMBOLS), TRAINING)
SHARED_SYMBOLS = len(SHARED)
_PREAMBLE_ROWS = 4
PILOT_ROWS = np.r_[:_PREAMBLE_ROWS, _PREAMBLE_ROWS + 3 : SHARED_SYMBOLS : 7]
PILOT_SYMBOLS = SHARED[PILOT_ROWS]
DATA_ROWS = np.setdiff1d(np.arange(SHARED_SYMBOLS), PILOT_ROWS)

# Tones: the resource units that fill 16 slots, and the MCS that gives a code rate near 1/3.
_UNITS_AND_MCS = {1: (1, 3), 3: (2, 5), 6: (4, 5), 12: (8, 5)}


def sample_rate(subcarriers: int = 600) -> float:
    """The one rate at which a ``zp`` stream is sent and received."""
    return SUBCARRIER_SPACING_HZ * subcarriers


@dataclass(frozen=True)
class FrameFormat:
    """What both ends of the link agree on beforehand.

    Attributes:
        subcarriers: N, LTE's subcarriers.
        padding: v, the zeros after each LTE symbol.
        cell_id: Seeds the DMRS and the scrambling.
        rnti: Seeds the scrambling.
    """

    subcarriers: int = 600
    padding: int = 144
    cell_id: int = 0
    rnti: int = 1

    def __post_init__(self) -> None:
        require_choice("subcarriers", self.subcarriers, range(128, 2049))
        require_choice("the padding", self.padding, range(32, self.subcarriers // 2 + 1))
        require_choice("the cell id", self.cell_id, range(504))
        require_choice("the RNTI", self.rnti, range(65536))

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.subcarriers, self.padding, taps=self.padding + 1)

    @property
    def size(self) -> int:
        """P, the samples of a symbol."""
        return self.subcarriers + self.padding

    @property
    def samples(self) -> int:
        """Of one frame."""
        return FRAME_SYMBOLS * self.size

    @property
    def bin_hz(self) -> float:
        """NB-IoT's tone spacing, which is also the symbol rate."""
        return sample_rate(self.subcarriers) / self.size

    def cfo_hz(self, cfo_rad_per_symbol: float) -> float:
        return cfo_rad_per_symbol / (2 * np.pi) * self.bin_hz

    @property
    def centre_bins(self) -> range:
        """Where NB-IoT can lie, whatever its tones."""
        return range(max(TONE_COUNTS) // 2, self.size - max(TONE_COUNTS) // 2 + 1)

    @cached_property
    def training(self) -> NDArray[np.complex128]:
        """The N samples of a training symbol: a Zadoff-Chu chirp, equal on every subcarrier."""
        n = np.arange(self.subcarriers)
        return np.exp(1j * np.pi * n * (n + self.subcarriers % 2) / self.subcarriers)

    def dmrs(self, tones: int) -> NDArray[np.complex64]:
        """NB-IoT's known symbols, shape (pilot rows, tones)."""
        return _dmrs(self.cell_id, tones)

    def grant(self, tones: int) -> npusch.Grant:
        """The coding of the one transport block in a frame."""
        return _grant(self.rnti, tones)

    def reserved_subcarriers(self, centre_bin: int) -> NDArray[np.intp]:
        """The PRB that LTE may leave empty: its subcarriers nearest to bin ``centre_bin`` − ½."""
        below = (2 * centre_bin - 1) * self.subcarriers // (2 * self.size)
        return (below + 1 - PRB_SUBCARRIERS // 2 + np.arange(PRB_SUBCARRIERS)) % self.subcarriers

    def describe(self, support: Support) -> dict[str, float]:
        """The ``details`` of a transport block on these bins."""
        middle = support.first_bin + (support.tones - 1) / 2
        signed = middle - self.size * (middle >= self.size / 2)
        return {
            "rnti": self.rnti,
            "centre_hz": round(signed * self.bin_hz, 1),
            "bandwidth_hz": round(support.tones * self.bin_hz, 1),
        }


def support_at(centre_bin: int, tones: int) -> Support:
    return Support(centre_bin - tones // 2, tones)


def centre_of(support: Support) -> int:
    return support.first_bin + support.tones // 2


@lru_cache(maxsize=16)
def _dmrs(cell_id: int, tones: int) -> NDArray[np.complex64]:
    bits = npusch.gold(512 * tones + cell_id, 2 * tones * len(PILOT_ROWS))
    return npusch.modulate(bits).reshape(-1, tones)


@lru_cache(maxsize=16)
def _grant(rnti: int, tones: int) -> npusch.Grant:
    require_choice("tones", tones, TONE_COUNTS)
    units, mcs = _UNITS_AND_MCS[tones]
    return npusch.Grant(rnti=rnti, tones=int(tones), mcs=mcs, resource_units=units)
