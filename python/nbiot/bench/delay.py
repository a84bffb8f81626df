# SPDX-License-Identifier: GPL-3.0-or-later
"""How long after its burst's end a prompt ``lte`` receiver gives a block."""

import statistics
import time
from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from ..lte import Receiver
from ..lte.types import Samples
from ..transport_block import TransportBlock
from .measurement import Measurement

# The first second fills the receiver's tables, and is not counted.
_WARM_MS, _COUNTED_MS = 1000, 2000


def delay(
    what: str, loop: Samples, sample_rate: float, made: Callable[[], Receiver], repeats: int
) -> Measurement:
    """The samples arrive a millisecond at a time, at the air's pace, on one core."""
    pieces = np.split(loop, round(1e3 * loop.shape[-1] / sample_rate), axis=-1)
    medians, waits = [], []
    for _ in range(repeats):
        receiver, stream = made(), cycle(pieces)
        for piece in islice(stream, _WARM_MS):
            receiver.feed(piece)
        delays, began = [], 1e3 * time.perf_counter() - _WARM_MS
        for now, piece in enumerate(islice(stream, _COUNTED_MS), _WARM_MS + 1):
            time.sleep(max((began + now) / 1e3 - time.perf_counter(), 0))
            for block in receiver.feed(piece):
                if isinstance(block, TransportBlock) and block.crc_ok:
                    end = 1e3 * (block.sample + block.length) / sample_rate
                    delays.append(1e3 * time.perf_counter() - began - end)
                    waits.append(now - end)
        medians.append(statistics.median(delays))
    note = f"{statistics.median(waits):.0f} ms of it is the wait for samples"
    return Measurement(
        f"{what}, from a burst's end to its block", "-", medians, "ms", 50, True, note
    )
