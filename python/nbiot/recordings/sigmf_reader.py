# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a SigMF recording's two parts, side by side or inside an archive."""

import os
from contextlib import closing
from pathlib import Path, PurePosixPath

from ..errors import InputError
from .archive import Member
from .byte_stream import ByteStream
from .layout import Layout
from .limits import shortened
from .overrides import Overrides
from .sigmf_meta import read_metadata

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def sibling(path: Path, suffix: str) -> Path:
    """The other file of the pair, with its extension in the same case as this one's."""
    upper = path.with_suffix(suffix.upper())
    return upper if path.suffix.isupper() and os.path.exists(upper) else path.with_suffix(suffix)


def read_pair(meta_path: Path, overrides: Overrides) -> Layout:
    with closing(ByteStream.open(meta_path)) as meta:
        metadata = read_metadata(meta, meta.size or 0, meta.name)
    data_path = (
        meta_path.parent / metadata.dataset if metadata.dataset else sibling(meta_path, DATA)
    )
    if not os.path.isfile(data_path):
        raise metadata.without_dataset(f"{data_path} is missing; put it beside {meta_path.name}")
    with (data := ByteStream.open(data_path)).closed_on_error():
        layout = metadata.layout(data, data.size or 0, overrides)
    layout.files = [meta_path, data_path]
    return layout


def read_archived(path: Path, members: dict[str, Member], overrides: Overrides) -> Layout:
    metas = [name for name in members if name.lower().endswith(META)]
    if len(metas) != 1:
        raise InputError(f"{path} holds {len(metas)} SigMF recordings; it must hold exactly one")
    with closing(members[metas[0]].open()) as meta:
        metadata = read_metadata(meta, members[metas[0]].size, f"{shortened(metas[0])} in {path}")
    wanted = [metas[0][: -len(META)] + DATA]
    if metadata.dataset:
        wanted.insert(0, str(PurePosixPath(metas[0]).parent / metadata.dataset))
    for name in wanted:
        if name in members:
            with (data := members[name].open()).closed_on_error():
                return metadata.layout(data, members[name].size, overrides)
    raise metadata.without_dataset(f"{shortened(wanted[0])} is missing from {path}")
