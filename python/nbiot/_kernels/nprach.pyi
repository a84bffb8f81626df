# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .lte import Claim, Footprint, Replica, Residual

class Repetition:
    @property
    def where(self) -> Footprint: ...
    @property
    def format(self) -> int: ...
    @property
    def first_tone(self) -> int: ...
    @property
    def llr(self) -> float: ...

def find_repetitions(
    residual: Residual,
    first: int,
    end: int,
    low_hz: float,
    high_hz: float,
    claims: Sequence[Claim],
    least_llr: float,
) -> list[Repetition]: ...
def fit_tones(
    residual: Residual,
    starts: NDArray[np.float64],
    length: int,
    tones_hz: NDArray[np.float64],
    where: Footprint,
) -> Replica: ...
