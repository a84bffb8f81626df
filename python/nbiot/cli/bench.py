# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot bench: time the kernels and receivers beside their baselines."""

import os
import platform
import re
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from .. import _kernels
from ..bench import BENCHMARKS, BY_NAME_ONLY
from ..bench.measurement import Measurement, MissingBaseline
from ..errors import require_choice
from .output import Output
from .values import at_least


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(BENCHMARKS)} (default: all but {', '.join(BY_NAME_ONLY)})",
    )
    parser.add_argument(
        "--repeats",
        type=at_least(1),
        default=5,
        metavar="N",
        help="runs behind each median (default 5)",
    )


def run(args: Namespace, output: Output) -> None:
    for name in args.names:
        require_choice("a benchmark's name", name, BENCHMARKS)
    machine = {
        "cpu": _processor_name(),
        "cores": len(os.sched_getaffinity(0)),
        "vector_target": _kernels.vector_targets()[0],
    }
    output.text("{cpu}, {cores} cores, {vector_target}".format(**machine))
    output.text(f"Median of {args.repeats} runs (lowest to highest).\n")
    measured: list[Measurement] = []
    for name in args.names or [name for name in BENCHMARKS if name not in BY_NAME_ONLY]:
        for row in _measure(name, args.repeats, output):
            measured.append(row)
            spread = {"median": row.median, "lowest": min(row.ratios), "highest": max(row.ratios)}
            output.record(
                {"type": "measurement", "name": name, **asdict(row), **spread, "met": row.met}
            )
    output.table(
        ["what", "baseline", "median", "spread", "target", "note"], map(_cells, measured), left=6
    )
    missed = sum(row.met is False for row in measured)
    output.record(
        {"type": "summary", **machine, "measurements": len(measured), "targets_missed": missed}
    )


def _measure(name: str, repeats: int, output: Output) -> list[Measurement]:
    module, function = BENCHMARKS[name].split(".")
    try:
        return getattr(import_module(f"..bench.{module}", __package__), function)(repeats)
    except MissingBaseline as reason:
        output.warn(f"{name} was not measured: {reason}")
        return []


def _cells(row: Measurement) -> list[str]:
    verdict = "met" if row.met else "MISSED"
    bound = "≤" if row.lower_is_better else "≥"
    target = "" if row.target is None else f"{bound} {row.target:g}, {verdict}"
    spread = f"{_short(min(row.ratios))} to {_short(max(row.ratios))}"
    return [row.what, row.baseline, f"{_short(row.median)} {row.unit}", spread, target, row.note]


def _short(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _processor_name() -> str:
    description = Path("/proc/cpuinfo")
    named = description.exists() and re.search(r"model name\s*: (.*)", description.read_text())
    return named[1] if named else platform.machine()
