# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes each frame's soft bits to a transport block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recovery import Support
from ..zp.link.decoding import transport_block
from ..zp.link.frame import FrameFormat
from ._base import GuardedBlock
from ._frame_block import FrameTags, skip_to_frame


class npusch_decoder(GuardedBlock):
    """The equaliser's soft bits in; a PDU for each burst on ``pdus``, with ``crc_ok`` in it."""

    def __init__(
        self, subcarriers: int = 600, padding: int = 144, cell_id: int = 0, rnti: int = 1
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        super().__init__("npusch_decoder", [np.float32])
        self.announce("pdus")
        self._needed = 1

    def forecast(self, wanted: int, ports: int) -> list[int]:
        return [self._needed]

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        if skip_to_frame(self, len(inputs[0])):
            self._needed = 1
            return 0
        tags = FrameTags.at(self, self.nitems_read(0))
        self._needed = self._layout.grant(tags["tones"]).coded_bits
        if self._needed <= len(inputs[0]):
            self._decode(inputs[0][: self._needed], tags)
            self.consume(0, self._needed)
            self._needed = 1
        return 0

    def _decode(self, items: NDArray[np.float32], tags: FrameTags) -> None:
        block = transport_block(
            self._layout,
            Support(tags["first_bin"], tags["tones"]),
            items,
            sample=tags["frame_start"],
            snr_db=tags["snr_db"],
            cfo_hz=tags["cfo_hz"],
        )
        self.publish("pdus", block)
