# SPDX-License-Identifier: GPL-3.0-or-later
"""A finished study as rows, lines and CSV."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from pathlib import Path
from typing import Any

from .definition import Plot, Study
from .folder import FORMAT_VERSION, whole_file
from .tables import Table
from .tally import Tally


@dataclass(frozen=True)
class Row:
    """One curve on one scene."""

    number: int
    label: str
    settings: Table
    tally: Tally


def rows_of(study: Study, tallies: Sequence[Tally]) -> list[Row]:
    labels = [curve.label for curve in study.curves] * len(study.scenes)
    parts = zip(labels, study.settings(), tallies, strict=True)
    return [Row(number, *part) for number, part in enumerate(parts)]


def varying(rows: Sequence[Row]) -> list[str]:
    """The settings that differ between rows under the same label."""
    first: dict[str, Table] = {}
    keys: dict[str, None] = {}
    for row in rows:
        other = first.setdefault(row.label, row.settings)
        keys |= {k: None for k in row.settings | other if row.settings.get(k) != other.get(k)}
    return list(keys)


def shown(value: Any) -> str:
    """A setting as TOML writes it."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def record(study: Study, row: Row) -> Table:
    """The columns of the CSV, and the fields of the JSON."""
    fields = {"row": row.number, "curve": row.label, **row.settings, "trials": row.tally.trials}
    for name, metric in study.experiment.metrics.items():
        if ratio := row.tally.ratios.get(name):
            low, high = ratio.interval(metric)
            fields |= {name: ratio.value, f"{name}_low": low, f"{name}_high": high}
            fields |= {f"{name}_count": ratio.count, f"{name}_total": ratio.total}
    return fields | {"failures": row.tally.failures, "first_failures": row.tally.first_failures}


def lines(plot: Plot, rows: Sequence[Row]) -> dict[Any, dict[str, list[Row]]]:
    """For each panel, the rows of each line in the order of x."""
    rows = [
        row
        for row in rows
        if plot.where.items() <= row.settings.items() and plot.y in row.tally.ratios
        if row.settings.get(plot.x) is not None
    ]
    by_panel: dict[Any, list[Row]] = {}
    for row in rows:
        by_panel.setdefault(row.settings.get(plot.panels or ""), []).append(row)
    # A setting that only differs between panels tells no line from another.
    within_a_panel = {key for panel in by_panel.values() for key in varying(panel)}
    others = [key for key in varying(rows) if key in within_a_panel and key != plot.x]
    panels: dict[Any, dict[str, list[Row]]] = {}
    for row in rows:
        name = ", ".join([row.label, *(f"{k} = {shown(row.settings.get(k))}" for k in others)])
        panel = panels.setdefault(row.settings.get(plot.panels or ""), {})
        panel.setdefault(name, []).append(row)
    if is_numeric(plot, rows):
        for panel in panels.values():
            for line in panel.values():
                line.sort(key=lambda row: row.settings[plot.x])
    return panels


def is_numeric(plot: Plot, rows: Sequence[Row]) -> bool:
    """Whether x has a scale. Names, truth values and infinities are spaced evenly instead."""
    values = (row.settings.get(plot.x) for row in rows)
    return all(type(x) in (int, float) and abs(x) < 1e300 for x in values if x is not None)


def crossings(study: Study, rows: Sequence[Row]) -> list[Table]:
    """Where each line reaches its plot's target for good, as x grows."""
    found = []
    for plot in study.plots:
        if plot.target is None or not is_numeric(plot, rows):
            continue
        rises = study.experiment.metrics[plot.y].kind == "successes"
        for heading, panel in lines(plot, rows).items():
            place = plot.where | ({plot.panels: heading} if plot.panels else {})
            for name, line in panel.items():
                xs = [row.settings[plot.x] for row in line]
                ys = [row.tally.ratios[plot.y].value for row in line]
                low, value, high = crossing(xs, ys, plot.target, rises)
                found.append(
                    {
                        "curve": name,
                        "where": ", ".join(f"{key} = {shown(v)}" for key, v in place.items()),
                        "metric": plot.y,
                        "target": plot.target,
                        "setting": plot.x,
                        "low": low,
                        "value": value,
                        "high": high,
                    }
                )
    return found


def crossing(
    xs: Sequence[float], ys: Sequence[float], target: float, rises: bool = False
) -> tuple[float | None, float | None, float | None]:
    """The last x that misses the target, the crossing in log y, and the next x; None if unknown."""
    short = [at for at, y in enumerate(ys) if (y < target if rises else y > target)]
    if not short:
        return None, None, xs[0]
    last = short[-1]
    if last + 1 == len(xs):
        return xs[last], None, None
    low, high = xs[last : last + 2]
    if 0 in ys[last : last + 2]:
        return low, None, high
    part = log(target / ys[last]) / log(ys[last + 1] / ys[last])
    return low, round(low + part * (high - low), 2), high


def write_csv(path: Path, study: Study, records: Sequence[Table], versions: list[str]) -> None:
    """Every line also names its origin, so that lines from several files can be pooled."""
    origin = {"seed": study.rules.seed, "version": versions, "format_version": FORMAT_VERSION}
    columns = _merged_order([list(entry) for entry in records]) + list(origin)
    with whole_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({k: _cell(v) for k, v in (entry | origin).items()} for entry in records)


def _merged_order(orders: Sequence[list[str]]) -> list[str]:
    """All the keys, each new one placed after the key that it followed."""
    merged: list[str] = []
    for order in orders:
        for at, key in enumerate(order):
            if key not in merged:
                merged.insert(merged.index(order[at - 1]) + 1 if at else 0, key)
    return merged


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return f"{value:.6g}" if isinstance(value, float) else shown(value)
