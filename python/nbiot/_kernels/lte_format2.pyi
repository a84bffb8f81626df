# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .lte import Claim, Footprint, Replica, Residual

LEAST_LLR: float

class Detector:
    def __init__(
        self,
        cfo_hz: float,
        searches: Sequence[
            tuple[int, float, float, Sequence[int], Sequence[tuple[int, Sequence[int]]]]
        ],
        signs: NDArray[np.float32],
    ) -> None: ...
    def detect(
        self, residual: Residual, first: int, end: int, claims: Sequence[Claim]
    ) -> list[tuple[Footprint, float, float]]: ...

def symbols(
    residual: Residual, tone: tuple[int, float, float, float], slots: int
) -> NDArray[np.complex64]: ...
def remodulate(
    residual: Residual,
    tone: tuple[int, float, float, float],
    parts: Sequence[tuple[float, int]],
    sent: NDArray[np.complex64],
) -> Replica: ...
