# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a SigMF meta file. Annotations are skipped: a receiver never sees them."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat, parse_format
from .layout import Layout, Segment
from .limits import brief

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
        if self._global.get("core:metadata_only") is True:
            raise InputError(f"{name} is marked core:metadata_only, so it comes with no samples")
        channels = self._count(self._global, "core:num_channels")
        self._channels = 1 if channels is None else limits.check_channels(channels, name)
        self._format = self._read_format()
        rate = self._number(self._global, "core:sample_rate")
        self._rate = None if rate is None else limits.check_rate(rate, name)
        self._captures = self._read_captures(document.get("captures"))
        self._settings = self._read_settings()

    @property
    def dataset(self) -> str | None:
        """The data file's name, if it is not the usual one."""
        name = self._global.get("core:dataset")
        if name is not None and not (isinstance(name, str) and re.fullmatch(r"[^/\\\0]+", name)):
            raise self._broken(f"core:dataset must name a file beside it, not {brief(name)}")
        return name

    def layout(self, stream: ByteStream, offset: int, size: int) -> Layout:
        """For a dataset of `size` bytes at `offset` in the stream."""
        first = self._captures[0]
        layout = Layout(stream, self._format, [], self._rate, first.frequency, None, self._settings)
        layout.channels = self._channels
        if first.time is not None:
            layout.start_time = first.time - (first.start / self._rate if self._rate else 0)
        layout.credits = {
            key: value for key in _CREDITS if isinstance(value := self._global.get(key), str)
        }
        end = offset + size - (self._count(self._global, "core:trailing_bytes") or 0)
        # Samples before the first capture have no description, but they are samples.
        previous = _Capture(0)
        missing = None
        for capture in self._captures:
            length = (capture.start - previous.start) * self._format.size * self._channels
            if offset + length > end:
                layout.notes.append(
                    f"{stream.name} is cut short: it ends before sample {capture.start}"
                )
                break
            layout.segments.append(Segment(offset, length, missing))
            offset += length + capture.header_bytes
            missing = self._missing_between(previous, capture)
            previous = capture
        layout.segments.append(Segment(offset, max(0, end - offset), missing))
        if len({capture.frequency for capture in self._captures} - {None}) > 1:
            layout.notes.append("the captures differ in frequency; the same offset is used in all")
        return layout

    def _missing_between(self, previous: _Capture, capture: _Capture) -> int | None:
        held = capture.start - previous.start
        if capture.global_index is not None and capture is not self._captures[0]:
            earlier = previous.start if previous.global_index is None else previous.global_index
            if jump := capture.global_index - earlier - held:
                return max(0, jump)
        elif previous.time is not None and capture.time is not None and self._rate:
            late = capture.time - previous.time - held / self._rate
            tolerance = max(_CLOCK_SECONDS, previous.time_step, capture.time_step)
            if capture.time != previous.time and abs(late) > tolerance:
                return 0
        retuned = len({previous.frequency, capture.frequency} - {None}) > 1
        return 0 if retuned else None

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

    def _read_settings(self) -> dict[str, Any]:
        settings = {
            key.removeprefix("nbiot:"): value
            for key, value in self._global.items()
            if key.startswith("nbiot:")
        }
        if (version := settings.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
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
        origin = self._count(self._global, "core:offset") or 0
        origin = origin if starts[0] >= origin else 0
        return [
            _Capture(
                start - origin,
                self._count(entry, "core:header_bytes") or 0,
                self._count(entry, "core:global_index"),
                self._frequency(entry),
                *_time(entry.get("core:datetime")),
            )
            for start, entry in zip(starts, entries, strict=True)
        ]

    def _frequency(self, entry: dict[str, Any]) -> float | None:
        value = self._number(entry, "core:frequency")
        if value is not None and not abs(value) <= limits.HIGHEST_FREQUENCY:
            raise self._broken(f"core:frequency must be within ±1 THz, not {brief(value)}")
        return value

    def _number(self, fields: dict[str, Any], key: str) -> float | None:
        value = fields.get(key)
        if value is not None and type(value) not in (int, float):
            raise self._broken(f"{key} must be a number, not {brief(value)}")
        return value

    def _count(self, fields: dict[str, Any], key: str) -> int | None:
        if (value := self._number(fields, key)) is None:
            return None
        if not 0 <= value <= limits.LARGEST_INDEX or value != int(value):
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


def _time(text: Any) -> tuple[float | None, float]:
    """Seconds since 1970, and the step in which they were written. Decoding needs neither."""
    with suppress(TypeError, ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        decimals = re.search(r"[.,](\d+)", text)
        step = 10.0 ** -len(decimals[1]) if decimals else 1.0
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), step
    return None, 1.0
