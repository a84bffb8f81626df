# SPDX-License-Identifier: GPL-3.0-or-later
"""Standard output, for people or as JSON Lines."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class Output:
    """Commands call both forms; only the one that the user asked for is printed."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json

    def record(self, record: Mapping[str, Any]) -> None:
        """One JSON line. Infinities and NaN, which JSON lacks, become null."""
        if self.as_json:
            print(json.dumps(_plain(record)), flush=True)

    def text(self, line: str = "") -> None:
        if not self.as_json:
            print(line, flush=True)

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
    print(f"gr_nbiot: {line}", file=sys.stderr, flush=True)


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
