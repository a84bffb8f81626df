# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Complex: TypeAlias = NDArray[np.complex64 | np.complex128]
# Estimates of NB-IoT's symbols, and their variances.
_Equalized: TypeAlias = tuple[NDArray[np.complex64], NDArray[np.float32]]

class LteModel:
    def __init__(
        self, subcarriers: int, padding: int, taps: _Complex, noise_power: float
    ) -> None: ...
    def response(self) -> NDArray[np.complex128]: ...
    def variances(self) -> NDArray[np.float32]: ...
    def whiten(
        self, spectra: _Complex, out: NDArray[np.complex64] | None
    ) -> NDArray[np.complex64]: ...
    def precision(self) -> NDArray[np.complex128]: ...
    def gram(self, first_bin: int, count: int) -> NDArray[np.complex128]: ...
    def lte_symbols(self, spectra: _Complex) -> NDArray[np.complex64]: ...
    def soft_decide(self, estimates: _Complex) -> NDArray[np.complex64]: ...
    def detect_jointly(
        self, spectra: _Complex, first_bin: int, gains: _Complex, silent: NDArray[np.bool_]
    ) -> tuple[NDArray[np.complex64], NDArray[np.float32], NDArray[np.complex64]]: ...

def spectrum(samples: _Complex, out: NDArray[np.complex64] | None) -> NDArray[np.complex64]: ...
def lte_spectrum(
    symbols: _Complex, taps: _Complex, subcarriers: int, padding: int
) -> NDArray[np.complex64]: ...
def most_likely_support(
    whitened: _Complex, precision: _Complex, sizes: NDArray[np.int32] | Sequence[int]
) -> tuple[int, int, float, float, NDArray[np.float32]]: ...
def equalize_whitened(
    whitened: _Complex, gram: _Complex, first_bin: int, gains: _Complex, mmse: bool
) -> _Equalized: ...
def equalize_guard(
    spectra: _Complex,
    response: _Complex,
    padding: int,
    noise_power: float,
    first_bin: int,
    gains: _Complex,
) -> _Equalized: ...
def estimate_taps(
    spectra: _Complex,
    symbols: _Complex,
    subcarriers: int,
    padding: int,
    count: int,
    variances: NDArray[np.float64],
) -> tuple[NDArray[np.complex128], float]: ...
def fftw_seconds(symbol: _Complex, transforms: int) -> float: ...
