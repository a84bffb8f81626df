# SPDX-License-Identifier: GPL-3.0-or-later
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Samples: TypeAlias = NDArray[np.complex64]

# A grid has shape (antennas, symbols, subcarriers).

# For each slot with a phone on the PRB: first symbol, first PRB, PRBs, u, v
def allocations(grid: _Samples, prb: int) -> list[tuple[int, int, int, int, int]]: ...

# The phones' bins, (symbols, antennas, 12), and their relative variance; NaN with no phone
def estimate(grid: _Samples, prb: int) -> tuple[_Samples, NDArray[np.float32]]: ...
def soft_decide(points: _Samples, levels: int, noise: float) -> tuple[_Samples, float]: ...
def base_sequence(prbs: int, group: int, number: int) -> _Samples: ...
