# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph so that it always ends, and its blocks' errors reach the caller."""

import threading
from collections.abc import Callable
from typing import Any

from ..nbiot_python import FailureWatch

_POLL_SECONDS = 0.05
_SECONDS_TO_STOP = 30.0

# GNU Radio holds Python blocks weakly, and crashes on one that has been collected.
_kept_alive: set[Any] = set()
_watchers: list[list[Exception]] = []


def keep_alive(block: Any) -> None:
    _kept_alive.add(block)


def report_failure(error: Exception) -> bool:
    """Hand a Python block's error to `run`. False if the graph was started some other way."""
    for failures in _watchers:
        failures.append(error)
    return bool(_watchers)


def connect_antennas(graph: Any, antennas: int, *blocks: Any) -> None:
    """Connect these blocks in a row, through a port for each antenna."""
    for port in range(antennas):
        graph.connect(*((block, port) for block in blocks))


def run(top_block: Any, meanwhile: Callable[[], None] | None = None) -> None:
    """Run the graph to its end, and raise the first error of any block.

    ``meanwhile`` is called again and again in the caller's thread, and should take a moment.
    """
    failures: list[Exception] = []
    started, ended = threading.Event(), threading.Event()

    # In a thread, so that Ctrl-C cannot fall between the start and the duty to stop: threads
    # that are still running crash an exiting interpreter.
    def start_and_wait() -> None:
        try:
            top_block.start()
            started.set()
            top_block.wait()
        except Exception as error:
            failures.append(error)
        finally:
            ended.set()
            started.set()

    runner = threading.Thread(target=start_and_wait, daemon=True)
    _watchers.append(failures)
    cpp_blocks = FailureWatch()
    try:
        runner.start()
        while not failures and not ended.wait(0 if meanwhile else _POLL_SECONDS):
            cpp_blocks.rethrow()
            if meanwhile:
                meanwhile()
    finally:
        if started.wait(_SECONDS_TO_STOP) and not ended.is_set():
            top_block.stop()
            ended.wait(_SECONDS_TO_STOP)
        cpp_blocks.close()
        _watchers[:] = [other for other in _watchers if other is not failures]
        if ended.is_set():
            _kept_alive.difference_update([block for block in _kept_alive if block.stopped])
    cpp_blocks.rethrow()
    if failures:
        raise failures[0]
