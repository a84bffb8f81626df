# SPDX-License-Identifier: GPL-3.0-or-later
"""What the search found, as the flags that would have told it."""

from typing import Any

from .arguments import as_typed, flag

_DEFAULTS = {"group_hopping": False, "delta_ss": 0, "base_sequence": None, "cyclic_shift": 0}


def found_flags(summary: dict[str, Any]) -> list[str]:
    """A setting is left out if several values were found, since a flag names only one."""
    settings: dict[str, Any] = {}
    if len(carriers := summary.get("carriers", ())) == 1:
        settings |= carriers[0]["place_flags"]
    if len(cells := summary.get("cells", ())) == 1:
        settings |= {key: value for key, value in cells[0].items() if value != _DEFAULTS.get(key)}
    if cells and not summary["devices_forgotten"]:
        settings["rnti"] = sorted({device["rnti"] for device in summary["devices"]})
    return as_flags(settings)


def as_flags(settings: dict[str, Any]) -> list[str]:
    return [
        flag(name if value else f"no_{name}")
        if isinstance(value, bool)
        else f"{flag(name)}={as_typed(value)}"
        for name, value in settings.items()
    ]
