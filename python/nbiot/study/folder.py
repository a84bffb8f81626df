# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's folder: its settings, and a journal from which a killed sweep resumes."""

import fcntl
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any, BinaryIO

from .._version import VERSION
from ..errors import InputError
from .definition import Study
from .tally import Ratio, Tally

FORMAT_VERSION = 1
SETTINGS = "settings.json"
JOURNAL = "journal.jsonl"

Entry = tuple[int, int, dict[int, Tally]]
"""A finished batch: its scene, its number, and each curve's tally."""


class Journal:
    """A line for each finished batch, on the disk before the batch counts as done.

    Attributes:
        versions: The releases that ran the batches read or added so far, in their order.
    """

    def __init__(self, file: BinaryIO, first_version: str) -> None:
        self._file = file
        self._first_version = first_version
        self.versions: list[str] = []

    def entries(self) -> list[Entry]:
        """A last line that a kill cut short is dropped, and its batch will run again."""
        self._file.seek(0)
        whole, newline, _ = self._file.read().rpartition(b"\n")
        self._file.truncate(len(whole + newline))
        return [self._parse(line, number) for number, line in enumerate(whole.splitlines(), 1)]

    def append(self, entry: Entry) -> None:
        scene, batch, tallies = entry
        curves = {
            curve: vars(tally) | {"ratios": {k: astuple(r) for k, r in tally.ratios.items()}}
            for curve, tally in tallies.items()
        }
        line = json.dumps({"scene": scene, "batch": batch, "curves": curves, "version": VERSION})
        self._credit(VERSION)
        self._file.write(f"{line}\n".encode())
        self._file.flush()
        os.fsync(self._file.fileno())

    def _credit(self, version: str) -> None:
        if version not in self.versions:
            self.versions.append(version)

    def _parse(self, line: bytes, number: int) -> Entry:
        try:
            record = json.loads(line)
            tallies = {
                int(curve): Tally(**t | {"ratios": {k: Ratio(*r) for k, r in t["ratios"].items()}})
                for curve, t in record["curves"].items()
            }
            # Release 0.1.0 named itself only in the settings.
            self._credit(str(record.get("version", self._first_version)))
            return int(record["scene"]), int(record["batch"]), tallies
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"{self._file.name}: line {number} is damaged; delete it to run that batch again"
            ) from None


@contextmanager
def claim(folder: Path, study: Study) -> Iterator[Journal]:
    """Takes the folder for this study, unless it holds another or is in use."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / JOURNAL).open("a+b")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; --out must be a writable folder") from None
    with file:
        _lock(file, folder)
        if (folder / SETTINGS).exists() or file.tell():
            require_same(folder, study)
        else:
            with whole_file(folder / SETTINGS) as draft:
                draft.write_text(json.dumps(_settings(study), indent=1) + "\n")
        yield Journal(file, str(stored_settings(folder).get("version")))


def forget(folder: Path) -> None:
    """Empties the journal and drops the settings, so that the next sweep starts afresh."""
    with (folder / JOURNAL).open("a+b") as file:
        _lock(file, folder)
        file.truncate(0)
        (folder / SETTINGS).unlink(missing_ok=True)


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another sweep is running in {folder}; use another --out") from None


def stored_settings(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / SETTINGS).read_bytes())
        if "format_version" in stored.keys():  # noqa: SIM118 - only a table will do
            return stored
    except (OSError, ValueError, AttributeError):
        pass
    raise InputError(f"{folder / SETTINGS} is missing or not a sweep's; use another --out")


def require_same(folder: Path, study: Study) -> None:
    """Titles, labels and plots may change, because no count depends on them.

    So may the release: the journal says which one ran each batch.
    """
    stored = stored_settings(folder)
    if isinstance(rows := stored.get("rows"), list):
        # A key that is newer than the folder had its default then.
        defaults = _storable(study.defaults())
        stored["rows"] = [defaults | row if isinstance(row, dict) else row for row in rows]
    for key, value in _settings(study).items():
        if key != "version" and stored.get(key) != value:
            raise InputError(
                f"{folder} holds a sweep with other settings "
                f"({_difference(key, stored.get(key), value)}); use another --out"
            )


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only once it is complete."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _settings(study: Study) -> dict[str, Any]:
    rows = list(map(_storable, study.settings()))
    versions = {"format_version": FORMAT_VERSION, "version": VERSION}
    return versions | asdict(study.rules) | {"curves": len(study.curves), "rows": rows}


def _storable(row: dict[str, Any]) -> dict[str, Any]:
    return {key: str(v) if v in (math.inf, -math.inf) else v for key, v in row.items()}


def _difference(key: str, stored: Any, value: Any) -> str:
    if isinstance(stored, list) and isinstance(value, list):
        if len(stored) != len(value):
            return _difference(key, len(stored), len(value))
        old, new = next(pair for pair in zip(stored, value, strict=True) if pair[0] != pair[1])
        return _difference(key, old, new)
    if isinstance(stored, dict) and isinstance(value, dict):
        inner = next((name for name in stored | value if stored.get(name) != value.get(name)), key)
        return _difference(inner, stored.get(inner), value.get(inner))
    return f"{key}: {stored} there, {value} here"
