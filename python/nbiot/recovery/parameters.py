# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of a method's parameters."""

from __future__ import annotations

from numbers import Integral, Real

from ..errors import InputError


def check_counts(method: object, **highest: int) -> None:
    """Each named parameter must be a whole number from 1 to its limit."""
    for name, limit in highest.items():
        value = getattr(method, name)
        if not (isinstance(value, Integral) and 1 <= int(value) <= limit):
            raise InputError(f"{name} must be a whole number from 1 to {limit}, not {value!r}")


def check_amounts(method: object, **highest: float) -> None:
    """Each named parameter must be a number from 0 to its limit."""
    for name, limit in highest.items():
        value = getattr(method, name)
        if not (isinstance(value, Real) and 0 <= float(value) <= limit):
            raise InputError(f"{name} must be a number from 0 to {limit:g}, not {value!r}")


def check_choices(method: object, **choices: tuple[str, ...]) -> None:
    """Each named parameter must be one of its choices."""
    for name, allowed in choices.items():
        value = getattr(method, name)
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
