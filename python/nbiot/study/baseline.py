# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets the counts of a part of the baseline beside those pinned for the lte receiver.

``gr_nbiot sweep baseline`` runs every file in studies/baseline, and ``baseline/PART`` runs one. The
counts in studies/baseline/pinned are those of release 0.1.0. A part falls short if

- a crossing is over 0.3 dB worse; with 40 to 100 trials a point, one block can move it that far;
- a row of a part with no crossing loses more blocks, or gives more false records;
- its ``cpu_ratio`` is over 1.25 times the pinned one;
- it gives a false or a duplicate block, as the pinned receiver does once in ``repetitions``.

A part resumes only if the installed code is unchanged. To pin a run, copy DIR/PART/PART.toml into
studies/baseline/pinned.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from . import results, tables
from .definition import BASELINE, SHIPPED, Plot, Study
from .results import Row

WORSE_DB = 0.3
# Ratios repeat within about a fifth on a busy machine.
SLOWER = 1.25
_NEVER = {"false_blocks": "false blocks", "duplicate_blocks": "duplicate blocks"}

Counts = Mapping[str, Sequence[float]]
"""A row's count and total in each metric. One that counted nothing may be left out."""


@dataclass(frozen=True)
class Check:
    """One figure then and now. The verdict is "ok", a fault, or empty where there is no rule."""

    what: str
    pinned: str
    now: str
    verdict: str = ""

    @property
    def failed(self) -> bool:
        return self.verdict not in ("", "ok")


def counts_of(rows: Sequence[Row]) -> dict[str, Counts]:
    """By the row's name: its scene, its curve and what is swept in that scene."""
    named: dict[str, Counts] = {}
    for row in rows:
        scene = row.settings["name"]
        swept = results.varying([each for each in rows if each.settings["name"] == scene])
        name = [scene, *(f"{key} {results.shown(row.settings[key])}" for key in swept)]
        if any(each.label != row.label for each in rows):
            name.append(row.label)
        named[", ".join(name)] = {
            metric: [round(ratio.count, 3), ratio.total]
            for metric, ratio in row.tally.ratios.items()
            if ratio.count or metric == "block_loss"
        }
    return named


def as_toml(counts: Mapping[str, Counts]) -> str:
    lines = ["# Written by gr_nbiot sweep baseline: each metric's count and total."]
    for name, row in counts.items():
        cells = ", ".join(f"{metric} = {list(pair)}" for metric, pair in row.items())
        lines.append(f"{json.dumps(name, ensure_ascii=False)} = {{ {cells} }}")
    return "\n".join(lines) + "\n"


def pinned_path(study: Study) -> Path:
    return SHIPPED / BASELINE / "pinned" / f"{study.name}.toml"


def compare(study: Study, rows: Sequence[Row], pinned: Mapping[str, Counts]) -> list[Check]:
    now = counts_of(rows)
    if list(now) != list(pinned):
        raise InputError(f"{pinned_path(study)} pins other rows; replace it with this run's counts")
    (plot,) = study.plots
    checks = [_row(name, pinned[name], now[name], plot) for name in now]
    if plot.target is not None:
        checks += _crossings(plot, plot.target, rows, [*pinned.values()], [*now.values()])
    elif plot.y == "block_loss":
        then, lost = (_total(each, "block_loss") for each in (pinned, now))
        sent = sum(row["block_loss"][1] for row in now.values())
        checks.append(Check("all rows", f"{then:g}/{sent} lost", f"{lost:g}/{sent} lost"))
    for metric, words in _NEVER.items():
        then, found = (_total(each, metric) for each in (pinned, now))
        checks.append(Check(f"trials with {words}", f"{then:g}", f"{found:g}"))
    then, found = (_total(each, "false_records") for each in (pinned, now))
    return [*checks, Check("false records", f"{then:g}", f"{found:g}")]


def read_pinned(study: Study) -> dict[str, Counts]:
    path = pinned_path(study)
    return tables.read(path) if path.exists() else {}


def _count(counts: Counts, metric: str) -> float:
    return counts.get(metric, [0])[0]


def _total(rows: Mapping[str, Counts], metric: str) -> float:
    return sum(_count(counts, metric) for counts in rows.values())


def _row(name: str, pinned: Counts, now: Counts, plot: Plot) -> Check:
    """A point of a crossing is judged through the crossing."""
    faults = [words for metric, words in _NEVER.items() if _count(now, metric)]
    then, found = (_count(counts, plot.y) for counts in (pinned, now))
    if plot.y == "cpu_ratio":
        faults += ["slower"] * (found > SLOWER * then)
    elif plot.target is None and found > then:
        faults.append("fewer blocks" if plot.y == "block_loss" else "more false records")
    verdict = ", ".join(faults) or ("ok" if plot.target is None else "")
    return Check(name, _figure(pinned, plot.y), _figure(now, plot.y), verdict)


def _figure(counts: Counts, metric: str) -> str:
    if metric == "cpu_ratio":
        return f"{counts[metric][0] / counts[metric][1]:.2f}"
    if metric == "false_records":
        records, seconds = _count(counts, metric), _count(counts, "signal_seconds")
        # With none seen, the mean count is under 3 at 95 % confidence.
        hourly = f"{'' if records else '< '}{3600 * (records or 3) / seconds:.0f}/h"
        return f"{records:g} in {seconds:.0f} s ({hourly})"
    return "{}/{} lost".format(*counts[metric])


def _crossings(
    plot: Plot, target: float, rows: Sequence[Row], pinned: Sequence[Counts], now: Sequence[Counts]
) -> Iterator[Check]:
    def crossing(line: Sequence[Row], counts: Sequence[Counts]) -> tuple[float, str]:
        # No loss counts as half of one, so that the logarithm exists.
        pairs = [counts[row.number][plot.y] for row in line]
        rates = [max(lost, 0.5) / sent for lost, sent in pairs]
        low, value, high = results.crossing([row.settings[plot.x] for row in line], rates, target)
        if value is not None:
            return value, f"{value:.2f} dB"
        return (float("inf"), f"over {low:g} dB") if high is None else (high, f"under {high:g} dB")

    for scene, panel in results.lines(plot, rows).items():
        for label, line in panel.items():
            (then, before), (found, after) = crossing(line, pinned), crossing(line, now)
            verdict = "worse" if round(found - then, 2) > WORSE_DB else "ok"
            yield Check(f"{scene}, {label}: {100 * target:g} % lost at", before, after, verdict)
