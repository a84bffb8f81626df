# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers and times as metadata spells them."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any


def parse_number(value: Any) -> int | float | None:
    """A number, or text that spells one, as 480000, 4.8e5 or 0x3D. None for anything else."""
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value, 16 if "x" in value.lower() else 10)
        with suppress(ValueError):
            return float(value)
    return value if type(value) in (int, float) else None


def parse_time(text: Any) -> tuple[float | None, float]:
    """Seconds since 1970, and the step in which they were written. Without a zone it is UTC."""
    with suppress(TypeError, ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        decimals = re.search(r"[.,](\d+)", text)
        step = 10.0 ** -len(decimals[1]) if decimals else 1.0
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), step
    return None, 1.0
