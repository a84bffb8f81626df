# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the receivers that work on two cores."""

import threading
from collections.abc import Callable, Iterable, Iterator
from queue import Queue
from typing import Any

import numpy as np

from ..control_burst import ControlBurst, Record
from ._base import StreamBlock

_END = object()


class TwoThreadSink(StreamBlock):
    """Takes samples, and does its second half in a thread of its own.

    Two blocks would overlap little: in GNU Radio 3.10 a block whose call produced nothing waits
    until the next block leaves `work`, and a first half has output on few of its calls. Subclasses
    `hand_over` what their first half gives, and write `take_over`, which calls `_deliver`.
    """

    def __init__(self, name: str, most_waiting: int, antennas: int = 1) -> None:
        super().__init__(name, np.complex64, antennas=antennas)
        self.announce("pdus")
        self._deliver: Callable[[Record], None] = lambda record: self.publish(
            "control" if isinstance(record, ControlBurst) else "pdus", record
        )
        self._waiting: Queue[Any] = Queue(most_waiting)
        self._thread: threading.Thread | None = None
        self._closing = False

    def _deliver_to(self, on_record: Callable[[Record], None]) -> None:
        """In place of PDUs, whose queue has no bound and whose reader is one more thread."""
        self._deliver = on_record

    def take_over(self, items: Iterator[Any]) -> None:
        """Work on these, in the second thread. They end whenever no more are waiting."""
        raise NotImplementedError

    def hand_over(self, items: Iterable[Any]) -> None:
        """Waits while the second thread is far behind."""
        for item in items:
            if self._thread is None:
                self._closing = False
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()
            self._waiting.put(item)

    def finish(self) -> None:
        self.close()

    def close(self) -> None:
        """Nothing that waits is dropped, since a graph goes on after ``lock`` and ``unlock``."""
        if self._thread:
            self._waiting.put(_END)
            self._thread.join()
            self._thread = None

    def _work(self) -> None:
        while not self._closing:
            items = self._next_items()
            with self._guard():
                if not self.failed:
                    self.take_over(items)
            # After a failure, the first thread must not be left waiting for room.
            for _ in items:
                pass

    def _next_items(self) -> Iterator[Any]:
        while (item := self._waiting.get()) is not _END:
            yield item
            if self._waiting.empty():
                return
        self._closing = True
