# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's canceller, and what it does to the spectrum."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...recovery import Observation
from ..canceller import CANCELLERS, Canceller
from ..geometry import Geometry
from .frame import FrameFormat

KINDS = (*CANCELLERS, "none")


def canceller_for(layout: FrameFormat, lte_taps: NDArray[np.complex128], kind: str) -> Canceller:
    """For a synchronised frame, whose noise has power 1. Kind "none" takes LTE for more noise."""
    return _shared_canceller(layout.geometry, lte_taps.tobytes(), kind)


def spectra_db(observation: Observation) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each bin's power before cancelling, over the noise; and after, over what is left with it."""
    before = np.mean(np.abs(observation.spectrum) ** 2, axis=0)
    after = np.mean(np.abs(observation.whitened) ** 2, axis=0) / observation.precision[0].real
    return _decibels(before), _decibels(after)


# Three blocks in a row need the same frame's canceller.
@lru_cache(maxsize=16)
def _shared_canceller(geometry: Geometry, tap_bytes: bytes, kind: str) -> Canceller:
    taps = np.frombuffer(tap_bytes, np.complex128)
    if kind != "none" and len(taps):
        return Canceller(geometry, taps, 1.0, kind)
    lte_power = float(np.sum(np.abs(taps) ** 2)) * geometry.subcarriers / geometry.size
    return Canceller(geometry, [0], 1 + lte_power)


def _decibels(power: NDArray[Any]) -> NDArray[np.float32]:
    return (10 * np.log10(np.maximum(power, 1e-12))).astype(np.float32)
