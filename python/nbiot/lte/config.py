# SPDX-License-Identifier: GPL-3.0-or-later
"""What the search is told to look for. None is searched for."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any

from ..errors import require_between, require_choice
from ..npusch import BaseSequence, Cell, CyclicShift, GrantHint

LARGEST_CFO_HZ = 50_000.0
MOST_RNTIS = 64


@dataclass(frozen=True)
class CellHint:
    """The fields of a Cell that the user knows."""

    cell_id: int | None = None
    group_hopping: bool | None = None
    delta_ss: int | None = None
    base_sequence: BaseSequence = None
    cyclic_shift: CyclicShift | None = None

    def __post_init__(self) -> None:
        # The cell checks the values, and makes tuples of lists.
        checked = self.cell(0)
        for name in self._given():
            object.__setattr__(self, name, getattr(checked, name))
        # A cell that hops signals no base sequence.
        if self.group_hopping is None and self.base_sequence is not None:
            object.__setattr__(self, "group_hopping", False)

    def cell(self, cell_id: int) -> Cell:
        """With the standard's defaults for what is not given."""
        return replace(Cell(cell_id), **self._given())

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class SearchSettings:
    """The bursts of these devices in this cell that fit the hint.

    Attributes:
        max_cfo_hz: How far off in frequency a burst may be. None finds the recording's own error.
        control: Whether preambles and acknowledgements give records.
        prompt: Whether a strong burst's record comes at once. Weaker bursts that began before it
            may then come after it.
    """

    cell: CellHint
    rntis: tuple[int, ...] | None
    hint: GrantHint
    max_cfo_hz: float | None = None
    control: bool = False
    prompt: bool = False

    def __post_init__(self) -> None:
        if self.rntis is not None:
            require_between("the number of RNTIs", len(self.rntis), 1, MOST_RNTIS)
        for rnti in self.rntis or ():
            require_choice("the RNTI", rnti, range(65536))
        if self.max_cfo_hz is not None:
            require_between("the largest frequency error in Hz", self.max_cfo_hz, 0, LARGEST_CFO_HZ)
        if self.hint.tones is not None:
            self.cell.cell(0).require_dmrs(self.hint.tones)

    @property
    def identified(self) -> bool:
        """Whether both the cell id and the RNTIs are given."""
        return self.cell.cell_id is not None and self.rntis is not None


def rnti_tuple(rnti: int | Sequence[int] | None) -> tuple[int, ...] | None:
    """One RNTI or several, each once."""
    if rnti is None:
        return None
    several = isinstance(rnti, Sequence) and not isinstance(rnti, str | Integral)
    return tuple(dict.fromkeys(rnti)) if several else (rnti,)  # type: ignore[arg-type,return-value]
