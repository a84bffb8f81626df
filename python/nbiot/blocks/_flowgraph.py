# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph so that it always ends, and its blocks' errors reach the caller."""

import threading
from collections.abc import Callable
from typing import Any

_POLL_SECONDS = 0.05
_SECONDS_TO_DRAIN = 5.0

# GNU Radio holds Python blocks weakly, and crashes on one that has been collected.
_kept_alive: set[Any] = set()
_watchers: list[list[Exception]] = []


def keep_alive(block: Any) -> None:
    _kept_alive.add(block)


def report_failure(error: Exception) -> bool:
    """Hand a block's error to `run`. False if the graph was started some other way."""
    for failures in _watchers:
        failures.append(error)
    return bool(_watchers)


def run(top_block: Any, end_input: Callable[[], None] | None = None) -> None:
    """Run the graph to its end, and raise the first error of any block.

    On Ctrl-C, ``end_input`` is asked to end the source so that what is under way is still
    delivered; then KeyboardInterrupt is raised as usual.
    """
    failures: list[Exception] = []
    ended = threading.Event()

    def wait() -> None:
        top_block.wait()
        ended.set()

    _watchers.append(failures)
    try:
        top_block.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not failures and not ended.wait(_POLL_SECONDS):
                pass
        except KeyboardInterrupt:
            if end_input:
                end_input()
                ended.wait(_SECONDS_TO_DRAIN)
            raise
        finally:
            if not ended.is_set():
                top_block.stop()
                ended.wait(_SECONDS_TO_DRAIN)
    finally:
        _watchers[:] = [other for other in _watchers if other is not failures]
        if ended.is_set():
            _kept_alive.difference_update([block for block in _kept_alive if block.stopped])
    if failures:
        raise failures[0]
