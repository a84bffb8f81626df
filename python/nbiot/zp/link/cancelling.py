# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's canceller."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ... import _kernels
from ..canceller import Canceller
from ..geometry import Geometry
from .frame import FrameFormat


def canceller_for(layout: FrameFormat, lte_taps: NDArray[np.complex128], kind: str) -> Canceller:
    """For a synchronised frame, whose noise has power 1. Kind "none" takes LTE for more noise."""
    return _shared_canceller(layout.geometry, lte_taps.tobytes(), kind)


# Several stages in a row need the same frame's canceller.
@lru_cache(maxsize=16)
def _shared_canceller(geometry: Geometry, tap_bytes: bytes, kind: str) -> Canceller:
    taps = np.frombuffer(tap_bytes, np.complex128)
    if kind != "none" and len(taps):
        return Canceller(geometry, taps, 1.0, kind)
    power = _kernels.zp.uncancelled_power(geometry.subcarriers, geometry.padding, taps, 1.0)
    return Canceller(geometry, [0], power)
