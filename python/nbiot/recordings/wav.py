# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV and RF64, with two channels for each antenna: I, then Q."""

import struct

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat, real_valued
from .layout import Layout, samples_after_header

_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS = 1000


def is_wav(head: bytes) -> bool:
    return head[:4] in _SIGNATURES and head[8:12] == b"WAVE"


def read_wav(stream: ByteStream) -> Layout:
    head = stream.read(12)
    if not is_wav(head):
        raise _broken(stream, "it does not start with RIFF or RF64")
    order = ">" if head.startswith(b"RIFX") else "<"
    chunks, size = _read_up_to_data(stream, order)
    sample_format, rate, antennas = _read_format(stream, chunks.get(b"fmt ", b""), order)
    if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    elif (stream.size or 0) > _UNKNOWN_SIZE:
        size = 0  # The 32-bit field has wrapped.
    # A recorder that was killed, or that wrote to a pipe, never filled the size in.
    layout = samples_after_header(
        stream, sample_format, None if size in (0, _UNKNOWN_SIZE) else size, antennas
    )
    layout.sample_rate = limits.check_rate(rate, stream.name)
    return layout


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


def _read_format(stream: ByteStream, chunk: bytes, order: str) -> tuple[SampleFormat, int, int]:
    if len(chunk) < 16:
        raise _broken(stream, "no whole fmt chunk comes before its data")
    coding, channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if coding == _EXTENSIBLE and len(chunk) >= 28:
        (coding,) = struct.unpack_from(f"{order}I", chunk, 24)
    if channels == 1:
        raise real_valued(f"{stream.name}, with one channel,")
    if channels not in range(2, 2 * limits.CHANNELS + 1, 2):
        raise InputError(
            f"{stream.name} has {channels} channels; it needs two, I and Q, for each antenna"
        )
    stored_bits = (bits + 7) // 8 * 8
    if stored_bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(coding, ()):
        raise InputError(
            f"{stream.name} has WAV coding {coding} with {bits} bits; save it as PCM or float"
        )
    kind = "f" if coding == _FLOAT else "u" if stored_bits == 8 else "i"
    sample_format = SampleFormat(kind, stored_bits, order == ">")
    if frame_bytes != sample_format.size * channels // 2:
        raise _broken(stream, f"{channels} channels of {bits} bits do not take {frame_bytes} bytes")
    return sample_format, rate, channels // 2


def _broken(stream: ByteStream, cause: str) -> InputError:
    return InputError(f"{stream.name} is no valid WAV file: {cause}")
