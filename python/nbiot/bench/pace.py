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

_COMMAND = "import sys; from gnuradio.nbiot.cli.main import main; sys.exit(main())"


@dataclass(frozen=True)
class Loop:
    """A file that holds these samples, with so many blocks in them, so many times."""

    samples: NDArray[np.complex64]
    blocks: int
    times: int


def pace(what: str, loop: Loop, flags: list[str], target: float, repeats: int) -> Measurement:
    ratios, delivered, start_ups = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "loop.cf32")
        with path.open("wb") as file:
            for _ in range(loop.times):
                file.write(loop.samples.data)
        command = [sys.executable, "-c", _COMMAND, "receive", str(path), "--json", *flags]
        for _ in range(repeats):
            started = time.perf_counter()
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            summary = json.loads(printed.splitlines()[-1])
            start_ups.append(time.perf_counter() - started - summary["seconds"])
            ratios.append(summary["signal_seconds"] / summary["seconds"])
            delivered.append(summary["blocks_ok"])
    note = (
        f"{min(delivered)} of {loop.times * loop.blocks} blocks;"
        f" start-up of {statistics.median(start_ups):.2f} s left out"
    )
    return Measurement(what, "the air", ratios, "× real time", target, note=note)
