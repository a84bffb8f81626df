# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a SigMF recording's two parts, side by side or inside an archive."""

import gzip
import lzma
import os
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream, unpacking
from .layout import Layout
from .limits import shortened
from .sigmf_meta import read_metadata

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

# An archive's files by name: each one's size, and a way to get a stream that stands at its start.
_Members = dict[str, tuple[int, Callable[[], ByteStream]]]


def sibling(path: Path, suffix: str) -> Path:
    """The other file of the pair, with its extension in the same case as this one's."""
    upper = path.with_suffix(suffix.upper())
    return upper if path.suffix.isupper() and os.path.exists(upper) else path.with_suffix(suffix)


def read_pair(meta_path: Path) -> Layout:
    with closing(ByteStream.open(meta_path)) as meta:
        metadata = read_metadata(meta, meta.size or 0, meta.name)
    data_path = (
        meta_path.parent / metadata.dataset if metadata.dataset else sibling(meta_path, DATA)
    )
    if not os.path.isfile(data_path):
        raise InputError(f"the data file {data_path} is missing; put it beside {meta_path.name}")
    data = ByteStream.open(data_path)
    try:
        layout = metadata.layout(data, 0, data.size or 0)
    except InputError:
        data.close()
        raise
    layout.files = [meta_path, data_path]
    return layout


def read_archive(path: Path) -> Layout:
    """Reads in place. The members' names only pair them up; they never reach the file system."""
    with closing(ByteStream.open(path)) as archive:
        head = archive.read(6)
    with _listing(path):
        members = _zip_members(path) if head.startswith(b"PK\3\4") else _tar_members(path, head)
    metas = [name for name in members if name.lower().endswith(META)]
    if len(metas) != 1:
        raise InputError(f"{path} holds {len(metas)} SigMF recordings; it must hold exactly one")
    size, open_member = members[metas[0]]
    with _listing(path), closing(open_member()) as meta:
        metadata = read_metadata(meta, size, f"{shortened(metas[0])} in {path}")
    wanted = [metas[0][: -len(META)] + DATA]
    if metadata.dataset:
        wanted.insert(0, str(PurePosixPath(metas[0]).parent / metadata.dataset))
    for name in wanted:
        if name in members:
            size, open_member = members[name]
            with _listing(path):
                data = open_member()
            layout = metadata.layout(data, data.position, size)
            layout.files = [path]
            return layout
    raise InputError(f"the data file {shortened(wanted[0])} is missing from {path}")


def _tar_members(path: Path, head: bytes) -> _Members:
    open_file: Any = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}.get(head[:2], open)

    def opener(member: tarfile.TarInfo) -> Callable[[], ByteStream]:
        def open_member() -> ByteStream:
            stream = ByteStream(open_file(path, "rb"), str(path), member.offset_data + member.size)
            stream.skip_to(member.offset_data)
            return stream

        return open_member

    with (
        open_file(path, "rb") as file,
        tarfile.open(fileobj=file, mode="r:", tarinfo=_Header) as tar,
    ):
        listed = list(islice(tar, limits.ARCHIVE_MEMBERS + 1))
    _check_count(path, len(listed))
    return {
        str(PurePosixPath(member.name)): (member.size, opener(member))
        for member in listed
        if member.isfile() and not member.issparse() and not _is_finder_litter(member.name)
    }


def _zip_members(path: Path) -> _Members:
    def opener(member: zipfile.ZipInfo) -> Callable[[], ByteStream]:
        def open_member() -> ByteStream:
            with zipfile.ZipFile(path) as archive:
                return ByteStream(archive.open(member), str(path), member.file_size)

        return open_member

    with zipfile.ZipFile(path) as archive:
        listed = archive.infolist()
    _check_count(path, len(listed))
    return {
        str(PurePosixPath(member.filename)): (member.file_size, opener(member))
        for member in listed
        if not _is_finder_litter(member.filename)
    }


class _Header(tarfile.TarInfo):
    """Refuses the sizes with which tarfile would loop for ever or fill the memory."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_Header":
        header = super().frombuf(buf, encoding, errors)
        if (
            not 0
            <= header.size
            <= (limits.LARGEST_INDEX if header.isfile() else limits.HEADER_BYTES)
        ):
            raise tarfile.ReadError("a member has an impossible size")
        return header


def _check_count(path: Path, members: int) -> None:
    if members > limits.ARCHIVE_MEMBERS:
        raise InputError(f"{path} holds over {limits.ARCHIVE_MEMBERS} files; archive one recording")


def _is_finder_litter(name: str) -> bool:
    """macOS adds a hidden twin of each file to the archives that it makes."""
    return PurePosixPath(name).name.startswith("._")


@contextmanager
def _listing(path: Path) -> Iterator[None]:
    try:
        with unpacking(str(path)):
            yield
    except InputError:
        raise
    except Exception as error:  # tarfile and zipfile report damage through many kinds of error.
        raise InputError(
            f"{path} is no readable SigMF archive ({shortened(error)}); copy it again"
        ) from None
