# SPDX-License-Identifier: GPL-3.0-or-later
"""``receive`` against the air in a busy cell, and in the worst cells that could be made."""

import statistics
import time
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..lte import Receiver
from ..lte.types import Samples
from .busy_cell import CELL_ID, BusyCell
from .delay import delay
from .measurement import Measurement
from .pace import Loop, pace

_EMPTY = BusyCell(mean_wait_ms=14)
_ON_TOP = replace(_EMPTY, overlap=True)
_ALONE = BusyCell(lte_prbs=6, sir_db=np.inf, milliseconds=3840)


class _Row(NamedTuple):
    """`rntis` says how many are given with the cell and the PRB; 0 gives nothing."""

    what: str
    cell: BusyCell
    rntis: int
    loops: int
    target: float


_ROWS = [
    _Row("PRB empty and given, RNTIs given", _EMPTY, 20, 6, 8),
    _Row("the same with one RNTI given", _EMPTY, 1, 6, 6),
    _Row("nothing given", _EMPTY, 0, 6, 5),
    _Row("LTE on top of the PRB", _ON_TOP, 20, 6, 4),
    _Row("the same with two antennas", replace(_ON_TOP, antennas=2), 20, 3, 2),
    _Row("100 PRBs, LTE on top, nothing given", replace(_ON_TOP, lte_prbs=100), 0, 3, 2),
    _Row("the carrier alone, nothing given", _ALONE, 0, 2, 20),
    _Row("the same with 200 devices", replace(_ALONE, devices=200), 0, 2, 20),
    _Row("a loop of 40 ms", replace(_ALONE, milliseconds=40, mean_wait_ms=6), 0, 75, 1),
    _Row("collisions", replace(_ALONE, milliseconds=1920, collide=True, mean_wait_ms=6), 0, 1, 1),
    _Row("gapless bursts", replace(_ALONE, milliseconds=1920, mean_wait_ms=3), 0, 1, 1),
    _Row("group hopping", replace(_ALONE, group_hopping=True), 0, 1, 1),
    _Row("no NB-IoT at all", replace(_EMPTY, devices=0, preambles=False), 0, 4, 1),
]


def against_the_air(repeats: int) -> list[Measurement]:
    rows, last = [], None
    for what, cell, rntis, loops, target in _ROWS:
        if cell != last:
            last, (samples, payloads, busy) = cell, cell.simulate()
        flags = [f"--rate={cell.sample_rate}", f"--channels={cell.antennas}", "--control"]
        if rntis:
            flags += [f"--cell-id={CELL_ID}", f"--lte-prbs={cell.lte_prbs}", f"--prb={cell.prb}"]
            flags.append(f"--rnti={','.join(map(str, cell.rntis[:rntis]))}")
        wanted = sum(rnti in cell.rntis[: rntis or None] for rnti in payloads.values())
        row = pace(
            f"busy cell, {what}", Loop(samples.T.copy(), wanted, loops), flags, target, repeats
        )
        rows.append(replace(row, note=f"PRB {busy:.0%} busy; {row.note}"))
    downlink = Loop(_downlink(), 0, 25)
    rows.append(pace("busy cell, a downlink", downlink, ["--rate=15.36M"], 1, repeats))
    samples, cell = _EMPTY.simulate()[0], _EMPTY
    place: dict[str, Any] = {"lte_prbs": cell.lte_prbs, "prb": cell.prb}
    told = partial(Receiver, cell.sample_rate, cell_id=CELL_ID, rnti=cell.rntis, **place)
    ratios = [_failure_cost(told(), samples) for _ in range(repeats)]
    return [
        *rows,
        Measurement("busy cell, cost of a failure", "a block", ratios, "×", 2, True),
        delay("busy cell", samples, cell.sample_rate, partial(told, prompt=True), repeats),
    ]


def _failure_cost(receiver: Receiver, loop: Samples) -> float:
    """The search's mean time up to each candidate's fate, after a first loop."""
    receiver.feed(loop)
    segments = [each for _ in range(6) for each in receiver.canceller.feed(loop)]
    costs: dict[bool, list[float]] = {False: [], True: []}
    last = time.process_time()

    def note(record: dict[str, Any]) -> None:
        nonlocal last
        spent, last = time.process_time() - last, time.process_time()
        if record.get("channel") == "format1" and record.get("attempts"):
            costs[record["fate"] == "decoded"].append(spent)

    receiver.search.on_trace = note
    for segment in segments:
        receiver.search.feed(segment)
    return statistics.mean(costs[False]) / statistics.mean(costs[True])


def _downlink() -> Samples:
    """80 ms of fully loaded OFDM on 50 PRBs, with LTE's prefixes and no DC subcarrier."""
    rng, size = np.random.default_rng(0), 1024
    grid = np.zeros((80 * 14, size), np.complex64)
    used = np.r_[1:301, -300:0]
    grid[:, used] = np.exp(0.5j * np.pi * (rng.integers(4, size=(len(grid), len(used))) + 0.5))
    grid += 0.05 * rng.standard_normal((len(grid), 2 * size), np.float32).view(np.complex64)
    symbols = np.fft.ifft(grid).astype(np.complex64)
    prefixes = (72 if index % 7 else 80 for index in range(len(grid)))
    parts = (np.r_[each[-prefix:], each] for each, prefix in zip(symbols, prefixes, strict=True))
    return np.concatenate(list(parts))
