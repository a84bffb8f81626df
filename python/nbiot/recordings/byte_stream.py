# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes from a file, a pipe or a compressed archive, read forwards only."""

import fcntl
import lzma
import os
import select
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .limits import shortened

_PIPE_BYTES = 1 << 20


class ByteStream:
    """`size` is None for a pipe, whose reader can choose how long to wait for more."""

    def __init__(self, file: Any, name: str, size: int | None) -> None:
        self.name = name
        self.size = size
        self.position = 0
        self._file = file
        self._peeked = b""

    @classmethod
    def open(cls, path: Path | None) -> "ByteStream":
        """The file at this path; standard input for None."""
        name = "standard input" if path is None else str(path)
        try:
            file = open(os.dup(0) if path is None else path, "rb", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {name}: {cause}") from None
        if file.isatty():
            file.close()
            raise InputError(f"{name} is a terminal; pipe samples into it, or name a file")
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            return cls(file, name, max(0, status.st_size - file.tell()))
        with suppress(OSError, AttributeError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return cls(file, name, None)

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def ready(self, patience: float | None) -> bool:
        """Whether a byte or the end has come, after waiting up to `patience` seconds for a pipe."""
        return bool(self._peeked) or self._arrived(patience)

    def read_into(self, room: memoryview, patience: float | None = None) -> int | None:
        """How many bytes came: 0 at the end, None if a pipe stayed empty for `patience` seconds."""
        count: int | None
        if self._peeked:
            count = min(len(room), len(self._peeked))
            room[:count], self._peeked = self._peeked[:count], self._peeked[count:]
        else:
            count = self._fetch(room, patience)
        self.position += count or 0
        return count

    def read(self, count: int) -> bytes:
        """So many bytes, or fewer at the end."""
        room, filled = memoryview(bytearray(count)), 0
        while filled < count and (added := self.read_into(room[filled:])) != 0:
            filled += added or 0
        return bytes(room[:filled])

    def peek(self, count: int, patience: float | None = None) -> bytes:
        """The next bytes, which stay unread; fewer at the end or when patience runs out."""
        while len(self._peeked) < count:
            room = memoryview(bytearray(count - len(self._peeked)))
            if not (added := self._fetch(room, patience)):
                break
            self._peeked += bytes(room[:added])
        return self._peeked[:count]

    def skip_to(self, position: int) -> None:
        """Or to the end, if that comes first."""
        if self.size is None:
            while self.position < position and self.read(min(position - self.position, 1 << 16)):
                pass
        elif (position := min(position, self.size)) != self.position:
            with unpacking(self.name):
                self._file.seek(position - self.position - len(self._peeked), os.SEEK_CUR)
            self.position, self._peeked = position, b""

    def _arrived(self, patience: float | None) -> bool:
        return self.size is not None or bool(select.select([self._file], [], [], patience)[0])

    def _fetch(self, room: memoryview, patience: float | None) -> int | None:
        if not self._arrived(patience):
            return None
        with unpacking(self.name):
            return self._file.readinto(room)


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Tells a damaged archive, which is bad input, from a failing disk, which is not."""
    try:
        yield
    except (EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, name) from None
        raise InputError(f"{name} is damaged ({shortened(error)}); copy it again") from None
