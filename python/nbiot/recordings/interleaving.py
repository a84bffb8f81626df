# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a file that holds one channel after another as if they were interleaved."""

import numpy as np

from ..errors import InputError
from .byte_stream import ByteStream


def interleaved(stream: ByteStream, channels: int, length: int, sample_bytes: int) -> ByteStream:
    """The stream stands at the first of ``channels`` rows, each of ``length`` samples."""
    if stream.size is None:
        raise InputError(
            f"{stream.name} holds one antenna after another, which a pipe cannot; name the file, "
            "or save a contiguous array of shape (n, antennas)"
        )
    whole = (stream.size - stream.position) // sample_bytes - (channels - 1) * length
    if whole <= 0:
        raise InputError(f"{stream.name} is cut short before its last antenna; copy it again")
    rows = _Rows(stream, channels, length, sample_bytes)
    return ByteStream(rows, stream.name, min(whole, length) * channels * sample_bytes)


class _Rows:
    """A file that is read forwards only, and gives a sample of each row in turn."""

    def __init__(self, stream: ByteStream, channels: int, length: int, sample_bytes: int) -> None:
        self.close = stream.close
        self._stream, self._sample = stream, np.dtype(f"V{sample_bytes}")
        self._starts = [stream.position + row * length * sample_bytes for row in range(channels)]
        self._position = 0

    def readinto(self, room: memoryview) -> int:
        size, width = self._sample.itemsize, self._sample.itemsize * len(self._starts)
        first, skipped = divmod(self._position, width)
        rows = []
        for start in self._starts:
            self._stream.skip_to(start + first * size)
            data = self._stream.read(-(-(skipped + len(room)) // width) * size)
            rows.append(np.frombuffer(data, self._sample, len(data) // size))
        count = min(map(len, rows))
        mixed = np.stack([row[:count] for row in rows], axis=1).tobytes()[skipped:][: len(room)]
        room[: len(mixed)] = mixed
        self._position += len(mixed)
        return len(mixed)
