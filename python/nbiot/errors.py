# SPDX-License-Identifier: GPL-3.0-or-later
"""The error that means "the input is wrong", and the checks that raise it."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

MOST_ANTENNAS = 8


class InputError(ValueError):
    """Bad arguments or input. The message is one line that names the cause and the remedy."""


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise InputError, listing the choices, unless the value is one of them."""
    if isinstance(choices, range):
        # The abstract class alone is slow to ask.
        if not isinstance(value, (int, Integral)) or int(value) not in choices:
            raise InputError(f"{name} must be {choices[0]} to {choices[-1]}, not {value!r}")
    elif value not in choices:
        *others, last = map(str, choices)
        listed = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"{name} must be {listed}, not {value!r}")


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    """Raise InputError unless the number lies in the closed range; NaN never does."""
    if not lowest <= value <= highest:
        raise InputError(f"{name} must be {lowest:g} to {highest:g}, not {value:g}")


def require_antennas(count: object) -> None:
    require_choice("the number of antennas", count, range(1, MOST_ANTENNAS + 1))


def require_complex_row(samples: Any) -> None:
    """Raise InputError unless this NumPy array is one row of complex values."""
    if samples.ndim != 1 or samples.dtype.kind != "c":
        raise InputError(
            "samples must be one row of complex values,"
            f" not {samples.dtype} of shape {samples.shape}"
        )
