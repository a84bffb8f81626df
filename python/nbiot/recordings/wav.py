# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV and RF64, with two channels for each antenna: I, then Q."""

import re
import struct
from collections.abc import Iterator

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat, real_valued
from .layout import Layout, Segment
from .overrides import Overrides

_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS = 1000
# Into a pipe, sox writes 0x7FFFF000 rounded down to whole frames, and arecord about 2^31.
_PLACEHOLDERS = range(0x7FFFF000 - 16 * limits.CHANNELS, 0x80000001)
_ID3V1_BYTES = 128


def is_wav(head: bytes) -> bool:
    return head[:4] in _SIGNATURES and head[8:12] == b"WAVE"


def read_wav(stream: ByteStream, overrides: Overrides) -> Layout:
    head = stream.read(12)
    if not is_wav(head):
        raise _broken(stream, "it does not start with RIFF or RF64")
    order = ">" if head.startswith(b"RIFX") else "<"
    chunks, size = _read_up_to_data(stream, order)
    layout = _read_format(stream, chunks.get(b"fmt ", b""), order, overrides)
    if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    elif (stream.size or 0) > _UNKNOWN_SIZE or size in _PLACEHOLDERS:
        size = 0  # The 32-bit field has wrapped, or never held the size.
    # A recorder that was killed, or that wrote to a pipe, never filled the size in.
    if 0 < size <= limits.LARGEST_INDEX and size != _UNKNOWN_SIZE:
        layout.segments = _segments(layout, stream.position, size, order)
    return layout


def _segments(layout: Layout, start: int, size: int, order: str) -> Iterator[Segment]:
    """A recorder that updates the size now and then, and is killed, leaves samples beyond it."""
    stream = layout.stream
    yield Segment(start, size)
    stream.skip_to(start + size)
    after = stream.peek(_ID3V1_BYTES + 1)
    if is_wav(after):
        layout.notes.append(f"another WAV file follows in {stream.name}, and is left out")
    elif len(after) > size % 2 and not _is_trailer(after[size % 2 :], order):
        layout.notes.append(
            f"{stream.name} goes on after the {size // layout.stride} samples that its header "
            "gives; the rest is read too"
        )
        yield Segment(start + size, None)


def _is_trailer(after: bytes, order: str) -> bool:
    """Another chunk, or the ID3 tag that some programs append."""
    if re.match(rb"ID3[\x02-\x04]\0", after) or (after[:3], len(after)) == (b"TAG", _ID3V1_BYTES):
        return True
    return bool(re.match(rb"\w[\w ]{3}.{4}", after, re.DOTALL)) and (
        struct.unpack_from(f"{order}I", after, 4)[0] <= limits.HEADER_BYTES
    )


def _read_up_to_data(stream: ByteStream, order: str) -> tuple[dict[bytes, bytes], int]:
    """The chunks before the samples, and the size that the header gives for those."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MOST_CHUNKS):
        if len(head := stream.read(8)) < 8:
            raise _broken(stream, "it ends before its data chunk")
        name, size = struct.unpack(f"{order}4sI", head)
        if name == b"data":
            return chunks, size
        if stream.position + size > limits.HEADER_BYTES:
            break
        chunks[name] = stream.read(size + size % 2)
    raise _broken(
        stream,
        f"no data chunk comes within {limits.HEADER_BYTES >> 20} MiB or {_MOST_CHUNKS} chunks",
    )


def _read_format(stream: ByteStream, chunk: bytes, order: str, overrides: Overrides) -> Layout:
    if len(chunk) < 16:
        raise _broken(stream, "no whole fmt chunk comes before its data")
    coding, channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if coding == _EXTENSIBLE and len(chunk) >= 28:
        (coding,) = struct.unpack_from(f"{order}I", chunk, 24)

    def sample_format() -> SampleFormat:
        if channels == 1 and not overrides.channels:
            raise real_valued(f"{stream.name}, with one channel,")
        stored_bits = (bits + 7) // 8 * 8
        if stored_bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(coding, ()):
            raise InputError(
                f"{stream.name} has WAV coding {coding} with {bits} bits; save it as PCM or float"
            )
        if frame_bytes != stored_bits // 8 * channels:
            raise _broken(
                stream, f"{channels} channels of {bits} bits do not take {frame_bytes} bytes"
            )
        kind = "f" if coding == _FLOAT else "u" if stored_bits == 8 else "i"
        return SampleFormat(kind, stored_bits, order == ">")

    def antennas() -> int | None:
        if channels == 1 and not overrides.channels:
            return None
        if channels not in range(2, 2 * limits.CHANNELS + 1, 2):
            raise InputError(
                f"{stream.name} has {channels} channels; it needs two, I and Q, for each antenna"
            )
        return channels // 2

    return overrides.layout(stream, sample_format, lambda: rate, antennas)


def _broken(stream: ByteStream, cause: str) -> InputError:
    return InputError(f"{stream.name} is no valid WAV file: {cause}")
