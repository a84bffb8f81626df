# SPDX-License-Identifier: GPL-3.0-or-later
"""Rohde & Schwarz's iq-tar: an archive of one XML file and the samples that it describes."""

from contextlib import closing
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from ..errors import InputError
from . import limits
from .archive import Member
from .fields import parse_number, parse_time
from .formats import SampleFormat, real_valued
from .layout import Layout, Segment
from .limits import brief, shortened
from .overrides import Overrides

_TYPES = {
    **{f"int{bits}": SampleFormat("i", bits) for bits in (8, 16, 32)},
    **{f"float{bits}": SampleFormat("f", bits) for bits in (32, 64)},
}


def read_iq_tar(path: Path, members: dict[str, Member], overrides: Overrides) -> Layout:
    described = [name for name in members if name.lower().endswith(".xml")]
    if len(described) != 1:
        raise _broken(path, f"it holds {len(described)} XML files, and must hold one")
    root = _parse(path, members[described[0]])

    def text(key: str) -> str:
        return (root.findtext(f"{{*}}{key}") or "").strip()

    def number(key: str) -> float | None:
        if (value := parse_number(text(key))) is None and text(key):
            raise _broken(path, f"{key} must be a number, not {brief(text(key))}")
        return value

    def count(key: str) -> int | None:
        if (value := number(key)) is not None and not limits.is_count(value):
            raise _broken(path, f"{key} must be a whole number from 0 to 2^62, not {brief(value)}")
        return None if value is None else int(value)

    def sample_format() -> SampleFormat:
        if (form := text("Format").lower()) == "real":
            raise real_valued(f"{path}, by its XML file,")
        if form != "complex" or text("DataType").lower() not in _TYPES:
            raise InputError(
                f"{path} holds {brief(form)} values of type {brief(text('DataType'))}; "
                "export complex ones, as float32"
            )
        return _TYPES[text("DataType").lower()]

    name = str(PurePosixPath(described[0]).parent / text("DataFilename"))
    if name not in members:
        raise InputError(f"the data file {shortened(name)!r} is missing from {path}")
    with (data := members[name].open()).closed_on_error():
        layout = overrides.layout(
            data, sample_format, lambda: number("Clock"), lambda: count("NumberOfChannels") or 1
        )
        promised = (count("Samples") or 0) * layout.stride
    if promised > members[name].size and not layout.overridden:
        layout.segments = [Segment(data.position, promised)]
    else:
        layout.segments = [Segment(data.position, members[name].size)]
    layout.centre_hz = limits.usual_frequency(parse_number(root.findtext(".//{*}CenterFrequency")))
    layout.start_time = parse_time(text("DateTime"))[0]
    return layout


class _WithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        """Only a document type can define entities, with which a small file fills the memory."""
        raise ValueError("it declares a document type")


def _parse(path: Path, member: Member) -> ElementTree.Element:
    if member.size > limits.INDEX_BYTES:
        raise _broken(path, f"its XML file is over the {limits.INDEX_BYTES >> 20} MiB allowed")
    with closing(member.open()) as stream:
        document = stream.read(member.size)
    try:
        parser = ElementTree.XMLParser(target=_WithoutEntities())
        # Expat goes on to the end of what it was fed, even after a handler has raised.
        for start in range(0, len(document), 256):
            parser.feed(document[start : start + 256])
        return parser.close()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise _broken(path, f"its XML cannot be read ({shortened(error)})") from None


def _broken(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is no valid iq-tar file: {cause}")
