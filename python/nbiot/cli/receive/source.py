# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording or a radio, as the first blocks of the flowgraph."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...blocks.radio_gaps import radio_gaps
from ...blocks.recording_source import recording_source
from ...errors import InputError
from ...recordings.health import Health
from ...recordings.radio import open_radio
from .arguments import flag

_RADIO_PREFIX = "uhd:"
_RADIO_FLAGS = ("freq", "gain", "antenna", "lo_offset")
# The most that may wait between a radio and the receiver.
_WAITING_SECONDS, _WAITING_SAMPLES = 2.0, 1 << 23
_BUFFER_SAMPLES = 1 << 19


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


def is_radio(args: Namespace) -> bool:
    return args.input.lower().startswith(_RADIO_PREFIX)


def open_source(args: Namespace, warn: Callable[[str], None]) -> Source:
    if args.duration is not None and not args.duration > 0:
        raise InputError(f"--duration must be more than 0 seconds, not {args.duration:g}")
    if args.rate == 0:
        raise InputError("--rate must be more than 0; write it as 1920000, 1.92e6 or 1.92M")
    return (_open_radio if is_radio(args) else _open_recording)(args, warn)


def _open_recording(args: Namespace, warn: Callable[[str], None]) -> Source:
    for name in _RADIO_FLAGS:
        if getattr(args, name) is not None:
            raise InputError(
                f"{flag(name)} is for a radio (uhd:ARGS); in a file, --offset places the carrier"
            )
    block = recording_source(
        args.input, args.rate, args.format, args.swap_iq, args.duration or 0, warn
    )
    known = block.recording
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
    )


def _open_radio(args: Namespace, warn: Callable[[str], None]) -> Source:
    if args.freq is None or args.rate is None:
        raise InputError("a radio needs --freq and --rate, as --freq 832.3M --rate 1.92M")
    if args.format:
        raise InputError("--format is for files; leave it out for a radio")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    radio = open_radio(
        args.input[len(_RADIO_PREFIX) :],
        args.rate,
        args.freq,
        gain_db=args.gain,
        antenna=args.antenna,
        lo_offset_hz=args.lo_offset,
    )
    for note in radio.notes:
        warn(note)
    rate = radio.sample_rate
    waiting = min(int(_WAITING_SECONDS * rate), _WAITING_SAMPLES)
    radio.source.set_min_output_buffer(0, waiting)
    # Skipping starts while there is still room, so that the radio itself need not overflow.
    gaps = radio_gaps(rate, 0.75 * waiting / rate, args.swap_iq, args.duration or 0, warn)
    gaps.set_min_output_buffer(0, min(waiting // 8, _BUFFER_SAMPLES))
    return Source(args.input, [radio.source, gaps], rate, gaps.health, radio.centre_hz, time.time())
