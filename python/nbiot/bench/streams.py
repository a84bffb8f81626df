# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether memory stays flat, and time proportional, when a stream is ten times as long."""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass

from .looped_scene import WAVEFORMS, LoopedScene
from .measurement import Measurement
from .pace import COMMAND

_SHORT_LOOPS = 3
_MEMORY_LIMIT_MB = 400


@dataclass(frozen=True)
class _Run:
    peak_mb: float
    seconds: float
    blocks_ok: int


def memory_and_time(repeats: int) -> list[Measurement]:
    return [row for waveform in WAVEFORMS for row in _measure(waveform, repeats)]


def _measure(waveform: str, repeats: int) -> list[Measurement]:
    scene = LoopedScene(waveform, lte_prbs=50)
    pairs = [
        (_receive(scene, _SHORT_LOOPS), _receive(scene, 10 * _SHORT_LOOPS)) for _ in range(repeats)
    ]
    length = _SHORT_LOOPS * len(scene.samples) / scene.sample_rate
    what, baseline = f"{waveform}, {10 * length:.3g} s through a pipe", f"{length:.3g} s"
    sent = 10 * _SHORT_LOOPS * len(scene.blocks)
    note = f"{min(long.blocks_ok for _, long in pairs)} of {sent} blocks"
    peaks = [long.peak_mb for _, long in pairs]
    growths = [long.peak_mb / short.peak_mb for short, long in pairs]
    paces = [long.seconds / (10 * short.seconds) for short, long in pairs]
    return [
        Measurement(f"{what}: peak memory", "-", peaks, "MB", _MEMORY_LIMIT_MB, True, note),
        Measurement(f"{what}: growth of memory", baseline, growths, "×", 1.1, True),
        Measurement(f"{what}: time for each sample", baseline, paces, "×", 1.1, True),
    ]


def _receive(scene: LoopedScene, loops: int) -> _Run:
    named = ("waveform", "cell_id", "rnti", "lte_prbs")
    flags = [
        f"--{key.replace('_', '-')}={scene.settings[key]}" for key in named if key in scene.settings
    ]
    command = [
        sys.executable,
        "-c",
        COMMAND,
        "receive",
        "-",
        "--json",
        f"--rate={scene.sample_rate}",
        *flags,
    ]
    with tempfile.TemporaryFile() as printed:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=printed) as process:
            assert process.stdin
            for _ in range(loops):
                process.stdin.write(scene.samples.data)
        if process.returncode:
            raise RuntimeError(f"receive ended with status {process.returncode}")
        printed.seek(0)
        *_, summary, peak_kib = map(json.loads, printed)
    return _Run(peak_kib * 1024 / 1e6, summary["seconds"], summary["blocks_ok"])
