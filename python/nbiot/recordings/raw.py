# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples without a header, and what their file's name or a note beside it says of them."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .fields import parse_number
from .formats import CF32, find_format, real_valued
from .layout import Layout
from .not_samples import HEAD_BYTES
from .overrides import Overrides

_REAL_EXTENSIONS = ("f32", "rf32", "ri16", "ri8", "ru8")
_PORTAPACK_EXTENSIONS = ("c8", "c16")
_NUMBER = r"\d{1,12}(?:\.\d{1,12})?(?:e\+?\d{1,2})?"
_NAMES = (
    # gqrx_20240131_120000_832300000_1920000_fc.raw
    r"gqrx_\d{8}_\d{6}_(?P<centre>\d{1,12})_(?P<rate>\d{1,12})_fc",
    # osmocom_fft: name-f8.323000e+08-s1.920000e+06-t20240131120000.cfile
    rf"-f(?P<centre>{_NUMBER}[kmg]?)-s(?P<rate>{_NUMBER}[km]?)(?:-t\d|\.[a-z])",
    # rtl_433: g001_832.3M_1920k.cu8. A lone 15k is as likely to be a subcarrier spacing.
    rf"(?<![\d.])(?P<centre>{_NUMBER}m)_(?P<rate>{_NUMBER}k)(?![a-z\d])",
    rf"(?<![\d.,])(?:(?P<centre>{_NUMBER}[kmg]?)(?:hz|(?<=m))_)?(?P<rate>{_NUMBER}[kmg]?)sps",
)
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}


def read_raw(stream: ByteStream, overrides: Overrides, path: Path | None) -> Layout:
    extension = path.suffix[1:].lower() if path else ""
    if overrides.sample_format is None and extension in _REAL_EXTENSIONS:
        raise real_valued(f"{stream.name}, by its extension,")
    rate, centre_hz = _from_name(path.name.lower()) if path else (None, None)
    notes = list(_portapack_notes(path)) if path and extension in _PORTAPACK_EXTENSIONS else []
    if notes:
        rate, centre_hz = _from_note(notes[0]) or (rate, centre_hz)
    # An extension is only a default, so --format replaces it without a warning.
    sample_format = overrides.sample_format or find_format(extension) or CF32
    layout = overrides.layout(stream, lambda: sample_format, lambda: rate)
    layout.centre_hz, layout.files = limits.usual_frequency(centre_hz), notes
    return layout


def _from_name(name: str) -> tuple[float | None, float | None]:
    """The rate and the centre frequency."""
    for pattern in _NAMES:
        if (found := re.search(pattern, name)) and _hertz(found["rate"]) >= limits.LOWEST_RATE:
            return _hertz(found["rate"]), _hertz(found["centre"]) if found["centre"] else None
    return None, None


def _hertz(text: str) -> float:
    return round(float(text.rstrip("kmg")) * _PREFIXES.get(text[-1], 1), 6)


def _portapack_notes(path: Path) -> Iterator[Path]:
    return filter(os.path.isfile, map(path.with_suffix, (".TXT", ".txt")))


def _from_note(path: Path) -> tuple[float, float | None] | None:
    """PortaPack writes lines of key=value beside each capture."""
    try:
        with closing(ByteStream.open(path)) as note:
            # Without its zeros, UTF-16 is ASCII too.
            text = note.read(HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    except InputError:
        return None
    values = dict(re.findall(r"(\w+)[ \t]*=[ \t]*([^\r\n]*)", text.lower()))
    rate = parse_number(values.get("sample_rate"))
    return None if rate is None else (rate, parse_number(values.get("center_frequency")))
