# SPDX-License-Identifier: GPL-3.0-or-later
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Samples: TypeAlias = NDArray[np.complex64]
# prb, centre_hz, origin, start, samples, noise, windows, last, window_noise, place
_Signal: TypeAlias = tuple[
    int | None,
    float,
    int,
    int,
    _Samples,
    _Samples,
    NDArray[np.float64] | None,
    bool,
    _Samples | None,
    tuple[float, bool, int | None, float | None],
]
# lte_found, watched_prbs, gaps, warnings, lte_subframes_on_prb, lte_cancelled_db
_Summary: TypeAlias = tuple[bool, list[int] | None, int, list[str], int, float | None]
# prb, centre_hz, samples, powers
_Spectrogram: TypeAlias = tuple[int | None, float, NDArray[np.int64], NDArray[np.float32]]

class Locator:
    cancel: bool
    def __init__(
        self,
        sample_rate: float,
        offset_hz: float | None,
        lte_prbs: int | None,
        prb: int | None,
        max_cfo_hz: float | None,
        antennas: int,
        cancel: bool,
        spectrogram: bool,
        prompt: bool,
    ) -> None: ...
    def feed(self, samples: _Samples) -> list[_Signal]: ...
    def gap(self, missing: int) -> list[_Signal]: ...
    def flush(self) -> list[_Signal]: ...
    def summary(self) -> _Summary: ...
    def spectrograms(self, latest: bool) -> list[_Spectrogram]: ...
