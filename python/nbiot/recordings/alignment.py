# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a radio's channels in step when they lose different samples."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Row = NDArray[np.complex64]
Breaks = Sequence[tuple[int, int]]
"""In a row: the index after each break, and the samples missing there, or 0 if that is unknown."""

# A channel that lost samples runs ahead of the others, and waits here.
_MOST_WAITING = 1 << 24


class Aligner:
    """What any channel lacks is a gap in all."""

    def __init__(self, channels: int) -> None:
        self._queues: list[deque[Row | int]] = [deque() for _ in range(channels)]

    def feed(self, rows: Sequence[Row], breaks: Sequence[Breaks]) -> Iterator[list[Row] | int]:
        """In their order: rows of the same instants, and counts of missing samples."""
        for queue, row, its_breaks in zip(self._queues, rows, breaks, strict=True):
            start = 0
            for end, missing in [*its_breaks, (len(row), None)]:
                if end > start:
                    queue.append(row[start:end])
                if missing is not None:
                    queue.append(missing)
                start = end
        while all(self._queues):
            heads = [queue.popleft() for queue in self._queues]
            count = min(head if isinstance(head, int) else len(head) for head in heads)
            for queue, head in zip(self._queues, heads, strict=True):
                if isinstance(head, int):
                    queue.extendleft([head - count] if head > count else [])
                elif len(head) > count:
                    queue.appendleft(head[count:])
            present = [head[:count] for head in heads if not isinstance(head, int)]
            yield present if len(present) == len(heads) else count
        for queue, row in zip(self._queues, rows, strict=True):
            self._keep(queue, row)

    @staticmethod
    def _keep(queue: deque[Row | int], row: Row) -> None:
        """Copies what still lies in the caller's row."""
        waiting = 0
        for _ in range(len(queue)):
            if not isinstance(part := queue.popleft(), int):
                waiting += len(part)
                part = part.copy() if np.may_share_memory(part, row) else part
            queue.append(part)
        if waiting > _MOST_WAITING:
            raise InputError(
                f"the radio's channels are over {_MOST_WAITING} samples apart by their time stamps;"
                " stream them from one source, or use one"
            )
