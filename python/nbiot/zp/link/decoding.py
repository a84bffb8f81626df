# SPDX-License-Identifier: GPL-3.0-or-later
"""From a frame's soft bits to its transport block."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ...recovery import Support
from ...transport_block import TransportBlock
from .frame import FrameFormat


def decode(layout: FrameFormat, tones: int, soft: NDArray[np.float32]) -> tuple[bytes, bool]:
    """The most likely payload, and whether its CRC holds."""
    return _decode(layout, tones, soft.astype(np.float32, copy=False).tobytes())


# The equaliser tries the CRC on the very soft bits that the decoder then gets.
@lru_cache(maxsize=16)
def _decode(layout: FrameFormat, tones: int, soft_bytes: bytes) -> tuple[bytes, bool]:
    soft = np.frombuffer(soft_bytes, np.float32)
    streams = npusch.combine(soft[None], layout.grant(tones), layout.cell_id)
    (bits,), (crc_ok,) = npusch.turbo.decode(streams[None])
    return npusch.payload_of(bits), bool(crc_ok)


def transport_block(
    layout: FrameFormat,
    support: Support,
    soft: NDArray[np.float32],
    *,
    sample: int,
    snr_db: float,
    cfo_hz: float,
) -> TransportBlock:
    """Decode, and report the block whether or not its CRC holds."""
    payload, crc_ok = decode(layout, support.tones, soft)
    return TransportBlock(
        sample=sample,
        length=layout.samples,
        tones=support.tones,
        subcarrier=support.first_bin,
        payload=payload,
        crc_ok=crc_ok,
        snr_db=snr_db,
        cfo_hz=cfo_hz,
        coded_bits=(soft < 0).view(np.uint8),
        details=layout.describe(support),
    )
