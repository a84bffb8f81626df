# SPDX-License-Identifier: GPL-3.0-or-later
"""The letter's LTE transmitter."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..zp.link.frame import FrameFormat
from ..zp.link.transmitters import LteTransmitter
from ._frame_source import FrameSource


class zp_ofdm_source(FrameSource):
    """Frames of zero-padded OFDM, with random QPSK of unit power on each subcarrier.

    Args:
        reserve_prb: Whether to leave NB-IoT's PRB empty.
        centre_bin: As in `nbiot_source`; a reserved PRB follows it.
        frames: How many to send; 0 never ends.
        seed: Fixes the bits. A random place is `nbiot_source`'s with the same seed.
    """

    def __init__(
        self,
        reserve_prb: bool = False,
        centre_bin: int | None = None,
        frames: int = 0,
        seed: int = 0,
        subcarriers: int = 600,
        padding: int = 144,
    ) -> None:
        layout = FrameFormat(subcarriers, padding)
        self._transmitter = LteTransmitter(layout, centre_bin, seed, reserve_prb)
        super().__init__("zp_ofdm_source", layout, frames)

    def set_reserve_prb(self, reserve_prb: bool) -> None:
        self._transmitter = replace(self._transmitter, reserve_prb=reserve_prb)

    def frame(self, index: int) -> NDArray[np.complex64]:
        return self._transmitter.send(index)
