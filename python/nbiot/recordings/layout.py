# SPDX-License-Identifier: GPL-3.0-or-later
"""What a header or a meta file says about the samples."""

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
    """

    offset: int
    size: int | None
    missing: int | None = None


@dataclass
class Layout:
    """Where the samples are, and what is known of them.

    Attributes:
        start_time: Of the first sample, in seconds since 1970.
        settings: What the recording tells its receiver.
        credits: SigMF's fields for author, licence and the like, which a copy must keep.
        notes: Warnings about the container.
        files: All that are read.
        channels: Interleaved sample by sample; None if the input does not say.
    """

    stream: ByteStream
    sample_format: SampleFormat
    segments: list[Segment]
    sample_rate: float | None = None
    centre_hz: float | None = None
    start_time: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    credits: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    channels: int | None = None


def samples_after_header(
    stream: ByteStream,
    sample_format: SampleFormat,
    promised: int | None,
    channels: int | None = None,
) -> Layout:
    """One segment from where the stream stands, of `promised` bytes or as many as there are."""
    layout = Layout(stream, sample_format, [Segment(stream.position, promised)], channels=channels)
    if stream.size is not None:
        present = max(0, stream.size - stream.position)
        if promised is not None and promised > present:
            lost = (promised - present) // (sample_format.size * (channels or 1))
            layout.notes.append(
                f"{stream.name} is cut short: its header promises {lost} more samples"
            )
        size = present if promised is None else min(present, promised)
        layout.segments = [Segment(stream.position, size)]
    return layout
