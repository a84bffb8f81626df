# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy: complex or I and Q pairs, for one antenna or more. Nothing is ever unpickled."""

import io
import math
import warnings
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from ..errors import InputError
from .byte_stream import ByteStream
from .formats import SampleFormat, real_valued
from .interleaving import interleaved
from .layout import Layout, samples_after_header
from .limits import CHANNELS, LARGEST_INDEX, brief

_LONGEST_HEADER = 10_000


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_npy(stream: ByteStream) -> Layout:
    shape, column_major, dtype = _read_header(stream)
    # Axes of length 1 and the memory order only change how the same bytes are indexed.
    axes = [length for length in (shape[::-1] if column_major else shape) if length != 1]
    if dtype.kind not in "cfiu" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(f"{stream.name} holds {brief(str(dtype))}; save the samples as complex64")
    if dtype.kind != "c" and len(axes) < 2:
        raise real_valued(f"{stream.name}, of type {dtype.name},")
    paired = dtype.kind == "c" or axes.pop() == 2
    channels = min(axes) if len(axes) == 2 else 1
    if not paired or len(axes) > 2 or not 1 <= channels <= CHANNELS:
        raise InputError(
            f"{stream.name} has shape {brief(shape)}; save the samples as complex64, in one row or "
            "in a row for each antenna"
        )
    kind, bits = (
        ("f", 4 * dtype.itemsize) if dtype.kind == "c" else (dtype.kind, 8 * dtype.itemsize)
    )
    sample_format = SampleFormat(kind, bits, dtype.str.startswith(">"))
    size = math.prod(shape) * dtype.itemsize
    if len(axes) == 2 and axes[0] <= axes[1]:
        stream = interleaved(stream, channels, axes[1], sample_format.size)
    return samples_after_header(stream, sample_format, size, channels)


def _read_header(stream: ByteStream) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    broken = InputError(f"{stream.name} has no valid .npy header; write it with numpy.save")
    magic = stream.read(8)
    if not is_npy(magic) or magic[6:7] not in (b"\1", b"\2", b"\3"):
        raise broken
    length = int.from_bytes(stream.read(2 if magic[6] == 1 else 4), "little")
    if length > _LONGEST_HEADER:
        raise broken
    header = io.BytesIO(length.to_bytes(2, "little") + stream.read(length))
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, column_major, dtype = npy_format.read_array_header_1_0(header)
    except Exception:  # NumPy parses it as Python source, which can fail in many ways.
        raise broken from None
    if min(shape, default=0) < 0 or math.prod(shape) > LARGEST_INDEX:
        raise broken
    return shape, column_major, dtype
