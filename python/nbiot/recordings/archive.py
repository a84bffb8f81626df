# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists a tar or zip archive and reads its files in place. No name reaches the file system."""

import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream, unpacking
from .limits import shortened

# zipfile bounds what one read inflates only for deflate. With these, 1 kB can give gigabytes.
_UNBOUNDED_METHODS = {zipfile.ZIP_BZIP2: "bzip2", zipfile.ZIP_LZMA: "LZMA"}


class Member(NamedTuple):
    """`open` gives a stream that stands at the file's start, and whose size is at its end."""

    size: int
    open: Callable[[], ByteStream]


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def list_members(path: Path) -> dict[str, Member]:
    with closing(ByteStream.open(path)) as archive:
        head = archive.read(4)
    members = {}
    with _reading(path):
        listed = _zip_members(path) if head == b"PK\3\4" else _tar_members(path, head)
        for count, (name, member) in enumerate(listed):
            if count == limits.ARCHIVE_MEMBERS:
                raise InputError(
                    f"{path} holds over {limits.ARCHIVE_MEMBERS} files; archive one recording"
                )
            # macOS adds a hidden twin of each file to the archives that it makes.
            if member and not PurePosixPath(name).name.startswith("._"):
                members[str(PurePosixPath(name))] = member
    return members


class _Rationed:
    """A file that gives only so many bytes, whatever sizes the headers in it claim.

    It lies beneath tarfile and zipfile, so it depends on none of their inner methods.
    """

    def __init__(self, file: Any, path: Path, ration: int) -> None:
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable
        self.ration, self.given = ration, 0
        self._file, self._path = file, path

    def read(self, size: int = -1) -> bytes:
        left = self.ration - self.given
        data: bytes = self._file.read(size if 0 <= size <= left else left + 1)
        self.given += len(data)
        if self.given > self.ration:
            raise InputError(
                f"{self._path} has headers beyond the size allowed; unpack it, and name the "
                "recording"
            )
        return data


def _tar_members(path: Path, head: bytes) -> Iterator[tuple[str, Member | None]]:
    open_file: Any = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}.get(head[:2], open)

    def open_member(start: int, size: int) -> ByteStream:
        with _reading(path):
            stream = ByteStream(open_file(path, "rb"), str(path), start + size)
            stream.skip_to(start)
        return stream

    with open_file(path, "rb") as file:
        headers: Any = _Rationed(file, path, limits.TAR_MEMBER_HEADER_BYTES)
        tar: Any = tarfile.TarFile(fileobj=headers)
        while (info := tar.next()) is not None:
            if not 0 <= info.size <= limits.LARGEST_INDEX or tar.offset < info.offset_data:
                raise tarfile.ReadError("a member has an impossible size")
            member = Member(info.size, partial(open_member, info.offset_data, info.size))
            yield info.name, member if info.isfile() and not info.issparse() else None
            # tarfile would keep every member, each with its own copy of all global headers.
            tar.members.clear()
            tar.pax_headers.clear()
            headers.ration = min(
                headers.given + limits.TAR_MEMBER_HEADER_BYTES, limits.HEADER_BYTES
            )


def _zip_members(path: Path) -> Iterator[tuple[str, Member | None]]:
    def open_member(info: zipfile.ZipInfo) -> ByteStream:
        if (method := info.compress_type) not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{path} is packed with {_UNBOUNDED_METHODS.get(method, f'zip method {method}')}, "
                "and only deflate is read; unpack it, and name the recording"
            )
        with _reading(path), zipfile.ZipFile(path) as archive:
            return ByteStream(archive.open(info), str(path), info.file_size)

    with open(path, "rb") as file:
        directory: Any = _Rationed(file, path, limits.INDEX_BYTES)
        for info in zipfile.ZipFile(directory).infolist():
            yield info.filename, Member(info.file_size, partial(open_member, info))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with unpacking(str(path)):
            yield
    except InputError:
        raise
    except Exception as error:  # tarfile and zipfile report damage through many kinds of error.
        raise InputError(
            f"{path} is no readable archive ({shortened(error)}); copy it again"
        ) from None
