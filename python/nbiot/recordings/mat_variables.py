# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists the numeric arrays of a MAT-file of level 5 (versions 6 and 7) without loading them.

scipy.io.loadmat would hold a whole array in memory, and trusts the type codes of a damaged file.
"""

import copy
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream, unpacking
from .stored_array import Part, StoredArray

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_STRUCT = 2
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_IS_COMPLEX = 0x800
_DEEPEST_STRUCT = 8
_LONGEST_NAME = 63
_MOST_AXES = 32
_CHUNK_BYTES = 1 << 16

_Reader = Callable[[int], ByteStream]


class Variable(NamedTuple):
    """A struct's field is named "struct.field". `value` is that of a real scalar."""

    name: str
    array: StoredArray
    value: float | None


def list_variables(file: ByteStream, order: str) -> list[Variable]:
    """The stream stands after the file's header. `order` is struct's "<" or ">"."""
    return list(_Walk(file, order).variables())


class _Walk:
    def __init__(self, file: ByteStream, order: str) -> None:
        self._file, self._order = file, order
        self._count = 0

    def variables(self) -> Iterator[Variable]:
        file = self._file
        while file.peek(1):
            kind, size, _ = self._tag(file)
            start = file.position
            if kind == _COMPRESSED:
                yield from self._compressed(start, size)
            elif kind == _MATRIX:
                yield from self._matrix(file, size, lambda _: file, ())
            else:
                raise self._broken(f"a variable has the unknown type {kind}")
            file.skip_to(start + size)

    def _compressed(self, start: int, size: int) -> Iterator[Variable]:
        file, length = self._file, 0
        scout: _Inflater | None = None

        def reader(position: int) -> ByteStream:
            nonlocal scout
            if scout is None or scout.position > position:
                scout = _Inflater(file, start, size)
            with unpacking(file.name):
                scout.seek(position - scout.position, os.SEEK_CUR)
            fork = ByteStream(scout.copy(), file.name, length)
            fork.position = position
            return fork

        stream = ByteStream(_Inflater(file, start, size), file.name, limits.LARGEST_INDEX)
        yield from self._matrix(stream, self._tag(stream)[1], reader, ())
        # zlib checks its sum only at the end, and damage before that gives wrong samples.
        room = memoryview(bytearray(_CHUNK_BYTES))
        while stream.read_into(room):
            pass
        length = stream.position

    def _matrix(
        self, stream: ByteStream, size: int, reader: _Reader, outer: tuple[str, ...]
    ) -> Iterator[Variable]:
        """`outer` names a field and the structs around it; it is empty for a variable."""
        self._count += 1
        if self._count > limits.ARCHIVE_MEMBERS:
            raise InputError(
                f"{stream.name} holds over {limits.ARCHIVE_MEMBERS} variables and fields; "
                "save only the samples and their rate"
            )
        if not size:
            return
        flags = self._integers(stream, 2)[0]
        if (kind := flags & 0xFF) != _STRUCT and kind not in _CLASSES:
            return
        shape = self._integers(stream, _MOST_AXES)
        name = _text(self._element(stream, _CHUNK_BYTES))
        path = outer or (name,)
        if kind != _STRUCT:
            yield self._numeric(stream, reader, ".".join(path), shape, flags)
        elif math.prod(shape) == 1 and len(path) <= _DEEPEST_STRUCT:
            step = max(1, self._integers(stream, 1)[0])
            names = self._element(stream, limits.ARCHIVE_MEMBERS * (_LONGEST_NAME + 1))
            for at in range(0, len(names), step):
                _, length, end = self._tag(stream)
                field = _text(names[at : at + step])
                yield from self._matrix(stream, length, reader, (*path, field))
                if end < stream.position:
                    raise self._broken(f"the field {field!r} is longer than it says")
                stream.skip_to(end)

    def _numeric(
        self, stream: ByteStream, reader: _Reader, name: str, shape: tuple[int, ...], flags: int
    ) -> Variable:
        parts, value, end = [], None, stream.position
        for _ in range(2 if flags & _IS_COMPLEX else 1):
            stream.skip_to(end)
            kind, size, end = self._tag(stream)
            if kind not in _STORED_TYPES:
                raise self._broken(f"{name!r} has the unknown type {kind}")
            dtype = np.dtype(self._order + _STORED_TYPES[kind])
            if size != math.prod(shape) * dtype.itemsize:
                raise self._broken(f"the size of {name!r} does not fit its shape")
            parts.append(Part(reader, stream.position, dtype))
        if len(parts) == 1 and math.prod(shape) == 1:
            value = float(np.frombuffer(self._read(stream, size), dtype)[0])
        meant: np.dtype[Any] = np.dtype(_CLASSES[flags & 0xFF])
        return Variable(name, StoredArray(shape, True, meant, parts), value)

    def _tag(self, stream: ByteStream) -> tuple[int, int, int]:
        """An element's type, its size, and where the next begins."""
        (word,) = struct.unpack(f"{self._order}I", self._read(stream, 4))
        if size := word >> 16:  # Up to four bytes share the tag's eight.
            if size > 4:
                raise self._broken(f"an element has the unknown type {word}")
            return word & 0xFFFF, size, stream.position + 4
        (size,) = struct.unpack(f"{self._order}I", self._read(stream, 4))
        return word, size, stream.position + size + -size % 8

    def _element(self, stream: ByteStream, longest: int) -> bytes:
        _, size, end = self._tag(stream)
        if size > longest:
            raise self._broken(f"a variable's header claims {size} bytes")
        data = self._read(stream, size)
        stream.skip_to(end)
        return data

    def _integers(self, stream: ByteStream, most: int) -> tuple[int, ...]:
        if len(data := self._element(stream, 4 * most)) < 4:
            raise self._broken("a variable's header is empty")
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data)

    def _read(self, stream: ByteStream, size: int) -> bytes:
        if len(data := stream.read(size)) < size:
            raise self._broken("it ends within a variable")
        return data

    def _broken(self, cause: str) -> InputError:
        return InputError(f"{self._file.name} is no valid MATLAB file: {cause}; copy it again")


def _text(name: bytes) -> str:
    return name.partition(b"\0")[0][:_LONGEST_NAME].decode("ascii", "replace")


class _Inflater:
    """A zlib stream within a file, read forwards only. Its copies share the file."""

    def __init__(self, file: ByteStream, start: int, size: int) -> None:
        self.position = 0
        self._file, self._next, self._end = file, start, start + size
        self._zlib = zlib.decompressobj()

    def copy(self) -> "_Inflater":
        twin = copy.copy(self)
        twin._zlib = self._zlib.copy()
        return twin

    def readinto(self, room: memoryview) -> int:
        data = b""
        while not data and not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail):
                self._file.skip_to(self._next)
                packed = self._file.read(min(_CHUNK_BYTES, self._end - self._next))
                self._next += len(packed)
            data = self._zlib.decompress(packed, len(room))
            if not (data or packed):
                break  # Some releases of MATLAB leave the stream's end mark out.
        room[: len(data)] = data
        self.position += len(data)
        return len(data)

    def seek(self, distance: int, _whence: int) -> None:
        if distance < 0:
            raise EOFError("a compressed variable is longer than it says")
        room = memoryview(bytearray(min(distance, 4 * _CHUNK_BYTES)))
        while distance:
            if not (count := self.readinto(room[:distance])):
                raise EOFError("a compressed variable is shorter than it says")
            distance -= count
