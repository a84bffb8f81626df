# SPDX-License-Identifier: GPL-3.0-or-later
"""From a reading that decoded to the changes in the user's flags that it suggests."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

from ....lte.places import WIDTH_HZ
from ..arguments import listed
from ..options import DMRS, FLAGS, GRANT
from .trials import Reading, Result

PLACE = ("offset", "lte_prbs", "prb")
# A device's own error may be this large, so an offset within it is not at fault.
_SAME_PLACE_HZ = 2000.0


class Change(NamedTuple):
    """A key of `CAUSES`, and new values of the command's arguments; None leaves a flag out."""

    cause: str
    values: dict[str, Any]


def changes_of_input(args: Namespace, given: Reading, tried: Reading) -> list[Change]:
    """Those without which the samples would be other samples."""
    changes = []
    if tried.swapped:
        changes.append(Change("swap_iq", {"swap_iq": None if args.swap_iq else True}))
    if tried.sample_rate != given.sample_rate:
        changes.append(Change("rate", {"rate": tried.sample_rate}))
    if tried.waveform != given.waveform:
        foreign = {*FLAGS[given.waveform], "trace", "gui"} - {*FLAGS[tried.waveform]}
        omitted = dict.fromkeys(name for name in sorted(foreign) if _is_typed(args, name))
        changes.append(Change("waveform", {"waveform": tried.waveform, **omitted}))
    return changes


def suspects(args: Namespace, given: dict[str, Any], result: Result) -> Iterator[list[Change]]:
    """The settings that the decoded blocks contradict: one list for each way to name the place."""
    changes = []
    if result.summary:
        changes += [*_identity(given, result), *_dmrs(args, given, result)]
        changes += [Change("max_cfo", {"max_cfo": None})] * ("max_cfo" in given)
    changes += _grant(given, result)
    if not given["cancel"]:
        flags = ["no_cancel"] * args.no_cancel + ["equalizer"] * (args.equalizer == "none")
        changes.append(Change("cancel", dict.fromkeys(flags)))
    changes += [Change("method", {name: None}) for name in ("method", "equalizer") if name in given]
    for place in _places(given, result) if result.summary else [{}]:
        cause = "place" if given.keys() & PLACE else "unplaced"
        yield [Change(cause, place)] * bool(place) + changes


def change_of_device(given: dict[str, Any], device: dict[str, int]) -> Change:
    values: dict[str, Any] = {}
    if given.get("cell_id") != device["cell_id"]:
        values["cell_id"] = device["cell_id"]
    if device["rnti"] not in listed(given.get("rnti")):
        values["rnti"] = [device["rnti"]]
    return Change("identity", values)


def _identity(given: dict[str, Any], result: Result) -> list[Change]:
    values = change_of_device(given, dict(result.blocks[0].details)).values
    wrong = {name: value for name, value in values.items() if name in given}
    return [Change("identity", wrong)] * bool(wrong)


def _dmrs(args: Namespace, given: dict[str, Any], result: Result) -> list[Change]:
    cell_id = result.blocks[0].details["cell_id"]
    cell = next(each for each in result.summary["cells"] if each["cell_id"] == cell_id)
    found = dict(cell)
    if cell["base_sequence"] is None and args.base_sequence is None:
        # The metadata's cannot be left out, but empty values stand for the cell id's own.
        found["base_sequence"] = (None,) * 3
    return [
        Change("dmrs", {name: found[name]})
        for name in DMRS
        if name in given and given[name] != cell[name]
    ]


def _grant(given: dict[str, Any], result: Result) -> Iterator[Change]:
    """A field is named if all blocks agree on it. Bursts seldom share their start."""
    records = [block.record() for block in result.blocks]
    for name in ("tones", *GRANT):
        values = {record.get("spacing_hz" if name == "spacing" else name) for record in records}
        if name in given and given[name] not in values:
            agreed = len(values) == 1 and name not in ("frame", "slot")
            yield Change("grant", {name: values.pop() if agreed else None})


def _places(given: dict[str, Any], result: Result) -> Iterator[dict[str, Any]]:
    """The likeliest first."""
    if not given.keys() & PLACE:
        yield {}
    burst_hz = result.blocks[0].details["centre_hz"]
    carriers = result.summary["carriers"]
    for carrier in sorted(carriers, key=lambda each: _distance_hz(each, burst_hz))[:1]:
        found, offset_hz = dict(carrier["place_flags"]), given.get("offset", 0.0)
        found["offset"] = round(found["offset"], -2) + 0.0
        if "lte_prbs" in given and "lte_prbs" not in found:
            # LTE did not show, so its width may be true, and its centre or the PRB.
            lowest_hz = offset_hz - (given["lte_prbs"] - 1) / 2 * WIDTH_HZ
            prb = round(((carrier["centre_hz"] or burst_hz) - lowest_hz) / WIDTH_HZ)
            error_hz = found["offset"] - lowest_hz - prb * WIDTH_HZ
            if carrier["centre_hz"] is None or abs(error_hz) < WIDTH_HZ / 12:
                yield {"prb": prb} if prb != given.get("prb") else {}
            if "prb" in given:
                yield {"offset": offset_hz + error_hz + (prb - given["prb"]) * WIDTH_HZ}
        values = {name: found.get(name) for name in PLACE if found.get(name) != given.get(name)}
        if abs(found["offset"] - offset_hz) < _SAME_PLACE_HZ:
            values.pop("offset", None)
        yield values
    if given.keys() & PLACE:
        yield dict.fromkeys(name for name in PLACE if name in given)


def _distance_hz(carrier: dict[str, Any], burst_hz: float) -> float:
    """From its centre, near enough to tell carriers apart. A guard band's flags do not give it."""
    flags = carrier["place_flags"]
    if "lte_prbs" not in flags:
        return abs(flags["offset"] - burst_hz)
    if "prb" not in flags:
        return WIDTH_HZ / 2
    return abs(flags["offset"] + (flags["prb"] + (1 - flags["lte_prbs"]) / 2) * WIDTH_HZ - burst_hz)


def _is_typed(args: Namespace, name: str) -> bool:
    value = getattr(args, name, None)
    return value is not None and (value is not False or name in DMRS)
