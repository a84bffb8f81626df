# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's File Meta Sink: a header before each segment, or all of them in FILE.hdr.

A header is two serialised PMT dictionaries. Its few fields are looked up in the bytes, because
pmt.deserialize_str trusts the lengths and the nesting of a damaged one.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat, real_valued
from .layout import Layout, Segment
from .overrides import Overrides

DETACHED = ".hdr"
_FIXED_BYTES = 149
# A dictionary starts as a list of pairs up to GNU Radio 3.8, and with its own tag since.
_STARTS = (b"\7\7\2", b"\x09\7\2")
# PMT's tags for true and false, and for numbers with the layout of each.
_BOOLEANS = {b"\0": True, b"\1": False}
_NUMBERS = {b"\3": ">i", b"\4": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_TIME = struct.Struct(">6sQcd")
_TIME_TAGS = (b"\x0c\0\0\0\2\x0b", b"\4")
# gr_file_types: byte, short, int, long, long long, float and double.
_TYPES = dict(
    enumerate([("i", 8), ("i", 16), ("i", 32), ("i", 32), ("i", 64), ("f", 32), ("f", 64)])
)


@dataclass(frozen=True)
class _Header:
    size: int
    item_size: int
    kind: int
    is_complex: bool
    rate: float
    seconds: int
    fraction: float
    centre_hz: float | None

    @property
    def time(self) -> float:
        return self.seconds + self.fraction

    def since(self, other: "_Header") -> float:
        """Seconds, without the rounding of `time`."""
        return self.seconds - other.seconds + self.fraction - other.fraction


def is_file_meta(head: bytes) -> bool:
    fixed = head[:_FIXED_BYTES]
    return fixed.startswith(_STARTS) and any(key in fixed for key in (b"\4strt", b"\7rx_rate"))


def read_file_meta(
    stream: ByteStream, overrides: Overrides, detached: ByteStream | None = None
) -> Layout:
    headers = detached or stream
    if (first := _read_header(headers)) is None:
        raise InputError(f"{headers.name} has a damaged File Meta Sink header; copy it again")

    def sample_format() -> SampleFormat:
        if first.kind not in _TYPES:
            raise InputError(f"{headers.name} has the unknown type {first.kind}; give --format")
        if not first.is_complex:
            raise real_valued(f"{stream.name}, by its header,")
        stated = SampleFormat(*_TYPES[first.kind])
        if first.item_size % stated.size:
            raise InputError(
                f"{headers.name} has items of {first.item_size} bytes for {stated}; give --format"
            )
        return stated

    layout = overrides.layout(stream, sample_format, lambda: first.rate)
    layout.centre_hz, layout.start_time = first.centre_hz, first.time or None
    if first.item_size > layout.stride and not overrides.channels:
        layout.notes.append(
            f"{stream.name} holds vectors of {first.item_size // layout.stride}, which are read as "
            "one stream; give --channels if they are antennas"
        )
    layout.segments = _segments(layout, headers, first, overrides.sample_rate is None)
    return layout


def _segments(
    layout: Layout, headers: ByteStream, header: _Header, rate_is_stated: bool
) -> Iterator[Segment]:
    data, inline = layout.stream, headers is layout.stream
    clock, previous, end = _Clock(layout, header), header, 0
    for _ in range(limits.CAPTURES):
        start = data.position if inline else end
        end = start + header.size
        missing, time = clock.advance(header)
        if missing is None and len({previous.centre_hz, header.centre_hz} - {None}) > 1:
            missing = 0
        yield Segment(start, header.size, missing, header.centre_hz, time)
        data.skip_to(end)
        previous = header
        if not is_file_meta(headers.peek(_FIXED_BYTES)):
            # The sink fills a segment's size in only when the segment is over.
            readable = not (inline and header.size)
        elif (following := _read_header(headers)) is None:
            readable = not inline
        elif rate_is_stated and following.rate != header.rate:
            layout.notes.append(
                f"the rate of {data.name} changes to {following.rate:.10g}, and the rest is left "
                "out; with --rate all is read at one rate"
            )
            return
        else:
            header = following
            continue
        if data.peek(1) and readable:
            layout.notes.append(f"the headers of {data.name} are unfinished; the rest is read too")
            yield Segment(end, None)
        elif data.peek(1):
            layout.notes.append(
                f"{data.name} has a damaged header at byte {end}; the rest is left out"
            )
        return
    raise InputError(
        f"{data.name} has over {limits.CAPTURES} segments; record with fewer tags or a larger "
        "Max Seg. Size"
    )


class _Clock:
    """Finds gaps from rx_time, which is true only in a header that an rx_time tag caused.

    Any other tag repeats the last header's time, and a full segment adds its own length to that.
    """

    def __init__(self, layout: Layout, first: _Header) -> None:
        self._rate, self._stride = layout.sample_rate or first.rate, layout.stride
        self._tagged = self._previous = first
        self._bytes_since_tag = 0

    def advance(self, header: _Header) -> tuple[int | None, float | None]:
        """The samples lost before this header's segment, and its time if a tag gave it."""
        previous, self._previous = self._previous, header
        items, step = previous.size / previous.item_size, header.since(previous)
        missing = time = None
        if step and not any(abs(step * rate - items) < 0.5 for rate in (previous.rate, self._rate)):
            late = header.since(self._tagged) - self._bytes_since_tag / self._stride / self._rate
            if lost := round(late * self._rate):
                missing = lost if 0 < late < limits.LONGEST_DURATION else 0
            self._tagged, self._bytes_since_tag, time = header, 0, header.time
        self._bytes_since_tag += header.size
        return missing, time


def _read_header(stream: ByteStream) -> _Header | None:
    """None if it is damaged or cut."""
    fixed = stream.read(_FIXED_BYTES)
    counts = [_number(fixed, key) for key in (b"strt", b"bytes", b"size", b"type")]
    rate, time = _number(fixed, b"rx_rate"), _after(fixed, b"rx_time")
    is_complex = _BOOLEANS.get(_after(fixed, b"cplx")[:1])
    if not all(isinstance(count, int) for count in counts) or None in (rate, is_complex):
        return None
    length, size, item_size, kind = counts
    if not (_FIXED_BYTES <= length <= limits.HEADER_BYTES and len(time) >= _TIME.size):
        return None
    tuple_tag, seconds, double_tag, fraction = _TIME.unpack_from(time)
    extras = stream.read(length - _FIXED_BYTES)
    if (
        len(fixed + extras) < length
        or (tuple_tag, double_tag) != _TIME_TAGS
        or not (0 <= size <= limits.LARGEST_INDEX and item_size > 0)
        or not math.fabs(fraction) <= limits.LARGEST_INDEX
    ):
        return None
    centre_hz = limits.usual_frequency(_number(extras, b"rx_freq"))
    return _Header(size, item_size, kind, bool(is_complex), rate, seconds, fraction, centre_hz)


def _after(header: bytes, key: bytes) -> bytes:
    """From this key's value on; an entry is a pair of a symbol and a value."""
    return header.partition(b"\7\2" + len(key).to_bytes(2, "big") + key)[2]


def _number(header: bytes, key: bytes) -> Any:
    value = _after(header, key)
    code = _NUMBERS.get(value[:1])
    if code is None or len(value) <= struct.calcsize(code):
        return None
    return struct.unpack_from(code, value, 1)[0]
