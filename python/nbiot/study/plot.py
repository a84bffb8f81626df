# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws a finished study: a row of panels for each [[plot]]."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .definition import Plot, Study
from .experiment import Metric
from .folder import whole_file
from .results import Row, is_numeric, lines, shown

MAX_COLUMNS = 3
MAX_PANELS = 60
MOST_TICKS = 13
MARKERS = "osD^vP<X>h"
DASHES = ("-", "--", "-.", ":")
AXIS_LABELS = {"snr_db": "SNR (dB)", "sir_db": "SIR (dB)", "options.repetitions": "repetitions"}


def write_png(path: Path, study: Study, rows: Sequence[Row], versions: list[str]) -> None:
    strips = []
    for plot in study.plots:
        panels = list(lines(plot, rows).items())[:MAX_PANELS] or [(None, {})]
        strips += [(plot, panels[at:][:MAX_COLUMNS]) for at in range(0, len(panels), MAX_COLUMNS)]
    strips = strips[:MAX_PANELS]
    columns = max(len(panels) for _, panels in strips)
    figure = Figure((4.6 * columns + 3.4, 3.7 * len(strips) + 0.6), layout="constrained")
    grid = figure.subplots(len(strips), columns, squeeze=False, sharey="row")
    styles: dict[str, int] = {}
    for strip, (plot, panels) in zip(grid, strips, strict=True):
        legend: dict[str, Any] = {}
        for axes, (value, panel) in zip(strip, panels, strict=False):
            legend |= _draw_lines(axes, study, plot, panel, styles)
            legend |= _draw_references(axes, plot, value)
            _label(axes, plot, value)
        for axes in strip[len(panels) :]:
            axes.set_axis_off()
        drawn = [row for _, panel in panels for line in panel.values() for row in line]
        values = [row.tally.ratios[plot.y].value for row in drawn]
        if plot.target is not None:
            values.append(plot.target)
        _scale(strip[0], study.experiment.metrics[plot.y], values)
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "frameon": False}
        strip[-1].legend(legend.values(), map(_text, legend), fontsize="small", **place)

    fewest, most = (pick(row.tally.trials for row in rows) for pick in (min, max))
    trials = f"{fewest} to {most}" if fewest < most else most
    origin = f"gr-nbiot {' and '.join(versions)}, seed {study.rules.seed}, {trials} trials a point"
    figure.suptitle(_text(study.title))
    figure.supxlabel(f"{origin}; bars are 95 % intervals", fontsize="small", color="0.35")
    with whole_file(path) as draft, warnings.catch_warnings():
        # A missing glyph or a crowded legend shows in the picture itself.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(draft, dpi=100, bbox_inches="tight", metadata={"Software": origin})


def _draw_lines(
    axes: Any, study: Study, plot: Plot, panel: dict[str, list[Row]], styles: dict[str, int]
) -> dict[str, Any]:
    metric = study.experiment.metrics[plot.y]
    rows = [row for line in panel.values() for row in line]
    numeric = is_numeric(plot, rows)
    handles = {}
    for name, line in panel.items():
        xs = [row.settings[plot.x] if numeric else _text(row.settings[plot.x]) for row in line]
        ratios = [row.tally.ratios[plot.y] for row in line]
        # With no error seen, the bar would tell of the trials' number and hide the curves.
        bars = [
            r.interval(metric) if r.count or metric.kind != "errors" else (0, 0) for r in ratios
        ]
        style = styles.setdefault(name, len(styles))
        # Open markers of several sizes keep equal curves visible.
        look = {"marker": MARKERS[style % 10], "markersize": 5 + style % 3 * 2, "fillstyle": "none"}
        look |= {"color": f"C{style % 10}", "linestyle": DASHES[style % 4], "linewidth": 1.3}
        (handles[name],) = axes.plot(xs, [ratio.value for ratio in ratios], **look)
        axes.vlines(xs, *zip(*bars, strict=True), color=look["color"], linewidth=0.8)
    if numeric:
        _tick(axes, sorted({row.settings[plot.x] for row in rows}), plot.log_x)
    return handles


def _tick(axes: Any, xs: Sequence[float], log_x: bool) -> None:
    """At the measured values, if their labels have room."""
    places = xs
    if log_x and xs and xs[0] > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        places = [math.log(x) for x in xs]
    if all(b - a > (places[-1] - places[0]) / MOST_TICKS for a, b in pairwise(places)):
        axes.set_xticks(xs, map(shown, xs))


def _scale(axes: Any, metric: Metric, values: Sequence[float]) -> None:
    """Error rates are logarithmic, with a short linear foot that gives 0 a place."""
    axes.set_ylabel(metric.label)
    positive = [value for value in values if value > 0]
    if metric.kind == "errors":
        foot = 10 ** math.floor(math.log10(min(positive, default=0.1)))
        axes.set_yscale("symlog", linthresh=foot, linscale=0.5)
        axes.set_ylim(-0.3 * foot, 1.3)
    elif metric.kind == "successes":
        axes.set_ylim(top=1.03, bottom=min(axes.get_ylim()[0], 0.8))
    elif metric.kind == "mean" and positive and len(positive) == len(values):
        axes.set_yscale("log")
        axes.set_ylim(min(positive) / 2, max(positive) * 2)


def _draw_references(axes: Any, plot: Plot, panel: Any) -> dict[str, Any]:
    handles = {}
    if plot.target is not None:
        axes.axhline(plot.target, color="0.4", linewidth=0.8)
    labels = list(dict.fromkeys(mark.label for mark in plot.mark))
    for mark in plot.mark:
        if mark.panel in (None, panel):
            number = labels.index(mark.label)
            look = {"marker": "*x+1234"[number % 7], "markersize": 9, "zorder": 3}
            (handles[mark.label],) = axes.plot(mark.x, mark.y, "k", linestyle="", **look)
    return handles


def _label(axes: Any, plot: Plot, panel: Any) -> None:
    place = plot.where | ({plot.panels: panel} if plot.panels else {})
    title = ", ".join(
        shown(value) if key == "name" else f"{key} = {shown(value)}" for key, value in place.items()
    )
    axes.set_title(_text(title), fontsize="medium")
    axes.set_xlabel(AXIS_LABELS.get(plot.x, plot.x))
    axes.grid(alpha=0.3)


def _text(value: Any) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend entry that starts with _."""
    text = shown(value).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
