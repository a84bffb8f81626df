# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads an array of samples as one interleaved stream, whatever the order of its axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .byte_stream import ByteStream
from .formats import SampleFormat, real_valued
from .layout import Layout, Segment
from .limits import CHANNELS, brief
from .overrides import Overrides

_TIME, _ANTENNA, _IQ = range(3)
_MOST_BYTES_AT_ONCE = 1 << 22


class Part(NamedTuple):
    """Values that lie side by side: a whole array, or its real or its imaginary part.

    Attributes:
        reader: Gives a stream that can skip to this position. It is asked in rising order.
    """

    reader: Callable[[int], ByteStream]
    start: int
    dtype: np.dtype[Any]


class StoredArray(NamedTuple):
    """`dtype` is the type that the values stand for; a part may store them in a smaller one."""

    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype[Any]
    parts: Sequence[Part]

    def layout(
        self,
        file: ByteStream,
        overrides: Overrides,
        sample_rate: Callable[[], float | None] = lambda: None,
    ) -> Layout:
        axes = self._axes(file.name)
        roles, lengths = list(axes), list(axes.values())
        value = _real_type(self.dtype)
        size = math.prod(lengths) * value.itemsize
        in_order = roles == sorted(roles) and self.parts[0].dtype == self.dtype
        stream = self.parts[0].reader(self.parts[0].start)
        if size and not (in_order and stream is file):
            stream = _interleaved(file, self.parts, axes, value)
        else:
            stream.skip_to(self.parts[0].start)

        def sample_format() -> SampleFormat:
            if _IQ not in axes:
                raise real_valued(f"{file.name}, of type {self.dtype.name},")
            return SampleFormat(value.kind, 8 * value.itemsize, value.str.startswith(">"))

        layout = overrides.layout(stream, sample_format, sample_rate, lambda: axes.get(_ANTENNA, 1))
        layout.segments = [Segment(stream.position, size)]
        return layout

    def _axes(self, name: str) -> dict[int, int]:
        """Each axis's length by its role, from the slowest in the file to the fastest."""
        lengths = [length for length in self.shape if length != 1] or [1]
        places = list(range(len(lengths)))
        roles = {}
        paired = self.dtype.kind == "c" or len(self.parts) == 2
        if not paired and len(lengths) > 1 and 2 in lengths:
            roles[places.pop(len(lengths) - 1 - lengths[::-1].index(2))] = _IQ
            paired = True
        places.sort(key=lambda place: lengths[place])
        roles[places.pop()] = _TIME
        if places and (len(places) > 1 or not paired or not 1 <= lengths[places[0]] <= CHANNELS):
            raise InputError(
                f"{name} has shape {brief(self.shape)}; save the samples as complex numbers, in "
                "one row or in a row for each antenna"
            )
        axes = [(roles.get(place, _ANTENNA), length) for place, length in enumerate(lengths)]
        return dict(
            [(_IQ, 2)] * (len(self.parts) == 2)
            + (axes[::-1] if self.column_major else axes)
            + [(_IQ, 2)] * (self.dtype.kind == "c")
        )


def _real_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.empty(0, dtype).real.dtype


def _interleaved(
    file: ByteStream, parts: Sequence[Part], axes: dict[int, int], value: np.dtype[Any]
) -> ByteStream:
    """Each value of the axes that are slower than time has a plane of its own in the file."""
    if file.size is None:
        raise InputError(
            f"{file.name} holds one row after another, which a pipe cannot; name the file, "
            "or save a contiguous complex array of shape (n, antennas)"
        )
    length = whole = axes[_TIME]
    width = math.prod(list(axes.values())[list(axes).index(_TIME) + 1 :])
    others = {role: count for role, count in axes.items() if role != _TIME}
    columns = np.arange(math.prod(others.values())).reshape(list(others.values()))
    planes = []
    for part in parts:
        dtype = _real_type(part.dtype)
        for index in range(columns.size // width // len(parts)):
            start = part.start + index * length * width * dtype.itemsize
            stream = part.reader(start)
            whole = min(whole, ((stream.size or 0) - start) // (width * dtype.itemsize))
            planes.append(_Plane(stream, start, np.dtype((dtype, (width,)))))
    if whole <= 0:
        raise InputError(
            f"{file.name} is cut short before its last antenna or its Q values; copy it again"
        )
    order = (columns.T if list(others) == [_IQ, _ANTENNA] else columns).ravel()
    mixed = _Interleaver(file, planes, whole, order.tolist(), value)
    return ByteStream(mixed, file.name, whole * columns.size * value.itemsize)


class _Plane(NamedTuple):
    stream: ByteStream
    start: int
    row: np.dtype[Any]


class _Interleaver:
    """A file that is read forwards only, and gives a row of each plane in turn."""

    def __init__(
        self,
        file: ByteStream,
        planes: list[_Plane],
        length: int,
        order: list[int],
        value: np.dtype[Any],
    ) -> None:
        self.close = file.close
        self._planes, self._length, self._order, self._value = planes, length, order, value
        self._done = 0
        self._pending = memoryview(b"")

    def readinto(self, room: memoryview) -> int:
        if not self._pending:
            self._pending = memoryview(self._mix(min(len(room), _MOST_BYTES_AT_ONCE)))
        count = min(len(room), len(self._pending))
        room[:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _mix(self, size: int) -> bytes:
        count = -(-size // (len(self._order) * self._value.itemsize))
        count = min(count, self._length - self._done)
        columns = []
        for stream, start, row in self._planes:
            stream.skip_to(start + self._done * row.itemsize)
            data = stream.read(count * row.itemsize)
            count = len(data) // row.itemsize
            columns += list(np.frombuffer(data, row, count).T)
        self._done += count
        mixed = np.empty((count, len(self._order)), self._value)
        with np.errstate(all="ignore"):
            for place, column in enumerate(self._order):
                mixed[:, place] = columns[column][:count]
        return mixed.tobytes()
