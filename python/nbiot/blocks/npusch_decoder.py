# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes each frame's soft bits to a transport block."""

import numpy as np
from numpy.typing import NDArray

from ..recovery import Support
from ..zp.link.decoding import transport_block
from ..zp.link.frame import FrameFormat
from ._frame_block import FrameBlock, FrameTags


class npusch_decoder(FrameBlock):
    """The equaliser's soft bits in; a PDU for each burst on ``pdus``, with ``crc_ok`` in it."""

    def __init__(
        self, subcarriers: int = 600, padding: int = 144, cell_id: int = 0, rnti: int = 1
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        super().__init__("npusch_decoder", np.float32)
        self.announce("pdus")
        self.bursts = 0
        self.blocks_ok = 0
        self.best_snr_db = -np.inf

    def frame_items(self, tags: FrameTags) -> int:
        return self._layout.grant(tags["tones"]).coded_bits

    def process_frame(self, items: NDArray[np.float32], tags: FrameTags) -> None:
        snr_db = tags["snr_db"]
        block = transport_block(
            self._layout,
            Support(tags["first_bin"], tags["tones"]),
            items,
            sample=tags["frame_start"],
            snr_db=snr_db,
            cfo_hz=tags["cfo_hz"],
        )
        self.bursts += 1
        self.blocks_ok += block.crc_ok
        self.best_snr_db = max(self.best_snr_db, snr_db)
        self.publish("pdus", block)
