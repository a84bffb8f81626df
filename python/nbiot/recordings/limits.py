# SPDX-License-Identifier: GPL-3.0-or-later
"""The most that an input may ask for. Each limit is far above anything real."""

from ..errors import InputError, require_between

LOWEST_RATE = 1e4
HIGHEST_RATE = 1e9
HIGHEST_FREQUENCY = 1e12
LARGEST_INDEX = 2**62
LONGEST_DURATION = 1e9
METADATA_BYTES = 128 << 20
HEADER_BYTES = 16 << 20
TAR_MEMBER_HEADER_BYTES = 64 << 10
# A zip archive's directory and an XML file, which take about 20 times their size once parsed.
INDEX_BYTES = 4 << 20
CAPTURES = 100_000
ARCHIVE_MEMBERS = 10_000
CHANNELS = 64


def check_rate(rate: float, source: str) -> float:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            f"{source} gives a sample rate of {brief(rate)} Hz; it must be 10 kHz to 1 GHz, "
            "written in hertz (as 1920000)"
        )
    return float(rate)


def check_channels(count: int, name: str) -> int:
    if not 1 <= count <= CHANNELS:
        raise InputError(f"{name} has {count} channels; a recording may have 1 to {CHANNELS}")
    return count


def is_count(value: float) -> bool:
    return 0 <= value <= LARGEST_INDEX and value == int(value)


def usual_frequency(hertz: float | None) -> float | None:
    """None for an impossible centre frequency, which decoding does not need, and for 0."""
    return float(hertz) if hertz and abs(hertz) <= HIGHEST_FREQUENCY else None


def brief(value: object) -> str:
    """A value from a file, short enough for a one-line message."""
    return shortened(f"{value:.10g}" if isinstance(value, float) else repr(value), 60)


def shortened(text: object, longest: int = 120) -> str:
    """For names inside an archive, and for libraries' errors, which may quote any part of it."""
    whole = str(text)
    return whole if len(whole) <= longest else f"{whole[: longest - 3]}..."


def samples_in(duration: float, sample_rate: float) -> int:
    """Where a run of so many seconds ends; 0 seconds is a run without end."""
    require_between("the duration in seconds", duration, 0, LONGEST_DURATION)
    return max(1, round(duration * sample_rate)) if duration else LARGEST_INDEX
