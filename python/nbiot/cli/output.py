# SPDX-License-Identifier: GPL-3.0-or-later
"""Standard output, for people or as JSON Lines."""

import json
import math
import sys
import textwrap
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TextIO

WIDTH = 100


class _StatusLine:
    """The terminal's last line, on standard error. It is erased before any other is printed."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._length = 0

    def show(self, text: str) -> None:
        with self._lock:
            if text or self._length:
                print(f"\r{text:{self._length}}\r", end="", file=sys.stderr, flush=True)
                self._length = len(text)

    def print_above(self, line: str, file: TextIO) -> None:
        with self._lock:
            with suppress(OSError):
                self.show("")
            print(line, file=file, flush=True)


status_line = _StatusLine()


class Output:
    """Commands call both forms; only the one that the user asked for is printed."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json

    def record(self, record: Mapping[str, Any]) -> None:
        """One JSON line. Infinities and NaN, which JSON lacks, become null."""
        if self.as_json:
            status_line.print_above(json.dumps(_plain(record)), sys.stdout)

    def text(self, line: str = "") -> None:
        if not self.as_json:
            status_line.print_above(line, sys.stdout)

    def say(self, sentence: str) -> None:
        """Text that is wrapped to `WIDTH` columns."""
        self.text(textwrap.fill(sentence, WIDTH, break_on_hyphens=False, break_long_words=False))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
        """Aligned columns: the first `left` to the left, the rest to the right."""
        cells = [list(header), *([str(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in cells:
            padded = (
                cell.ljust(widths[at]) if at < left else cell.rjust(widths[at])
                for at, cell in enumerate(row)
            )
            self.text("   ".join(padded).rstrip())

    def warn(self, message: str) -> None:
        """One line on standard error, in either form."""
        complain(f"warning: {message}")


def complain(message: str) -> None:
    """Print one line on standard error, whatever characters a file's name brought into it."""
    line = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
    status_line.print_above(f"gr_nbiot: {line}", sys.stderr)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, (int, str)):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
