# SPDX-License-Identifier: GPL-3.0-or-later
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Complex: TypeAlias = NDArray[np.complex64 | np.complex128]
_Integers: TypeAlias = NDArray[np.int32 | np.int64]

def random_orders(seed: int, rows: int, size: int) -> NDArray[np.int32]: ...
def correlate(
    spectra: _Complex, orders: _Integers, weights: _Complex, padding: int
) -> tuple[NDArray[np.complex64], NDArray[np.float32], NDArray[np.float64]]: ...
def top_cluster(
    values: NDArray[np.float32], starts: _Integers, max_iterations: int
) -> NDArray[np.bool_]: ...
def samp(
    correlation: _Complex,
    energy: NDArray[np.float64],
    allowed: NDArray[np.bool_],
    padding: int,
    max_size: int,
    min_gain: float,
    ridge: float,
) -> NDArray[np.bool_]: ...
def explained_energy(
    correlation: _Complex, columns: _Integers, padding: int
) -> NDArray[np.float64]: ...
