# SPDX-License-Identifier: GPL-3.0-or-later
"""What a header or a meta file says about the samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .byte_stream import ByteStream
from .formats import SampleFormat


@dataclass(frozen=True)
class Segment:
    """Samples that lie side by side in the file.

    Attributes:
        offset: Of the first byte.
        size: In bytes; None to read to the end.
        missing: Samples lost just before these: None for none, 0 for an unknown number.
        centre_hz: None if it is that of the segment before.
        time: Of the first sample, in seconds since 1970; None if it follows from the count.
    """

    offset: int
    size: int | None
    missing: int | None = None
    centre_hz: float | None = None
    time: float | None = None


@dataclass
class Layout:
    """Where the samples are, and what is known of them.

    Attributes:
        segments: A generator may read the stream: in a pipe, it is resumed at each segment's end.
        start_time: Of the first sample, in seconds since 1970.
        settings: What the recording tells its receiver.
        credits: SigMF's fields for author, licence and the like, which a copy must keep.
        notes: Warnings about the container.
        overridden: A warning for each field of the header that the user's value replaces.
        files: All that are read.
        channels: Interleaved sample by sample; None if the input does not say.
    """

    stream: ByteStream
    sample_format: SampleFormat
    segments: Iterable[Segment]
    sample_rate: float | None = None
    centre_hz: float | None = None
    start_time: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    credits: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    overridden: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    channels: int | None = None

    @property
    def stride(self) -> int:
        """Bytes in one sample of every channel."""
        return self.sample_format.size * (self.channels or 1)
