# SPDX-License-Identifier: GPL-3.0-or-later
"""Ctrl-C and SIGTERM end the run, but do not tear files that are being finished."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

# timeout(1), sudo and a terminal can each deliver one request twice.
_SAME_REQUEST_SECONDS = 1.0


class Interrupts:
    """A context in which a signal raises KeyboardInterrupt, unless it only repeats the first.

    Attributes:
        wind_down: If set, the first signal calls this instead. Insisting still works.
    """

    def __init__(self) -> None:
        self.wind_down: Callable[[], None] | None = None
        self._first: float | None = None

    @property
    def came(self) -> bool:
        return self._first is not None

    def __enter__(self) -> Self:
        numbers = (signal.SIGINT, signal.SIGTERM)
        self._before = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For work that may simply be dropped: the first signal raises too."""
        before, self.wind_down = self.wind_down, None
        try:
            yield
        finally:
            self.wind_down = before

    def _handle(self, *_: object) -> None:
        if self._first is None:
            self._first = time.monotonic()
            if not self.wind_down:
                raise KeyboardInterrupt
            self.wind_down()
        elif time.monotonic() - self._first > _SAME_REQUEST_SECONDS:
            raise KeyboardInterrupt
