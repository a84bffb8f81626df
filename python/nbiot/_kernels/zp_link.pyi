# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Complex: TypeAlias = NDArray[np.complex64 | np.complex128]
_Integers: TypeAlias = NDArray[np.int32 | np.int64]
# The fields of pilot_fit and training_fit in lib/dsp/zp_link, in their order.
_PilotFit: TypeAlias = tuple[NDArray[np.complex128], float, float, float]
_TrainingFit: TypeAlias = tuple[
    int, float, bool, complex, float, float, NDArray[np.complex128], float
]

MAX_CFO_RAD_PER_SYMBOL: float
TIMING_GUARD: int

class TrainingEstimator:
    def __init__(
        self, chirp: _Complex, padding: int, times: _Integers, flag: int, ignored: _Complex
    ) -> None: ...
    def fit(self, symbols: _Complex) -> _TrainingFit | None: ...
    def drift(self, symbols: _Complex) -> tuple[float, float]: ...

class FramePlan:
    def __init__(
        self,
        subcarriers: int,
        padding: int,
        times: _Integers,
        pilot_rows: _Integers,
        pilots: Sequence[_Complex],
    ) -> None: ...
    def linear_fast_path(
        self,
        samples: _Complex,
        taps: _Complex,
        noise_power: float,
        sizes: Sequence[int],
        least_llr: float,
    ) -> tuple[int, int, _PilotFit, NDArray[np.complex64], NDArray[np.float32]] | None: ...

def chirp_profile(signal: _Complex, chirp: _Complex) -> NDArray[np.float32]: ...
def interpolate(signal: _Complex, starts: Sequence[float], size: int) -> NDArray[np.complex64]: ...
def derotate(
    frame: _Complex,
    rows: _Integers,
    dc: complex,
    gain: float,
    limit: float,
    cfo_rad_per_symbol: float,
) -> NDArray[np.complex64]: ...
def sanitise(samples: _Complex, limit: float, out: NDArray[np.complex64]) -> None: ...
def fit_pilots(
    whitened: _Complex,
    precision: _Complex,
    first_bin: int,
    sent: _Complex,
    rows: _Integers,
    times: _Integers,
) -> _PilotFit: ...
