# SPDX-License-Identifier: GPL-3.0-or-later
"""SDRangel's .sdriq: a header of 32 bytes, then integers of 16 bits, or of 24 bits in 32."""

import struct
import zlib

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat
from .layout import Layout
from .overrides import Overrides

# Rate, centre frequency, time, bits, a filler, and the CRC-32 of all before it.
_HEADER = struct.Struct("<IQQI4xI")
_FORMATS = {16: SampleFormat("i", 16), 24: SampleFormat("i", 32, used_bits=24)}
# Older releases count seconds and newer ones milliseconds. This is the year 5138, or 1973.
_FEWEST_MILLISECONDS = 10**11


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(head)
    return bits in _FORMATS and crc == zlib.crc32(head[: _HEADER.size - 4])


def read_sdriq(stream: ByteStream, overrides: Overrides) -> Layout:
    head = stream.read(_HEADER.size)
    if not is_sdriq(head):

        def damaged() -> SampleFormat:
            raise InputError(
                f"{stream.name} has no valid SDRangel header; give --rate, and --format ci16 or, "
                "for 24 bits, ci32"
            )

        return overrides.layout(stream, damaged)
    rate, centre_hz, time, bits, _ = _HEADER.unpack(head)
    layout = overrides.layout(stream, lambda: _FORMATS[bits], lambda: rate, lambda: 1)
    layout.centre_hz = limits.usual_frequency(centre_hz)
    layout.start_time = (time / 1000 if time >= _FEWEST_MILLISECONDS else float(time)) or None
    return layout
