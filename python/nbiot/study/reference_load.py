# SPDX-License-Identifier: GPL-3.0-or-later
"""Processor time against a fixed workload, so that it compares across machines and loads."""

from collections.abc import Callable
from time import process_time

import numpy as np
from scipy import fft

_RUNS = 2


def cpu_ratio(work: Callable[[], object]) -> float:
    """The best time of the work over the best of the reference, run in turns."""
    times = np.array([[_seconds(_reference), _seconds(work)] for _ in range(_RUNS)]).min(axis=0)
    return float(times[1] / min(times[0], _seconds(_reference)))


def _seconds(work: Callable[[], object]) -> float:
    start = process_time()
    work()
    return process_time() - start


def _reference() -> None:
    """Transforms and small array operations, as in a receiver. Pinned ratios rest on it."""
    block = np.full((16, 512), 1 + 1j, np.complex64)
    for _ in range(200):
        block = fft.fft(block, norm="ortho")
        for row in block:
            np.abs(row[:64]).argmax()
