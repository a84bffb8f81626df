# SPDX-License-Identifier: GPL-3.0-or-later
"""Brings a stream to a receiver's own rate and centre."""

import math
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..resampler import Resampler
from ._base import GAP, StreamBlock

_BUFFER_SAMPLES = 1 << 19


class Resampling(StreamBlock):
    """A `Resampler` as a block. Gap tags keep their place in time."""

    def __init__(self, resampler: Resampler) -> None:
        super().__init__("resampling", np.complex64, [np.complex64])
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self._resampler = resampler
        self._inputs = self._outputs = 0

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        samples = self._resampler.process(items)
        self._inputs += len(items)
        self._outputs += len(samples)
        self.emit(samples)

    def gap(self, missing: int) -> None:
        ratio = self._resampler.ratio
        # The filter still holds the outputs from just before the gap.
        ahead = math.ceil(self._inputs * ratio) - self._outputs
        tag = (ahead, GAP, pmt.from_long(round(missing * ratio)))
        self.emit(np.empty(0, np.complex64), tags=[tag])

    def finish(self) -> None:
        self.emit(self._resampler.flush())
