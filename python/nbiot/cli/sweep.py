# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot sweep: run a study, or replay one of its trials."""

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np

from .._version import VERSION
from ..errors import InputError, require_choice
from ..study import definition, folder, results, runner, workers
from ..study.batch import trial_seed
from ..study.definition import Study
from ..study.tables import Table
from ..study.tally import Ratio
from ._baseline import run_baseline
from .output import Output, complain
from .values import at_least

MAX_JOBS = 1024
SECONDS_BETWEEN_LOG_LINES = 30


def add_arguments(parser: ArgumentParser) -> None:
    names = ", ".join([*definition.shipped(), definition.CONFORMANCE, "baseline", "baseline/PART"])
    parser.add_argument("study", metavar="STUDY", help=f"a TOML file, or one of {names}")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for results; a sweep resumes there"
    )
    parser.add_argument("--trials", metavar="N", type=at_least(1), help="most trials for a point")
    parser.add_argument("--seed", metavar="N", type=at_least(0), help="default: the study's")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", metavar="N", type=at_least(1), help="default: every local core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--replay",
        metavar="ROW:TRIAL",
        type=_row_and_trial,
        help="run one trial of the sweep in DIR again and save its signal; the CSV lists failures",
    )


def run(args: Namespace, output: Output) -> int:
    if args.study in (definition.BASELINE, *definition.baseline_parts()) and not args.replay:
        return run_baseline(args, output, lambda study, out: _sweep(study, out, args, output)[0])
    given = {key: getattr(args, key) for key in ("trials", "seed")}
    if args.study == definition.CONFORMANCE:
        return _run_parts(args, {k: v for k, v in given.items() if v is not None}, output)
    if args.replay:
        stored = folder.stored_settings(args.out)
        given = {key: stored.get(key) if value is None else value for key, value in given.items()}
    study = definition.load(args.study, **{k: v for k, v in given.items() if v is not None})
    if args.replay:
        row, trial = args.replay
        _replay(study, args.out, row, trial, output)
    else:
        output.record(_report(study, *_sweep(study, args.out, args, output), output))
    return 0


def _run_parts(args: Namespace, overrides: dict[str, int], output: Output) -> int:
    """Each in a folder of its own name."""
    if args.replay:
        raise InputError(f"--replay needs one part: give {args.study}/PART, and --out DIR/PART")
    parts = []
    for name in definition.conformance_parts():
        study = definition.load(name, **overrides)
        swept = _sweep(study, args.out / study.name, args, output)
        parts.append(_report(study, *swept, output, part=study.name))
        del parts[-1]["type"]
        output.text()
    output.record({"type": "summary", "study": args.study, "version": VERSION, "parts": parts})
    return 0


def _sweep(
    study: Study, out: Path, args: Namespace, output: Output
) -> tuple[list[results.Row], dict[str, Path], list[str]]:
    """The rows, the files that now hold them, and the releases that ran their trials."""
    require_choice("--jobs", args.jobs or 1, range(1, MAX_JOBS + 1))
    files = {kind: out / f"{study.name}.{kind}" for kind in ("csv", "png")}
    if Path(args.study).resolve() in (path.resolve() for path in files.values()):
        raise InputError(f"the results would overwrite {args.study}; name it {study.name}.toml")
    if args.scheduler is None:
        pool = workers.local(args.jobs)
    else:
        pool = workers.cluster(args.scheduler, output.warn)
    with pool as ready, folder.claim(out, study) as journal:
        try:
            with _progress(study.name) as progress:
                tallies = runner.run(study, journal, ready, progress, output.warn)
        except KeyboardInterrupt:
            complain(f"interrupted; {workers.RESUME}")
            raise
        rows, versions = results.rows_of(study, tallies), journal.versions
        records = [results.record(study, row) for row in rows]
        results.write_csv(files["csv"], study, records, versions)
        if crossings := results.crossings(study, rows):
            files["crossings"] = out / f"{study.name}-crossings.csv"
            results.write_csv(files["crossings"], study, crossings, versions)
        from ..study.plot import write_png  # Matplotlib is slow to load.

        write_png(files["png"], study, rows, versions)
    return rows, files, versions


def _report(
    study: Study,
    rows: Sequence[results.Row],
    files: dict[str, Path],
    versions: list[str],
    output: Output,
    **marks: str,
) -> Table:
    """Prints the rows with these further fields, and returns the summary."""
    records = [results.record(study, row) for row in rows]
    crossings = results.crossings(study, rows)
    for kind, entries in (("point", records), ("crossing", crossings)):
        for entry in entries:
            output.record({"type": kind} | marks | entry)
    _print_rows(study, rows, output)
    _print_crossings(crossings, output)
    output.text(f"\nWrote {', '.join(map(str, files.values()))}")
    return (
        {"type": "summary", "study": study.name, "seed": study.rules.seed, "version": VERSION}
        | {"points": len(rows), "trials": sum(row.tally.trials for row in rows)}
        | {"trial_versions": versions}
        | {kind: str(path) for kind, path in files.items()}
    )


def _print_rows(study: Study, rows: Sequence[results.Row], output: Output) -> None:
    keys = results.varying(rows)
    metrics = {plot.y: study.experiment.metrics[plot.y] for plot in study.plots}

    def cells(row: results.Row) -> Iterator[object]:
        yield from (row.number, row.label, *(results.shown(row.settings.get(key)) for key in keys))
        yield row.tally.trials
        for name, metric in metrics.items():
            if ratio := row.tally.ratios.get(name):
                yield "{:.3g} [{:.3g}, {:.3g}]".format(ratio.value, *ratio.interval(metric))
            else:
                yield ""

    output.text(f"{study.title}\n")
    header = ["row", "curve", *keys, "trials", *(f"{name} [95 %]" for name in metrics)]
    output.table(header, (list(cells(row)) for row in rows), left=2)


def _print_crossings(crossings: Sequence[Table], output: Output) -> None:
    if crossings:
        output.text()
        goal = "{metric} = {target:g}"
        cells = [(c["curve"], c["where"], goal.format(**c), _needs(c)) for c in crossings]
        output.table(["curve", "where", "reaches", "with"], cells, left=4)


def _needs(crossing: Table) -> str:
    if crossing["value"] is not None:
        text = "{setting} = {value:g}"
    elif crossing["low"] is None:
        text = "{setting} at most {high:g}"
    elif crossing["high"] is None:
        text = "{setting} above {low:g}, if at all"
    else:
        text = "{setting} between {low:g} and {high:g}"
    return text.format(**crossing)


def _replay(study: Study, out: Path, row: int, trial: int, output: Output) -> None:
    folder.require_same(out, study)
    if (began := folder.stored_settings(out).get("version")) != VERSION:
        output.warn(f"gr-nbiot {began} began this sweep; with {VERSION} the trial may differ")
    require_choice("the row", row, range(len(study.scenes) * len(study.curves)))
    require_choice("the trial", trial, range(study.rules.trials))
    scene, curve = study.scenes[row // len(study.curves)], study.curves[row % len(study.curves)]
    experiment = study.experiment
    drawn = experiment.draw(scene, trial_seed(study.rules.seed, trial))
    outcome = experiment.receive(drawn, curve.receiver)
    ratios = {name: Ratio.of_trial(*pair) for name, pair in outcome.items()}
    counters = {name: (ratio.count, ratio.total) for name, ratio in ratios.items()}
    summary = {"type": "summary", "row": row, "trial": trial, "curve": curve.label}
    settings = study.settings()[row]
    shown = (f"{key} = {results.shown(v)}" for key, v in settings.items() if v is not None)
    output.text(f"Trial {trial} of {curve.label}: {', '.join(shown)}\n")
    output.table(["metric", "count", "out of"], [(name, *pair) for name, pair in counters.items()])
    if experiment.arrays:
        path = out / f"replay-{row}-{trial}.npz"
        with folder.whole_file(path) as draft:
            np.savez(draft, format_version=folder.FORMAT_VERSION, **experiment.arrays(drawn))
        output.text(f"\nWrote {path}")
        summary["arrays"] = str(path)
    output.record(summary | {"settings": settings, "counters": counters})


def _row_and_trial(text: str) -> tuple[int, int]:
    if not (parts := re.fullmatch(r"(\d{1,10}):(\d{1,10})", text.strip())):
        raise ArgumentTypeError(f"{text!r} is not ROW:TRIAL, such as 3:17")
    return int(parts[1]), int(parts[2])


@contextmanager
def _progress(name: str) -> Iterator[runner.Progress]:
    """A bar on a terminal; in a log, a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(name))
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last_line = monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last_line
        if monotonic() - last_line > SECONDS_BETWEEN_LOG_LINES:
            complain(f"{name}: {done * 100 // total} % done")
            last_line = monotonic()

    yield log
