# SPDX-License-Identifier: GPL-3.0-or-later
"""The size of a simulated LTE carrier."""

from dataclasses import dataclass

from ...errors import require_choice
from ...npusch import SAMPLE_RATE

# PRBs: the usual sample rate, in units of 1.92 Msps.
OVERSAMPLING = {6: 1, 15: 2, 25: 4, 50: 8, 75: 12, 100: 16}


@dataclass(frozen=True)
class Carrier:
    prbs: int

    def __post_init__(self) -> None:
        require_choice("the number of LTE PRBs", self.prbs, OVERSAMPLING)

    @property
    def oversampling(self) -> int:
        return OVERSAMPLING[self.prbs]

    @property
    def sample_rate(self) -> int:
        return SAMPLE_RATE * self.oversampling

    @property
    def subframe_samples(self) -> int:
        return self.sample_rate // 1000

    def prb_centre_hz(self, prb: int) -> float:
        require_choice("the PRB", prb, range(self.prbs))
        return (12 * prb + 6 - 6 * self.prbs) * 15e3
