# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording or a radio, as the first blocks of the flowgraph."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...blocks.recording_source import RecordingBlock
from ...errors import MOST_ANTENNAS, InputError, require_choice
from ...recordings import limits, open_recording
from ...recordings.captures import Capture
from ...recordings.health import Health
from .arguments import flag
from .radio import is_radio, radio_blocks

_RADIO_FLAGS = ("freq", "gain", "antenna", "lo_offset")


@dataclass
class Source:
    """Blocks in a row, the last with `end` and `summary`, and what is known of their samples."""

    name: str
    blocks: list[Any]
    sample_rate: float
    health: Health
    centre_hz: float | None
    start_time: float | None
    settings: dict[str, Any] = field(default_factory=dict)
    credits: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    misread: Callable[[], str | None] = lambda: None
    antennas: int = 1
    warnings: list[str] = field(default_factory=list)
    """Printed already, and not in the last block's summary."""
    captures: list[Capture] = field(default_factory=list)
    """A recording adds each as it is reached."""
    failure: Callable[[], str | None] = lambda: None
    """Why the stream ended early, if it did."""
    samples: int | None = None
    """How many will come, if that is known."""

    def __post_init__(self) -> None:
        self.captures = self.captures or [Capture.first(self.centre_hz, self.start_time)]


def open_source(args: Namespace, warn: Callable[[str], None]) -> Source:
    if args.duration is not None and not args.duration > 0:
        raise InputError(f"--duration must be more than 0 seconds, not {args.duration:g}")
    if args.rate == 0:
        raise InputError("--rate must be more than 0; write it as 1920000, 1.92e6 or 1.92M")
    source = (_open_radio if is_radio(args) else _open_recording)(args, warn)
    for warning in source.warnings:
        warn(warning)
    return source


def _channel(args: Namespace, waveform: str, held: int) -> tuple[int | None, list[str]]:
    """The one to use, or None for all; and a warning if that was not the user's choice."""
    if args.channel is None and waveform == "zp" and held > 1:
        return 0, [f"the zp receiver reads one channel: 0 of these {held}; --channel picks another"]
    return args.channel, []


def _open_recording(args: Namespace, warn: Callable[[str], None]) -> Source:
    for name in _RADIO_FLAGS:
        if getattr(args, name) is not None:
            raise InputError(
                f"{flag(name)} is for a radio (uhd:ARGS or soapy:ARGS); "
                "in a file, --offset places the carrier"
            )
    known = open_recording(
        args.input,
        sample_format=args.format,
        sample_rate=args.rate,
        swap_iq=args.swap_iq,
        channels=args.channels,
    )
    try:
        waveform = str(args.waveform or known.settings.get("waveform")).strip().lower()
        only, warnings = _channel(args, waveform, known.channels)
        known.select(only)
        block = RecordingBlock(known, args.duration or 0, warn)
    except InputError:
        known.close()
        raise
    wanted = limits.samples_in(args.duration or 0, block.sample_rate)
    return Source(
        known.name,
        [block],
        block.sample_rate,
        known.health,
        known.centre_hz,
        known.start_time,
        known.settings,
        known.credits,
        known.files,
        known.misread,
        len(known.selected),
        warnings,
        captures=known.captures,
        samples=known.samples and int(min(known.samples, wanted)),
    )


def _open_radio(args: Namespace, warn: Callable[[str], None]) -> Source:
    if args.freq is None or args.rate is None:
        raise InputError("a radio needs --freq and --rate, as --freq 832.3M --rate 1.92M")
    if args.format:
        raise InputError("--format is for files; leave it out for a radio")
    only, warnings = _channel(args, args.waveform, args.channels or 1)
    if only is None:
        require_choice("a radio's --channels", args.channels or 1, range(1, MOST_ANTENNAS + 1))
        channels = list(range(args.channels or 1))
    else:
        require_choice("--channel", only, range(args.channels or limits.CHANNELS))
        channels = [only]
    radio, source, gaps = radio_blocks(args, channels, warn)
    return Source(
        args.input,
        [source, gaps],
        radio.sample_rate,
        gaps.health,
        radio.centre_hz,
        time.time(),
        antennas=len(channels),
        warnings=warnings + radio.notes,
        failure=lambda: gaps.failure,
    )
