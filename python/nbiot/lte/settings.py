# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver is told: where the carrier lies, and what to look for in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from ..errors import InputError, require_between, require_choice
from ..npusch import Cell, GrantHint

SPACING_HZ = 15_000
PRB_BINS = 12
PRB_HZ = PRB_BINS * SPACING_HZ
DEFAULT_MAX_CFO_HZ = 2000.0
LARGEST_CFO_HZ = 50_000.0
HIGHEST_RATE = 250e6
MOST_RNTIS = 64


@dataclass(frozen=True)
class Place:
    """Where NB-IoT lies in the recording.

    Attributes:
        sample_rate: Of the recording.
        offset_hz: The centre of the LTE carrier if ``lte_prbs`` is given, or else of NB-IoT's.
        lte_prbs: The LTE carrier's width.
        prb: The PRB that NB-IoT uses. None watches every empty one.
        max_cfo_hz: How far off in frequency the signals may be.
    """

    sample_rate: float
    offset_hz: float = 0.0
    lte_prbs: int | None = None
    prb: int | None = None
    max_cfo_hz: float = DEFAULT_MAX_CFO_HZ

    def __post_init__(self) -> None:
        require_between("the sample rate", self.sample_rate, PRB_HZ, HIGHEST_RATE)
        require_between("the offset in Hz", self.offset_hz, -HIGHEST_RATE, HIGHEST_RATE)
        require_between("the largest frequency error in Hz", self.max_cfo_hz, 0, LARGEST_CFO_HZ)
        if self.lte_prbs is not None:
            require_choice("the number of LTE PRBs", self.lte_prbs, range(6, 111))
            if self.prb is not None:
                require_choice(f"the PRB among {self.lte_prbs}", self.prb, range(self.lte_prbs))
        elif self.prb is not None:
            raise InputError("a PRB needs the LTE carrier's width: give --lte-prbs too")
        needed = 2 * abs(self.offset_hz) + self.width * PRB_HZ
        if self.sample_rate < needed:
            carrier = f"{self.lte_prbs} LTE PRBs" if self.lte_prbs else "an NB-IoT carrier"
            flags = "--lte-prbs" if self.lte_prbs else "--offset"
            raise InputError(
                f"a sample rate of {self.sample_rate:.0f} is too low for {carrier} centred on "
                f"{self.offset_hz:.0f} Hz, which needs {needed:.0f}: check --rate and {flags}"
            )

    @property
    def width(self) -> int:
        """In PRBs. A carrier given by its offset is the only PRB of a band one wide."""
        return self.lte_prbs or 1

    @property
    def known_prb(self) -> int | None:
        return self.prb if self.lte_prbs else 0

    def centre_hz(self, prb: int) -> float:
        return self.offset_hz + (prb + 0.5 - self.width / 2) * PRB_HZ


@dataclass(frozen=True)
class Wanted:
    """The bursts to look for: those of these devices in this cell that fit the hint."""

    cell: Cell
    rntis: tuple[int, ...]
    hint: GrantHint
    max_cfo_hz: float = DEFAULT_MAX_CFO_HZ

    def __post_init__(self) -> None:
        require_between("the number of RNTIs", len(self.rntis), 1, MOST_RNTIS)
        for rnti in self.rntis:
            require_choice("the RNTI", rnti, range(65536))
        require_between("the largest frequency error in Hz", self.max_cfo_hz, 0, LARGEST_CFO_HZ)
        if self.hint.tones is not None:
            self.cell.require_dmrs(self.hint.tones)


def rnti_tuple(rnti: int | Sequence[int]) -> tuple[int, ...]:
    """One RNTI or several, each once."""
    several = isinstance(rnti, Sequence) and not isinstance(rnti, str | Integral)
    return tuple(dict.fromkeys(rnti)) if several else (rnti,)  # type: ignore[arg-type,return-value]
