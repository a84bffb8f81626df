# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells what kind of input a name means, and opens it."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from ..errors import InputError, require_choice
from . import limits, sigmf_reader
from .archive import is_tar, list_members
from .byte_stream import ByteStream
from .file_meta import DETACHED, is_file_meta, read_file_meta
from .formats import find_format, parse_format
from .iq_tar import read_iq_tar
from .layout import Layout, Segment
from .matlab import is_mat, read_mat
from .not_samples import HEAD_BYTES, refuse_unless_samples
from .npy import is_npy, read_npy
from .overrides import Overrides
from .raw import read_raw
from .recording import Recording
from .sdriq import is_sdriq, read_sdriq
from .wav import is_wav, read_wav

# By the name that is their extension and their --format: how to tell each, and its reader.
_CONTAINERS: dict[
    str, tuple[Callable[[bytes], bool], Callable[[ByteStream, Overrides], Layout]]
] = {
    "wav": (is_wav, read_wav),
    "rf64": (is_wav, read_wav),
    "npy": (is_npy, read_npy),
    "mat": (is_mat, read_mat),
    "sdriq": (is_sdriq, read_sdriq),
    "file-meta": (is_file_meta, read_file_meta),
}
_IQ_TARS = (".iq.tar", ".iq.tar.gz", ".iq.tar.xz")
# A pipe that stays silent this long is taken for raw samples, so that a missing flag is reported.
_SECONDS_FOR_HEADER = 2.0


def open_recording(
    name: str | os.PathLike[str],
    *,
    sample_format: str | None = None,
    sample_rate: float | None = None,
    swap_iq: bool = False,
    channels: int | None = None,
    default_channels: int = 1,
) -> Recording:
    """Open any of the forms in docs/recordings.md; "-" is standard input.

    `sample_format`, `sample_rate` and `channels` supply what the input does not say, and replace
    what it does say, with a warning. `default_channels` holds where neither says.
    """
    container = (sample_format or "").lower()
    stated = None
    if sample_format and container not in _CONTAINERS:
        stated, container = parse_format(sample_format, "--format"), ""
    if sample_rate is not None:
        sample_rate = limits.check_rate(sample_rate, "--rate")
    if channels is not None:
        require_choice("--channels", channels, range(1, limits.CHANNELS + 1))
    layout = _find_layout(os.fspath(name), Overrides(stated, sample_rate, channels), container)
    with layout.stream.closed_on_error():
        layout.channels = layout.channels or default_channels
        return Recording(layout, swap_iq)


def _find_layout(name: str, overrides: Overrides, container: str) -> Layout:
    if name == "-":
        return _read_single_file(None, overrides, container)
    file, _, variable = name.rpartition(":")
    if file.lower().endswith(".mat") and not os.path.exists(name):
        with (stream := ByteStream.open(Path(file))).closed_on_error():
            layout = read_mat(stream, overrides, variable)
        layout.files = [Path(file)]
        return layout
    path = _complete(name)
    if path.name.lower().endswith((*sigmf_reader.ARCHIVES, *_IQ_TARS)):
        return _read_archive(path, overrides)
    if path.suffix.lower() == sigmf_reader.META:
        return sigmf_reader.read_pair(path, overrides)
    if path.suffix.lower() == sigmf_reader.DATA:
        meta = sigmf_reader.sibling(path, sigmf_reader.META)
        if os.path.exists(meta):
            return sigmf_reader.read_pair(meta, overrides)
        if overrides.sample_format is None and os.path.exists(path):
            raise InputError(f"the meta file {meta} is missing; give --format and --rate instead")
    data = name.removesuffix(DETACHED)
    return _read_detached(Path(data), Path(data + DETACHED), overrides) or _read_single_file(
        path, overrides, container
    )


def _complete(name: str) -> Path:
    """A SigMF base name gets its extension, also where the shell's completion stopped short."""
    if not name:
        raise InputError("no input is named; give a file, or - for standard input")
    if not os.path.exists(name) or os.path.isdir(name):
        base = name.removesuffix(".sigmf-").removesuffix(".")
        for suffix in (sigmf_reader.META, *sigmf_reader.ARCHIVES, sigmf_reader.DATA):
            if os.path.isfile(base + suffix):
                return Path(base + suffix)
    return Path(name)


def _read_archive(path: Path, overrides: Overrides) -> Layout:
    members = list_members(path)
    suffixes = {os.path.splitext(name)[1].lower() for name in members}
    if sigmf_reader.META in suffixes:
        layout = sigmf_reader.read_archived(path, members, overrides)
    elif ".xml" in suffixes:
        layout = read_iq_tar(path, members, overrides)
    else:
        raise InputError(
            f"{path} is an archive, but neither SigMF nor iq-tar; unpack it, and name the recording"
        )
    layout.files = [path]
    return layout


def _read_detached(path: Path, header_path: Path, overrides: Overrides) -> Layout | None:
    """None unless these are File Meta Sink's samples and headers."""
    if not os.path.isfile(header_path):
        return None
    with closing(ByteStream.open(header_path)) as headers:
        if not is_file_meta(headers.peek(HEAD_BYTES)):
            return None
        with (stream := ByteStream.open(path)).closed_on_error():
            # Recording again under the same name, with the headers inline, leaves the old ones.
            if stream.size is None or is_file_meta(stream.peek(HEAD_BYTES)):
                stream.close()
                return None
            layout = read_file_meta(stream, overrides, headers)
            layout.segments = list(layout.segments)
    layout.files = [path, header_path]
    return layout


def _read_single_file(path: Path | None, overrides: Overrides, container: str) -> Layout:
    extension = path.suffix[1:].lower() if path else ""
    format_is_known = bool(overrides.sample_format or find_format(extension))
    with (stream := ByteStream.open(path)).closed_on_error():
        head = stream.peek(HEAD_BYTES, _SECONDS_FOR_HEADER)
        if path and stream.size and is_tar(head):
            stream.close()
            return _read_archive(path, overrides)
        if not (found := _container_of(head)):
            refuse_unless_samples(stream.name, head, format_is_known)
        if (container := found or container or extension) in _CONTAINERS:
            layout = _CONTAINERS[container][1](stream, overrides)
        else:
            layout = read_raw(stream, overrides, path)
            if stream.size is None and len(head) < HEAD_BYTES:
                layout.segments = _after_a_late_start(stream, format_is_known)
    layout.files.insert(0, path or Path("/dev/stdin"))
    return layout


def _container_of(head: bytes) -> str | None:
    return next((name for name, (fits, _) in _CONTAINERS.items() if fits(head)), None)


def _after_a_late_start(stream: ByteStream, format_is_known: bool) -> Iterator[Segment]:
    head = stream.peek(HEAD_BYTES, _SECONDS_FOR_HEADER)
    if container := _container_of(head):
        raise InputError(
            f"the header of {stream.name} came over {_SECONDS_FOR_HEADER:g} s late; "
            f"give --format {container} to wait for it"
        )
    refuse_unless_samples(stream.name, head, format_is_known)
    yield Segment(0, None)
