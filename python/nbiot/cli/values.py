# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as people type them, for argparse."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def hertz(text: str) -> float:
    """1920000, 1.92e6, 1.92M, 1.92 MHz or 640ksps."""
    parts = re.fullmatch(r"\s*(.*?)\s*([kmg]?)(?:hz|sps|s/s)?\s*", text.lower(), re.DOTALL)
    value = _number(parts[1]) * _PREFIXES[parts[2]] if parts else math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is no frequency; write it as 1920000, 1.92e6 or 1.92M")
    return round(value, 6)


def whole_hertz(text: str) -> int:
    return round(hertz(text))


def decibels(text: str) -> float:
    """20, -15dB or inf."""
    value = _number(text.lower().strip().removesuffix("db"))
    if math.isnan(value):
        raise ArgumentTypeError(f"{text!r} is no level; write it in dB, as 20 or -15")
    return value


def integer(text: str) -> int:
    """Decimal, or hexadecimal with 0x."""
    try:
        return int(text, 16 if "x" in text.lower() else 10)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a whole number") from None


def per_tone_count(text: str) -> int | tuple[int | None, ...]:
    """One value for every tone count, or one for each, as 3,7,21. One left empty is None."""
    if "," not in text:
        return integer(text)
    return tuple(integer(part) if part.strip() else None for part in text.split(","))


def at_least(lowest: int) -> Callable[[str], int]:
    def bounded(text: str) -> int:
        if (value := integer(text)) < lowest:
            raise ArgumentTypeError(f"must be at least {lowest}, not {value}")
        return value

    return bounded


def _number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return math.nan
