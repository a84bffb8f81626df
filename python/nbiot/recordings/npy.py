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
from .layout import Layout
from .limits import LARGEST_INDEX, brief
from .overrides import Overrides
from .stored_array import Part, StoredArray

_LONGEST_HEADER = 10_000


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_npy(stream: ByteStream, overrides: Overrides) -> Layout:
    shape, column_major, dtype = _read_header(stream)
    if dtype.kind not in "cfiu" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(f"{stream.name} holds {brief(str(dtype))}; save the samples as complex64")
    spare = (stream.size or 0) - stream.position - math.prod(shape) * dtype.itemsize
    parts = [Part(lambda _: stream, stream.position, dtype)]
    layout = StoredArray(shape, column_major, dtype, parts).layout(stream, overrides)
    if spare > 0:
        layout.notes.append(f"{spare} bytes follow the array in {stream.name}, and are left out")
    return layout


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
