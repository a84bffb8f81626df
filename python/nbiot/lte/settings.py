# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver is told: where the carrier lies, and what to look for in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from ..errors import require_between, require_choice
from ..npusch import Cell, GrantHint

SPACING_HZ = 15_000
PRB_BINS = 12
PRB_HZ = PRB_BINS * SPACING_HZ
DEFAULT_MAX_CFO_HZ = 2000.0
LARGEST_CFO_HZ = 50_000.0
MOST_RNTIS = 64


@dataclass(frozen=True)
class Wanted:
    """The bursts to look for: those of these devices in this cell that fit the hint."""

    cell: Cell
    rntis: tuple[int, ...]
    hint: GrantHint
    max_cfo_hz: float | None = None

    def __post_init__(self) -> None:
        require_between("the number of RNTIs", len(self.rntis), 1, MOST_RNTIS)
        for rnti in self.rntis:
            require_choice("the RNTI", rnti, range(65536))
        require_between(
            "the largest frequency error in Hz", self.max_cfo_hz or 0, 0, LARGEST_CFO_HZ
        )
        if self.hint.tones is not None:
            self.cell.require_dmrs(self.hint.tones)


def rnti_tuple(rnti: int | Sequence[int]) -> tuple[int, ...]:
    """One RNTI or several, each once."""
    several = isinstance(rnti, Sequence) and not isinstance(rnti, str | Integral)
    return tuple(dict.fromkeys(rnti)) if several else (rnti,)  # type: ignore[arg-type,return-value]
