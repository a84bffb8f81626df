# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's keyword arguments, from the flags and from what the recording says."""

from argparse import Namespace
from collections.abc import Callable, Container
from typing import Any

from ...errors import InputError, require_choice
from ...recordings.fields import parse_number
from ...recordings.limits import brief
from .arguments import as_typed, flag, listed

DMRS = ("group_hopping", "delta_ss", "base_sequence", "cyclic_shift")
_CELL = ("cell_id", *DMRS)
_PER_TONE_COUNT = ("base_sequence", "cyclic_shift")
GRANT = ("spacing", "subcarrier", "mcs", "resource_units", "repetitions", "rv", "frame", "slot")
_SHARED_FLAGS = ("cell_id", "rnti", "offset", "tones")
FLAGS = {
    "zp": (*_SHARED_FLAGS, "method", "equalizer", "seed"),
    "lte": (*_SHARED_FLAGS, *_CELL, *GRANT, "lte_prbs", "prb", "max_cfo"),
}
# What the lte receiver can honour, so that one command line can serve both waveforms.
_TRUE_OF_LTE: dict[str, Container[Any]] = {
    "method": ("ml",),
    "equalizer": ("auto", "mmse", "none"),
    "seed": range(2**64),
}

# A flag that contradicts a fact about the recording draws a warning; one may search elsewhere.
_FACTS = {"zp": ("cell_id", "subcarriers", "padding"), "lte": (*_CELL, "lte_prbs")}
_CHOICES = {"zp": ("rnti", "offset"), "lte": ("rnti", "offset", "prb")}


def receiver_options(
    args: Namespace, settings: dict[str, Any], warn: Callable[[str], None]
) -> tuple[str, dict[str, Any]]:
    """The waveform, and its receiver's arguments."""
    told = {key: _plain(value) for key, value in settings.items() if value is not None}
    recorded = told.pop("waveform", args.waveform or "lte")
    waveform = args.waveform or recorded
    require_choice("nbiot:waveform", waveform, list(FLAGS))
    if waveform != recorded:
        warn(_overridden("waveform", waveform, recorded))
        told = {key: told[key] for key in ("cell_id", "rnti", "offset") if key in told}
    options = _from_flags(args, waveform)
    for key, value in told.items():
        if key not in _FACTS[waveform] + _CHOICES[waveform]:
            warn(f"the metadata's {brief('nbiot:' + key)} is not known, and is left out")
        elif key not in options:
            _check_type(key, value)
            options[key] = value
        elif key in _FACTS[waveform] and not _agree(options[key], value):
            warn(_overridden(key, options[key], value))
    if waveform == "zp" and isinstance(rntis := options.get("rnti"), list):
        if len(rntis) != 1:
            raise InputError("the zp receiver takes one --rnti")
        options["rnti"] = rntis[0]
    return waveform, options


def recording_settings(waveform: str, options: dict[str, Any]) -> dict[str, Any]:
    """What a copy of the recording should say, so that it decodes with no flags."""
    kept = _FACTS[waveform] + _CHOICES[waveform]
    return {"waveform": waveform} | {key: options[key] for key in kept if key in options}


def _from_flags(args: Namespace, waveform: str) -> dict[str, Any]:
    reads_bins = waveform == "lte" and args.equalizer == "none"
    if args.trace is not None and waveform != "lte":
        raise InputError(f"--trace is for the lte waveform, not {waveform}; leave it out")
    options: dict[str, Any] = {"cancel": not (args.no_cancel or reads_bins)}
    for owner, names in FLAGS.items():
        for name in names:
            value = getattr(args, name)
            if value is not None and name in FLAGS[waveform]:
                options[name] = value
            elif value is not None and value not in _TRUE_OF_LTE.get(name, ()):
                raise InputError(
                    f"{flag(name)} is for the {owner} waveform, not {waveform}; leave it out"
                )
    return options


def _plain(value: Any) -> Any:
    """Other programs write 145 as 145.0 or "145", and people write " LTE"."""
    if isinstance(value, list):
        return [item if isinstance(item, list) else _plain(item) for item in value]
    if (number := parse_number(value)) is not None:
        return int(number) if isinstance(number, float) and number.is_integer() else number
    if isinstance(value, str):
        return {"true": True, "false": False}.get(word := value.strip().lower(), word)
    return value


def _check_type(key: str, value: Any) -> None:
    types = {"group_hopping": (bool,), "offset": (int, float)}.get(key, (int,))
    values = value if key in ("rnti", *_PER_TONE_COUNT) and isinstance(value, list) else [value]
    if key == "base_sequence":
        values = [item for item in values if item is not None]
    if not all(type(item) in types and abs(item) < 2**31 for item in values):
        kind = {bool: "true or false", int: "a whole number", float: "a number"}[types[-1]]
        raise InputError(
            f"the metadata's nbiot:{key} must be {kind} of a usual size, not {brief(value)}"
        )


def _agree(given: object, told: object) -> bool:
    """One DMRS setting for all tone counts agrees with the same for each."""
    if isinstance(given, list | tuple) and isinstance(told, list | tuple):
        return list(given) == list(told)
    return all(one == other for one in listed(given) for other in listed(told))


def _overridden(name: str, given: object, told: object) -> str:
    used, recorded = as_typed(given)[:60], as_typed(told)[:60]
    return f"{flag(name)} {used} is used, though the metadata says {recorded}"
