# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrograms before and after cancelling LTE, with the bursts marked."""

import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..control_burst import ControlBurst, Record
from ..errors import InputError
from .power_grid import Reals

MOST_MARKS = 2000
_MOST_ROWS = 5
_RANGE_DB = 70
_MARK_COLOURS = {
    "decoded": "#00e5ff",
    "not decoded": "#7cff4f",
    "preamble": "#ffffff",
    "ack": "#b4c4ff",
}
# More labels in a picture would cover one another.
_MOST_LABELS = 40


@dataclass(frozen=True)
class Row:
    """One band, in one picture or in several that share a scale.

    Attributes:
        powers: For each picture's title, the power of shape (times, frequencies).
        prb: If given, bursts in other PRBs are not marked.
    """

    times_s: Reals
    frequencies_hz: Reals
    powers: dict[str, Reals]
    prb: int | None = None

    def holds(self, block: Record) -> bool:
        if self.prb is not None and block.details.get("prb") is not None:
            return block.details["prb"] == self.prb
        centre = block.details.get("centre_hz", np.nan)
        return bool(self.frequencies_hz[0] <= centre <= self.frequencies_hz[-1])


def image_format(path: str) -> str:
    extension = os.path.splitext(path)[1][1:].lower() or "png"
    if extension not in ("png", "pdf", "svg"):
        raise InputError(f"cannot draw {path}: end its name in .png, .pdf or .svg")
    return extension


def draw_spectrograms(
    rows: Sequence[Row],
    blocks: Sequence[Record],
    sample_rate: float,
    title: str,
    file_format: str,
) -> bytes:
    """Of more than five rows, those with the most bursts are drawn."""
    from matplotlib.figure import Figure

    filled = [row for row in rows if len(row.times_s) > 1]
    bursts = [list(filter(row.holds, blocks)) for row in filled]
    wanted = [at for at in range(len(filled)) if not _is_neighbour(at, filled, bursts)]
    shown = sorted(sorted(wanted, key=lambda at: -len(bursts[at]))[:_MOST_ROWS])
    figure = Figure(figsize=(12, 0.6 + 3.2 * max(1, len(shown))), dpi=110, layout="constrained")
    if left_out := len(wanted) - len(shown):
        name, newline, rest = title.partition("\n")
        title = f"{name} ({left_out} more PRBs were watched){newline}{rest}"
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    if not shown:
        figure.text(0.5, 0.5, "Too few samples to draw.", ha="center")
    else:
        end = max(_edges(row.times_s)[-1] for row in filled)
        grid = figure.add_gridspec(len(shown), 1)
        for place, at in enumerate(shown):
            cells = grid[place].subgridspec(1, len(filled[at].powers))
            pictures = cells.subplots(sharey=True, squeeze=False)[0]
            _draw_row(figure, pictures, filled[at], end)
            for picture in pictures:
                for block in bursts[at]:
                    _mark(picture, block, sample_rate, len(bursts[at]) <= _MOST_LABELS)
        if blocks:
            _add_legend(figure, {_kind(block) for block in blocks})
    image = io.BytesIO()
    # A file's name may hold letters that the font lacks.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(image, format=file_format)
    return image.getvalue()


def _is_neighbour(at: int, rows: Sequence[Row], bursts: Sequence[Sequence[Record]]) -> bool:
    """Whether a carrier's row shows only bursts that lie nearer the middle of another's."""
    carriers = [each for each, row in enumerate(rows) if len(row.powers) > 1]
    if at not in carriers or not bursts[at]:
        return False
    middles = np.array([rows[each].frequencies_hz.mean() for each in carriers])
    places = np.array([[burst.details["centre_hz"]] for burst in bursts[at]])
    return carriers.index(at) not in abs(places - middles).argmin(axis=1)


def _edges(starts: Reals) -> Reals:
    return np.append(starts, 2 * starts[-1] - starts[-2])


def _draw_row(figure: Any, pictures: Any, row: Row, end_s: float) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = 10 * np.log10(np.array(list(row.powers.values()), np.float64))
    finite = levels[np.isfinite(levels)]
    low, high = np.percentile(finite, [5, 99.95]) if finite.size else (-1, 0)
    depth = np.clip(high - low, 10, _RANGE_DB)
    edges_hz = _edges(row.frequencies_hz) - (row.frequencies_hz[1] - row.frequencies_hz[0]) / 2
    for picture, title, level in zip(pictures, row.powers, levels, strict=True):
        mesh = picture.pcolormesh(
            _edges(row.times_s),
            edges_hz / 1e3,
            np.clip(level.T - high, -depth, 0),
            vmin=-depth,
            vmax=0,
            cmap="magma",
            rasterized=True,
        )
        picture.set(title=title, xlabel="time (s)", xlim=(0, end_s), facecolor="0.35")
        picture.set_autoscale_on(False)
    pictures[0].set_ylabel("frequency in the input (kHz)")
    figure.colorbar(mesh, ax=pictures, label="power (dB)", pad=0.01)


def _kind(burst: Record) -> str:
    if isinstance(burst, ControlBurst):
        return burst.type
    return "decoded" if burst.crc_ok else "not decoded"


def _label(burst: Record) -> str:
    if isinstance(burst, ControlBurst):
        return burst.label
    return f"{burst.tbs} bits" if burst.crc_ok else "failed"


def _mark(picture: Any, block: Record, sample_rate: float, labelled: bool) -> None:
    from matplotlib.patches import Rectangle

    # A margin keeps the outline off the burst, which may be only one pixel wide.
    height = block.details["bandwidth_hz"] / 1e3 + 0.03 * np.ptp(picture.get_ylim())
    corner = (block.sample / sample_rate, block.details["centre_hz"] / 1e3 - height / 2)
    colour = _MARK_COLOURS[_kind(block)]
    picture.add_patch(
        Rectangle(corner, block.length / sample_rate, height, fill=False, edgecolor=colour)
    )
    if labelled:
        above = corner[1] + height < picture.get_ylim()[1] - 0.08 * np.ptp(picture.get_ylim())
        place = (
            {"y": corner[1] + height, "va": "bottom"} if above else {"y": corner[1], "va": "top"}
        )
        at_the_end = corner[0] > 0.9 * picture.get_xlim()[1]
        picture.text(
            min(corner[0] + at_the_end * block.length / sample_rate, picture.get_xlim()[1]),
            s=_label(block),
            ha="right" if at_the_end else "left",
            color=colour,
            fontsize=7,
            # A strong burst's sidelobes are as bright as the letters.
            bbox={"facecolor": "black", "alpha": 0.7, "pad": 1, "linewidth": 0},
            clip_on=True,
            **place,
        )


def _add_legend(figure: Any, kinds: set[str]) -> None:
    from matplotlib.patches import Patch

    keys = [
        Patch(facecolor="none", edgecolor=colour, linewidth=1.5, label=name)
        for name, colour in _MARK_COLOURS.items()
        if name in kinds
    ]
    # On the pictures' dark ground, since white is one of the colours.
    dark = {"facecolor": "0.1", "framealpha": 1, "labelcolor": "white", "fontsize": 8}
    figure.legend(handles=keys, loc="upper right", ncols=4, borderaxespad=0.2, **dark)
