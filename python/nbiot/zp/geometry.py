# SPDX-License-Identifier: GPL-3.0-or-later
"""The sizes of a zero-padded OFDM symbol."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import require_choice
from ..recovery import Support

SUBCARRIER_SPACING_HZ = 15e3
PRB_SUBCARRIERS = 12
MAX_SUBCARRIERS = 16384


@dataclass(frozen=True)
class Geometry:
    """One symbol: N samples of LTE, then v zeros. The defaults are the letter's.

    Attributes:
        subcarriers: N.
        padding: v.
        taps: The length of a simulated LTE channel. Receivers take any length up to v + 1.
    """

    subcarriers: int = 600
    padding: int = 144
    taps: int = 51

    def __post_init__(self) -> None:
        require_choice("subcarriers", self.subcarriers, range(48, MAX_SUBCARRIERS + 1))
        require_choice("padding", self.padding, range(12, self.subcarriers + 1))
        require_choice("taps", self.taps, range(1, self.padding + 2))

    @property
    def size(self) -> int:
        """P, the samples in a symbol and the bins of its DFT."""
        return self.subcarriers + self.padding

    @property
    def sample_rate(self) -> float:
        return self.subcarriers * SUBCARRIER_SPACING_HZ

    def near_subcarriers(self, support: Support) -> NDArray[np.intp]:
        """The 12 subcarriers round the support, which LTE leaves empty in a reserved PRB."""
        centre = (support.first_bin + (support.tones - 1) / 2) * self.subcarriers / self.size
        first = round(centre - (PRB_SUBCARRIERS - 1) / 2)
        return np.arange(first, first + PRB_SUBCARRIERS) % self.subcarriers


LETTER = Geometry()
