# SPDX-License-Identifier: GPL-3.0-or-later
"""How much faster than the air ``receive`` reads a file."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .measurement import Measurement

# The child reads its own peak, since the one that wait4 reports includes its parent's.
COMMAND = """
import re, sys
from gnuradio.nbiot.cli.main import main
status = main()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


@dataclass(frozen=True)
class Loop:
    """A file that holds these samples, with so many blocks in them, so many times."""

    samples: NDArray[np.complex64]
    blocks: int
    times: int


def pace(
    what: str, loop: Loop, flags: list[str], target: float | None, repeats: int
) -> Measurement:
    ratios, delivered, start_ups = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "loop.cf32")
        with path.open("wb") as file:
            for _ in range(loop.times):
                file.write(loop.samples.data)
        command = [sys.executable, "-c", COMMAND, "receive", str(path), "--json", *flags]
        before = _busy_and_stolen()
        for _ in range(repeats):
            started = time.perf_counter()
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            summary, peak_kib = map(json.loads, printed.splitlines()[-2:])
            start_ups.append(time.perf_counter() - started - summary["seconds"])
            ratios.append(summary["signal_seconds"] / summary["seconds"])
            delivered.append(summary["blocks_ok"])
    busy, stolen = _busy_and_stolen() - before
    note = (
        f"{min(delivered)} of {loop.times * loop.blocks} blocks; {peak_kib * 1024 / 1e6:.0f} MB;"
        f" start-up of {statistics.median(start_ups):.2f} s left out"
    )
    if stolen > 0.05 * busy:
        note += f"; the host withheld {stolen / (busy + stolen):.0%} of the cores' time"
    return Measurement(what, "the air", ratios, "× real time", target, note=note)


def _busy_and_stolen() -> NDArray[np.int64]:
    """Clock ticks so far. A virtual machine's are stolen when its host runs others."""
    counters = Path("/proc/stat")
    if not counters.exists():
        return np.zeros(2, np.int64)
    user, nice, system, _, _, _, _, stolen = map(int, counters.read_text().split()[1:9])
    return np.array([user + nice + system, stolen])
