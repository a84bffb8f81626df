# SPDX-License-Identifier: GPL-3.0-or-later
"""What the user says of an input. It wins over the header, with a warning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .formats import SampleFormat
from .layout import Layout, Segment


@dataclass(frozen=True)
class Overrides:
    sample_format: SampleFormat | None = None
    sample_rate: float | None = None
    channels: int | None = None

    def layout(
        self,
        stream: ByteStream,
        sample_format: Callable[[], SampleFormat],
        sample_rate: Callable[[], float | None] = lambda: None,
        channels: Callable[[], int | None] = lambda: None,
        header_name: str | None = None,
    ) -> Layout:
        """One segment, from where the stream stands to its end.

        Each function reads a field of the header. Its InputError counts only where the user gave
        no value, so that a flag also mends a field that is damaged.
        """
        name, warnings = header_name or stream.name, []

        def checked_rate() -> float | None:
            return None if (rate := sample_rate()) is None else limits.check_rate(rate, name)

        def checked_channels() -> int | None:
            return None if (count := channels()) is None else limits.check_channels(count, name)

        def settle(flag: str, given: Any, read: Callable[[], Any]) -> Any:
            if given is None:
                return read()
            try:
                stated = read()
            except InputError as error:
                cause = str(error).partition("; ")[0]
                warnings.append(f"{flag} {_shown(given)} is used, though {cause}")
                return given
            if stated is not None and not _agree(given, stated):
                warnings.append(
                    f"{flag} {_shown(given)} is used, though {name} says {_shown(stated)}"
                )
            # An equal format from the header may know more: how many of its bits are used.
            return stated if stated == given else given

        return Layout(
            stream,
            settle("--format", self.sample_format, sample_format),
            [Segment(stream.position, None)],
            settle("--rate", self.sample_rate, checked_rate),
            channels=settle("--channels", self.channels, checked_channels),
            overridden=warnings,
        )


def _agree(given: object, stated: object) -> bool:
    """A WAV header rounds the rate to whole hertz, and osmocom's file name to seven digits."""
    if isinstance(given, float) and isinstance(stated, float):
        return math.isclose(given, stated, rel_tol=5e-7, abs_tol=1)
    return given == stated


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
