# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a SigMF meta file. Annotations are skipped: a receiver never sees them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .fields import parse_number, parse_time
from .formats import SampleFormat, parse_format
from .layout import Layout, Segment
from .limits import brief
from .overrides import Overrides

FORMAT_VERSION = 1
_CREDITS = ("core:author", "core:license", "core:description", "core:hw")
_CAPTURE_KEYS = {"core:header_bytes", "core:global_index", "core:frequency", "core:datetime"}
# Recorders stamp a capture from the computer's clock, which is no better than this.
_CLOCK_SECONDS = 0.01


@dataclass(frozen=True)
class _Capture:
    start: int
    header_bytes: int = 0
    global_index: int | None = None
    frequency: float | None = None
    time: float | None = None
    time_step: float = 1.0


class Metadata:
    """The checked contents of a meta file, which `name` names in messages."""

    def __init__(self, text: bytes, name: str) -> None:
        self._name = name
        document = self._parse(text)
        if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
            raise self._broken('it has no "global" object')
        self._global: dict[str, Any] = document["global"]
        self._check_extensions()
        self._offset = self._count(self._global, "core:offset") or 0
        self._captures = self._read_captures(document.get("captures"))
        self._settings = self._read_settings()

    @property
    def dataset(self) -> str | None:
        """The data file's name, if it is not the usual one."""
        name = self._global.get("core:dataset")
        if name is not None and not (isinstance(name, str) and re.fullmatch(r"[^/\\\0]+", name)):
            raise self._broken(f"core:dataset must name a file beside it, not {brief(name)}")
        return name

    def without_dataset(self, absence: str) -> InputError:
        if self._global.get("core:metadata_only") is True:
            return InputError(
                f"{self._name} is marked core:metadata_only, so it comes with no samples"
            )
        return InputError(f"the data file {absence}")

    def layout(self, stream: ByteStream, size: int, overrides: Overrides) -> Layout:
        """For a dataset of `size` bytes from where the stream stands."""
        layout = overrides.layout(
            stream,
            self._read_format,
            lambda: self._number(self._global, "core:sample_rate"),
            self._read_channels,
            self._name,
        )
        first, rate = self._captures[0], layout.sample_rate
        layout.centre_hz, layout.settings = first.frequency, self._settings
        if first.time is not None:
            layout.start_time = first.time - (first.start / rate if rate else 0)
        layout.credits = {
            key: value for key in _CREDITS if isinstance(value := self._global.get(key), str)
        }
        end = stream.position + size - (self._count(self._global, "core:trailing_bytes") or 0)
        layout.segments = list(self._segments(layout, end))
        if len({capture.frequency for capture in self._captures} - {None}) > 1:
            layout.notes.append("the captures differ in frequency; the same offset is used in all")
        return layout

    def _segments(self, layout: Layout, end: int) -> Iterator[Segment]:
        # Samples before the first capture have no description, but they are samples.
        previous, segment = _Capture(0), Segment(layout.stream.position, None)
        indexed = tuned = None
        for capture in self._captures:
            length = (capture.start - previous.start) * layout.stride
            if segment.offset + length > end:
                layout.notes.append(
                    f"{layout.stream.name} is cut short: it ends before sample {capture.start}"
                )
                break
            yield replace(segment, size=length)
            if capture.global_index is None or capture is self._captures[0]:
                missing = _missing_by_time(previous, capture, layout.sample_rate)
            else:
                missing = self._missing_by_index(indexed, previous, capture)
            if missing is None and len({tuned, capture.frequency} - {None}) > 1:
                missing = 0
            # Some recorders stamp every capture with the recording's start.
            time = None if capture.time == previous.time else capture.time
            offset = segment.offset + length + capture.header_bytes
            previous, segment = capture, Segment(offset, None, missing, capture.frequency, time)
            indexed = indexed if capture.global_index is None else capture
            tuned = tuned if capture.frequency is None else capture.frequency
        yield replace(segment, size=max(0, end - segment.offset))

    def _missing_by_index(
        self, indexed: _Capture | None, previous: _Capture, capture: _Capture
    ) -> int | None:
        """`indexed` is the last capture with a core:global_index.

        One without has the index of its core:sample_start, which counts from core:offset.
        """
        leads = [] if indexed is None else [(indexed.global_index or 0) - indexed.start]
        if previous is not indexed:
            leads += [self._offset, self._origin]
        jumps = [(capture.global_index or 0) - capture.start - lead for lead in leads]
        return None if 0 in jumps else next((jump for jump in jumps if jump > 0), 0)

    def _check_extensions(self) -> None:
        declared = self._global.get("core:extensions")
        for extension in declared if isinstance(declared, list) else []:
            if (
                isinstance(extension, dict)
                and str(extension.get("optional")).lower() == "false"
                and (name := extension.get("name")) not in ("core", "nbiot")
            ):
                raise InputError(
                    f"{self._name} needs the SigMF extension {brief(name)}, which is not known; "
                    'if that leaves the samples as they are, set its "optional" to true'
                )

    def _parse(self, text: bytes) -> Any:
        try:
            # Only descriptions hold other letters than ASCII, so a wrong code page is harmless.
            decoded = text.decode(json.detect_encoding(text), "replace")
            return json.loads(decoded, object_hook=_forget_annotation)
        except json.JSONDecodeError as error:
            raise self._broken(f"it is not JSON at line {error.lineno}: {error.msg}") from None
        except (RecursionError, ValueError):
            raise self._broken("it is nested too deeply, or a number is too long") from None

    def _read_format(self) -> SampleFormat:
        datatype = self._global.get("core:datatype")
        if not isinstance(datatype, str):
            raise self._broken('it needs a core:datatype, such as "cf32_le"')
        return parse_format(datatype, f"{self._name}: core:datatype")

    def _read_channels(self) -> int:
        count = self._count(self._global, "core:num_channels")
        return 1 if count is None else count

    def _read_settings(self) -> dict[str, Any]:
        settings = {
            key.removeprefix("nbiot:"): value
            for key, value in self._global.items()
            if key.startswith("nbiot:")
        }
        version = settings.pop("format_version", FORMAT_VERSION)
        if parse_number(version) != FORMAT_VERSION:
            raise InputError(
                f"{self._name} has nbiot:format_version {brief(version)}, and this release reads "
                f"{FORMAT_VERSION}; update gr-nbiot"
            )
        return settings

    def _read_captures(self, entries: Any) -> list[_Capture]:
        entries = entries or []
        if not isinstance(entries, list) or not all(isinstance(e, dict | None) for e in entries):
            raise self._broken('"captures" must be a list of objects')
        if len(entries) > limits.CAPTURES:
            raise InputError(f"{self._name} has over {limits.CAPTURES} captures; split it")
        entries = [entry for entry in entries if entry is not None] or [{}]
        starts = [self._count(entry, "core:sample_start") or 0 for entry in entries]
        if starts != sorted(starts):
            raise self._broken("its captures are not in order of core:sample_start")
        # Part of a split recording may count its samples from the start of the whole.
        self._origin = self._offset if starts[0] >= self._offset else 0
        return [
            _Capture(
                start - self._origin,
                self._count(entry, "core:header_bytes") or 0,
                self._count(entry, "core:global_index"),
                self._frequency(entry),
                *parse_time(entry.get("core:datetime")),
            )
            for start, entry in zip(starts, entries, strict=True)
        ]

    def _frequency(self, entry: dict[str, Any]) -> float | None:
        value = self._number(entry, "core:frequency")
        if value is not None and not abs(value) <= limits.HIGHEST_FREQUENCY:
            raise self._broken(f"core:frequency must be within ±1 THz, not {brief(value)}")
        return value

    def _number(self, fields: dict[str, Any], key: str) -> float | None:
        if (value := parse_number(written := fields.get(key))) is None and written is not None:
            raise self._broken(f"{key} must be a number, not {brief(written)}")
        return value

    def _count(self, fields: dict[str, Any], key: str) -> int | None:
        if (value := self._number(fields, key)) is None:
            return None
        if not limits.is_count(value):
            raise self._broken(f"{key} must be a whole number from 0 to 2^62, not {brief(value)}")
        return int(value)

    def _broken(self, cause: str) -> InputError:
        return InputError(f"{self._name} is no valid SigMF meta file: {cause}")


def read_metadata(stream: ByteStream, size: int, name: str) -> Metadata:
    if size > limits.METADATA_BYTES:
        raise InputError(
            f"{name} is over the {limits.METADATA_BYTES >> 20} MiB allowed for metadata; "
            "remove its annotations"
        )
    return Metadata(stream.read(size), name)


def _forget_annotation(fields: dict[str, Any]) -> dict[str, Any] | None:
    """Drops each annotation as soon as it is parsed, so that many take no memory."""
    is_annotation = "core:sample_start" in fields and "core:sample_count" in fields
    return None if is_annotation and not _CAPTURE_KEYS & fields.keys() else fields


def _missing_by_time(previous: _Capture, capture: _Capture, rate: float | None) -> int | None:
    if previous.time is None or capture.time in (None, previous.time) or not rate:
        return None
    late = (capture.time or 0) - previous.time - (capture.start - previous.start) / rate
    return 0 if abs(late) > max(_CLOCK_SECONDS, previous.time_step, capture.time_step) else None
