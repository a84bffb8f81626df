# SPDX-License-Identifier: GPL-3.0-or-later
"""A progress bar for a file, on standard error if that is a terminal."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..output import WIDTH, status_line

# A shorter run shows none.
_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.2
_USUAL_COLUMNS = 80


@contextmanager
def progress_bar(done: Callable[[], int], total: int | None, sample_rate: float) -> Iterator[None]:
    """Of so many samples; None if that is unknown. The bar is gone afterwards."""
    if not (total and sys.stderr and sys.stderr.isatty()):
        yield
        return
    ended, started = threading.Event(), time.monotonic()

    def draw() -> None:
        # The terminal may have been closed, which need not end the run.
        with suppress(OSError):
            ended.wait(_QUIET_SECONDS - _REDRAW_SECONDS)
            while not ended.wait(_REDRAW_SECONDS):
                columns = os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
                share, elapsed = min(done() / total, 1), time.monotonic() - started
                status_line.show(_bar(share, total / sample_rate, elapsed, columns))
            status_line.show("")

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _bar(share: float, signal_seconds: float, elapsed: float, columns: int) -> str:
    # A line that reaches the last column wraps, and could not be erased.
    width = min(columns, WIDTH) - 1
    minutes, seconds = divmod(round(elapsed * (1 - share) / share) if share else 0, 60)
    left = f"{minutes}:{seconds:02}" if share else "-:--"
    words = f"{int(100 * share):3}% of {signal_seconds:.1f} s, {left} left"
    if (room := width - len(words) - 3) < 1:
        return words[:width]
    return f"[{'#' * int(share * room):-<{room}}] {words}"
