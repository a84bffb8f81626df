# SPDX-License-Identifier: GPL-3.0-or-later
"""A study: scenes to draw, receivers to run on them, when to stop, and what to plot."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, require_choice
from . import experiments, tables
from .experiment import Experiment
from .tables import MAX_COMBINATIONS, Table, require_known

SHIPPED = Path(__file__).with_name("studies")
BASELINE = "baseline"
# A folder of ordinary studies that run together.
CONFORMANCE = "ts36104"


@dataclass(frozen=True)
class Rules:
    """The top-level keys that decide the counts. docs/studies.md explains each."""

    experiment: str = "zp"
    seed: int = 0
    trials: int = 500
    min_trials: int = 0
    max_errors: int | None = None
    stop_on: str | None = None
    batch: int = 25

    def __post_init__(self) -> None:
        require_choice("seed", self.seed, range(2**63 - 1))
        require_choice("trials", self.trials, range(1, 10**9 + 1))
        require_choice("min_trials", self.min_trials, range(10**9 + 1))
        require_choice("batch", self.batch, range(1, 10**6 + 1))
        if self.max_errors is not None:
            require_choice("max_errors", self.max_errors, range(1, 10**9 + 1))


@dataclass(frozen=True)
class Curve:
    """A receiver under a label. A [[curve]] with lists gives several under the same label."""

    label: str
    receiver: Any


@dataclass(frozen=True)
class Mark:
    """A value from elsewhere, drawn for comparison in one panel or in all."""

    label: str
    x: float
    y: float
    panel: bool | float | str | None = None


@dataclass(frozen=True)
class Plot:
    """One row of panels."""

    x: str
    y: str
    panels: str | None = None
    where: Table = field(default_factory=dict)
    target: float | None = None
    log_x: bool = False
    mark: list[Mark] = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    """Every curve is run on every scene. Rows number those pairs from 0, scene by scene."""

    name: str
    title: str
    rules: Rules
    scenes: list[Any]
    curves: list[Curve]
    plots: list[Plot]

    @property
    def experiment(self) -> Experiment:
        return experiments.find(self.rules.experiment)

    @property
    def stop_on(self) -> str:
        return self.rules.stop_on or next(iter(self.experiment.metrics))

    def settings(self) -> list[Table]:
        """Of each row, defaults included."""
        return [
            dict(tables.flatten(asdict(scene) | asdict(curve.receiver)))
            for scene in self.scenes
            for curve in self.curves
        ]

    def defaults(self) -> Table:
        """The settings of a row that sets none."""
        experiment = self.experiment
        return dict(tables.flatten(asdict(experiment.scene()) | asdict(experiment.receiver())))


def shipped() -> list[str]:
    """A folder beside a study holds its further parts, each an ordinary study."""
    names = [path.stem for path in SHIPPED.glob("*.toml")]
    return sorted([*names, *(part for name in [*names, CONFORMANCE] for part in _parts(name))])


def baseline_parts() -> list[str]:
    return _parts(BASELINE)


def conformance_parts() -> list[str]:
    return _parts(CONFORMANCE)


def _parts(name: str) -> list[str]:
    return sorted(f"{name}/{path.stem}" for path in (SHIPPED / name).glob("*.toml"))


def load(name_or_path: str, **overrides: int) -> Study:
    """A shipped study or a TOML file, with some of its Rules replaced."""
    is_shipped = name_or_path in shipped() + baseline_parts()
    path = SHIPPED / f"{name_or_path}.toml" if is_shipped else Path(name_or_path)
    with _within(name_or_path):
        try:
            table = tables.read(path)
        except OSError as error:
            in_baseline = name_or_path.startswith(BASELINE)
            known = ", ".join(baseline_parts() if in_baseline else [*shipped(), BASELINE])
            raise InputError(f"{error.strerror}; give a TOML file or one of {known}") from None
        try:
            return _parse(path.stem, table, overrides)
        except RecursionError:
            raise InputError("its tables are nested too deeply") from None


def _parse(name: str, table: Table, overrides: dict[str, int]) -> Study:
    for key in table:
        require_known("key", key, ["title", *asdict(Rules()), "scene", "curve", "plot"])
    title = table.pop("title", name)
    if not isinstance(title, str):
        raise InputError(f"title must be text in quotes, not {title!r}")
    sections = {key: _sections(key, table.pop(key, [])) for key in ("scene", "curve", "plot")}
    rules = tables.build(Rules, table | overrides)
    experiment = experiments.find(rules.experiment)
    if rules.stop_on is not None:
        require_known("metric in stop_on", rules.stop_on, experiment.metrics)

    scenes: list[Any] = []
    for number, section in enumerate(sections["scene"] or [{}], 1):
        with _within(f"scene {number}"):
            scenes += (tables.build(experiment.scene, one) for one in tables.combinations(section))
        _require_few(len(scenes))
    if not sections["curve"]:
        raise InputError("there is nothing to run; add a [[curve]]")
    curves: list[Curve] = []
    for number, section in enumerate(sections["curve"], 1):
        with _within(f"curve {number}"):
            curves += _curves(section, f"curve {number}", experiment)
        _require_few(len(scenes) * len(curves))

    study = Study(name, title, rules, scenes, curves, [])
    for number, section in enumerate(sections["plot"] or [_default_plot(study)], 1):
        with _within(f"plot {number}"):
            study.plots.append(_plot(section, study))
    return study


def _sections(key: str, value: Any) -> list[Table]:
    sections = value if isinstance(value, list) else [value]
    if not all(isinstance(section, dict) for section in sections):
        raise InputError(f"{key} must be a table; start it with a line [[{key}]]")
    return sections


def _require_few(rows: int) -> None:
    if rows > MAX_COMBINATIONS:
        raise InputError(f"this gives over {MAX_COMBINATIONS} rows; split the study")


def _curves(section: Table, default_label: str, experiment: Experiment) -> list[Curve]:
    for key in section:
        require_known("key", key, ["label", *experiment.receiver.__dataclass_fields__])
    label = section.pop("label", default_label)
    if not (isinstance(label, str) and label.isprintable()):
        raise InputError(f"label must be one line of text in quotes, not {label!r}")
    choices = tables.combinations(section)
    return [Curve(label, tables.build(experiment.receiver, choice)) for choice in choices]


def _default_plot(study: Study) -> Table:
    """The metric that stops a point, against the setting with the most values."""
    rows = study.settings()
    keys = dict.fromkeys(key for row in rows for key in row)
    x = max(keys, key=lambda key: len({repr(row[key]) for row in rows if key in row}))
    return {"x": x, "y": study.stop_on}


def _plot(section: Table, study: Study) -> Plot:
    marks = [tables.build(Mark, mark) for mark in _sections("plot.mark", section.pop("mark", []))]
    plot = tables.build(Plot, section)
    plot = replace(plot, mark=marks, where=dict(tables.flatten(plot.where)))
    rows = study.settings()
    keys = dict.fromkeys(key for row in rows for key in row)
    require_known("metric", plot.y, study.experiment.metrics)
    for key in (plot.x, plot.panels or plot.x, *plot.where):
        require_known("setting", key, keys)
    if not any(plot.where.items() <= row.items() for row in rows):
        raise InputError(f"no row has {plot.where}; change where")
    if plot.target is not None and not 0 < plot.target < float("inf"):
        raise InputError(f"target must be above 0, not {plot.target:g}")
    return plot


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
