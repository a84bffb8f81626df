# SPDX-License-Identifier: GPL-3.0-or-later
"""What the search is told to look for."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from ..errors import require_between, require_choice
from ..npusch import Cell, GrantHint

LARGEST_CFO_HZ = 50_000.0
MOST_RNTIS = 64


@dataclass(frozen=True)
class SearchSettings:
    """The bursts of these devices in this cell that fit the hint.

    Attributes:
        max_cfo_hz: How far off in frequency a burst may be. None finds the recording's own error.
    """

    cell: Cell
    rntis: tuple[int, ...]
    hint: GrantHint
    max_cfo_hz: float | None = None

    def __post_init__(self) -> None:
        require_between("the number of RNTIs", len(self.rntis), 1, MOST_RNTIS)
        for rnti in self.rntis:
            require_choice("the RNTI", rnti, range(65536))
        if self.max_cfo_hz is not None:
            require_between("the largest frequency error in Hz", self.max_cfo_hz, 0, LARGEST_CFO_HZ)
        if self.hint.tones is not None:
            self.cell.require_dmrs(self.hint.tones)


def rnti_tuple(rnti: int | Sequence[int]) -> tuple[int, ...]:
    """One RNTI or several, each once."""
    several = isinstance(rnti, Sequence) and not isinstance(rnti, str | Integral)
    return tuple(dict.fromkeys(rnti)) if several else (rnti,)  # type: ignore[arg-type,return-value]
