# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot sweep baseline: run its parts, and print each figure beside the pinned one."""

import hashlib
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from .._version import VERSION
from ..errors import InputError
from ..study import baseline, definition, folder
from ..study.definition import Study
from ..study.results import Row
from .output import Output

_STAMP = "code.txt"


def run_baseline(args: Namespace, output: Output, sweep: Callable[[Study, Path], list[Row]]) -> int:
    """Returns 1 if any figure falls short."""
    if args.trials is not None or args.seed is not None:
        raise InputError("the baseline repeats the pinned draws; leave out --trials and --seed")
    parts = definition.baseline_parts() if args.study == definition.BASELINE else [args.study]
    failed: list[str] = []
    for study in map(definition.load, parts):
        out = args.out / study.name
        rows = _sweep_afresh(study, out, sweep)
        with folder.whole_file(out / f"{study.name}.toml") as draft:
            draft.write_text(baseline.as_toml(baseline.counts_of(rows)), "utf-8")
        checks = baseline.compare(study, rows, baseline.read_pinned(study))
        for check in checks:
            output.record({"type": "check", "part": study.name} | asdict(check))
        header = [f"{study.name}: {study.title}", "pinned", "now", "verdict"]
        output.table(header, ([*asdict(check).values()] for check in checks))
        output.text()
        failed += (f"{study.name}: {c.what}: {c.verdict}" for c in checks if c.failed)
    output.text(
        "\n  ".join(["Short of the baseline:", *failed]) if failed else "All as pinned or better."
    )
    output.record({"type": "summary", "study": args.study, "version": VERSION, "failed": failed})
    return int(bool(failed))


def _sweep_afresh(study: Study, out: Path, sweep: Callable[[Study, Path], list[Row]]) -> list[Row]:
    """Resumes only what this same code began, since its purpose is to judge changed code."""
    stamp, code = out / _STAMP, _code_stamp()
    try:
        out.mkdir(parents=True, exist_ok=True)
        if stamp.exists() and stamp.read_bytes() != code:
            folder.forget(out)
        if not (out / folder.JOURNAL).exists() or not (out / folder.JOURNAL).stat().st_size:
            stamp.write_bytes(code)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; --out must be a writable folder") from None
    if not stamp.exists():
        raise InputError(f"{out} holds another sweep; use another --out")
    return sweep(study, out)


def _code_stamp() -> bytes:
    """Changes when a file of the package is edited or rebuilt."""
    files = sorted(
        (name, (status := Path(place, name).stat()).st_size, status.st_mtime_ns)
        for place, _, names in os.walk(Path(__file__).parents[1], followlinks=True)
        for name in names
        if name.endswith((".py", ".so", ".toml"))
        and Path(place).name != "pinned"
        and Path(place, name).exists()
    )
    return hashlib.sha256(repr(files).encode()).hexdigest().encode()
