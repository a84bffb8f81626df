# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells what kind of input a name means, and opens it."""

import math
import os
import re
from pathlib import Path

from ..errors import InputError, require_choice
from . import limits, sigmf_reader
from .byte_stream import ByteStream
from .formats import CF32, SampleFormat, find_format, parse_format, real_valued
from .layout import Layout, samples_after_header
from .npy import is_npy, read_npy
from .recording import Recording
from .wav import is_wav, read_wav

_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc", re.IGNORECASE)
_CONTAINERS = {"wav": read_wav, "rf64": read_wav, "npy": read_npy}
_REAL_EXTENSIONS = ("f32", "rf32", "ri16", "ri8", "ru8")
_PACKED = (b"\x1f\x8b\x08\x00", b"\x1f\x8b\x08\x08", b"\xfd7zXZ\0", b"PK\3\4", b"\x28\xb5\x2f\xfd")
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
    """Open SigMF, raw samples, WAV or .npy; "-" is standard input.

    `sample_format`, `sample_rate` and `channels` supply what the input does not say, and must
    agree with what it does say. `default_channels` holds where neither says.
    """
    container = (sample_format or "").lower()
    stated = None
    if sample_format and container not in _CONTAINERS:
        stated = parse_format(sample_format, "--format")
    if sample_rate is not None:
        limits.check_rate(sample_rate, "--rate")
    if channels is not None:
        require_choice("--channels", channels, range(1, limits.CHANNELS + 1))
    layout = _find_layout(os.fspath(name), stated, container)
    try:
        _reconcile(layout, stated, sample_rate, channels)
        layout.channels = layout.channels or default_channels
        return Recording(layout, swap_iq)
    except InputError:
        layout.stream.close()
        raise


def _find_layout(name: str, stated: SampleFormat | None, container: str) -> Layout:
    if name == "-":
        return _read_single_file(None, stated, container)
    path = _complete(name)
    lower = path.name.lower()
    if lower.endswith(sigmf_reader.ARCHIVES):
        return sigmf_reader.read_archive(path)
    if path.suffix.lower() == sigmf_reader.META:
        return sigmf_reader.read_pair(path)
    if path.suffix.lower() == sigmf_reader.DATA:
        meta = sigmf_reader.sibling(path, sigmf_reader.META)
        if os.path.exists(meta):
            return sigmf_reader.read_pair(meta)
        if stated is None and os.path.exists(path):
            raise InputError(f"the meta file {meta} is missing; give --format and --rate instead")
    return _read_single_file(path, stated, container)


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


def _read_single_file(path: Path | None, stated: SampleFormat | None, container: str) -> Layout:
    stream = ByteStream.open(path)
    extension = path.suffix[1:].lower() if path else ""
    try:
        head = stream.peek(12, _SECONDS_FOR_HEADER)
        container = "wav" if is_wav(head) else "npy" if is_npy(head) else container or extension
        if container in _CONTAINERS:
            layout = _CONTAINERS[container](stream)
        elif stated is None and head.startswith(_PACKED):
            raise InputError(f"{stream.name} is compressed; unpack it, or pipe it into -")
        elif stated is None and extension in _REAL_EXTENSIONS:
            raise real_valued(f"{stream.name}, by its extension,")
        else:
            layout = samples_after_header(stream, stated or find_format(extension) or CF32, None)
            if path and (gqrx := _GQRX_NAME.search(path.name)):
                layout.centre_hz = float(gqrx[1])
                layout.sample_rate = limits.check_rate(int(gqrx[2]), f"the name of {path}")
    except BaseException:
        stream.close()
        raise
    layout.files = [path or Path("/dev/stdin")]
    return layout


def _reconcile(
    layout: Layout, stated: SampleFormat | None, rate: float | None, channels: int | None
) -> None:
    name = layout.stream.name
    if stated and stated != layout.sample_format:
        raise InputError(
            f"--format {stated} contradicts the metadata of {name}, which says "
            f"{layout.sample_format}; leave the flag out"
        )
    if layout.channels is None:
        layout.channels = channels
    elif channels not in (None, layout.channels):
        raise InputError(
            f"--channels {channels} contradicts the metadata of {name}, which says "
            f"{layout.channels}; leave the flag out, or choose one with --channel"
        )
    if layout.sample_rate is None:
        layout.sample_rate = rate
    # A WAV header rounds the rate to whole hertz.
    elif rate is not None and not math.isclose(rate, layout.sample_rate, abs_tol=1):
        raise InputError(
            f"--rate {rate:.10g} contradicts the metadata of {name}, which says "
            f"{layout.sample_rate:.10g}; leave the flag out"
        )
