# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that are whole or absent, and never take an input's place."""

import errno
import io
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError

PathName = str | os.PathLike[str]


def check_outputs(outputs: Iterable[PathName], inputs: Iterable[PathName]) -> None:
    """Refuse an output that is an input, or another output, under any name or link."""
    taken = {_identity(path): f"the input {os.fspath(path)}" for path in inputs}
    for path in outputs:
        if (identity := _identity(path)) is not None and identity in taken:
            raise InputError(
                f"{os.fspath(path)} would overwrite {taken[identity]}; name another file"
            )
        taken[identity] = f"the output {os.fspath(path)}"


@contextmanager
def output_file(path: PathName) -> Iterator[BinaryIO]:
    """Written under another name and renamed if no error comes, unless it is a pipe or device."""
    target = Path(os.path.realpath(path))
    direct = _is_special(path)
    partial = target.parent / f".{secrets.token_hex(6)}.partial"
    if os.path.isfile(target) and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {os.fspath(path)}: {os.strerror(errno.EACCES)}")
    stream = io.BufferedWriter(create(path, None if direct else partial))
    try:
        yield stream
        stream.close()
        if not direct:
            os.replace(partial, target)
    except BaseException:
        with suppress(OSError):
            stream.close()
        partial.unlink(missing_ok=True)
        raise


def create(path: PathName, under: Path | None = None) -> io.FileIO:
    """An empty, unbuffered file whose errors name `path`, though it be made `under` another."""
    name = os.fspath(path)
    if name in ("", "-") or name.endswith(os.sep):
        raise InputError(f"cannot write {name!r}: an output needs a file's name")
    try:
        return _NamedFile(under or name, name)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(error.errno, error.strerror, name) from None
        raise InputError(f"cannot write {name}: {error.strerror}") from None


class _NamedFile(io.FileIO):
    def __init__(self, path: PathName, shown: str) -> None:
        super().__init__(path, "wb")
        self._shown = shown

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._shown) from None


def _is_special(path: PathName) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def _identity(path: PathName) -> object:
    """The same for all names of one file. None for /dev/null and its like, which hold nothing."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return None if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)
