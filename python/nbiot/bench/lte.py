# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``lte`` receiver against the air, with no grant given: its pace, its cost and its delay."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..lte import Receiver
from ..lte.scene import Scene
from ..lte.scene.channel import Oscillator
from ..lte.types import Samples
from .delay import delay
from .measurement import Measurement
from .pace import Loop, pace

# Each has 0.75 of its length idle on either side, so the PRB is 40 % busy, for 280 ms in all.
_MIXED: list[dict[str, Any]] = [
    {"tones": 12, "mcs": 10, "resource_units": 4, "idle_ms": 3},
    {"tones": 1, "mcs": 7, "resource_units": 3, "idle_ms": 18},
    {"tones": 6, "mcs": 4, "resource_units": 2, "idle_ms": 3},
    {"tones": 3, "mcs": 6, "resource_units": 2, "repetitions": 2, "idle_ms": 12},
    {"tones": 1, "mcs": 0, "resource_units": 2, "idle_ms": 12},
    {"tones": 12, "mcs": 2, "resource_units": 1, "repetitions": 8, "idle_ms": 6},
    {"tones": 1, "mcs": 4, "resource_units": 1, "spacing": 3750, "idle_ms": 24, "snr_db": 26},
    {"tones": 3, "mcs": 12, "resource_units": 2, "idle_ms": 6},
]
# As busy, but with 100 bursts a second: the simulator's default.
_SHORT: list[dict[str, Any]] = [{"tones": 6, "resource_units": 2, "idle_ms": 6, "blocks": 28}]


@dataclass(frozen=True)
class _Case:
    """A loop of bursts, and where the receiver is told that the carrier lies."""

    samples: Samples
    sample_rate: float
    place: dict[str, Any]
    blocks: int
    rnti: int = 1

    def receiver(self, prompt: bool = False) -> Receiver:
        return Receiver(self.sample_rate, cell_id=0, rnti=self.rnti, prompt=prompt, **self.place)


def against_the_air(repeats: int) -> list[Measurement]:
    under_lte = Scene(snr_db=20, sir_db=-30, cfo_hz=300, blocks=1, delay=333)
    scenes = {"carrier alone": replace(under_lte, lte_prbs=6, sir_db=np.inf)}
    scenes |= {f"{prbs} PRB": replace(under_lte, lte_prbs=prbs) for prbs in (6, 25, 50, 100)}
    cases = {name: _case(scene, _MIXED) for name, scene in scenes.items()}
    rows = []
    for name, loops, target in ("50 PRB", 12, 3), ("100 PRB", 6, 1.5), ("carrier alone", 36, 10):
        what = f"lte, {name} at {scenes[name].sample_rate / 1e6:g} Msps"
        short = cases[f"{name}, short bursts"] = _case(scenes[name], _SHORT)
        rows.append(_pace(what, cases[name], loops, target, repeats))
        rows.append(_pace(f"{what}, short bursts", short, loops, target, repeats))
    several = _case(replace(scenes["50 PRB"], empty_prbs=(5, 30, 44)), _MIXED)
    cases["50 PRB, 4 watched"] = replace(several, place={"lte_prbs": 50})
    cases["50 PRB, another RNTI's bursts"] = replace(cases["50 PRB"], rnti=2)
    rows += [_cost(f"lte, CPU time, {name}", case, repeats) for name, case in cases.items()]
    case = cases["50 PRB"]
    prompt = partial(case.receiver, prompt=True)
    return [*rows, delay("lte, 50 PRB", case.samples, case.sample_rate, prompt, repeats)]


def _case(scene: Scene, grants: list[dict[str, Any]]) -> _Case:
    scenes = [replace(scene, seed=seed, **grant) for seed, grant in enumerate(grants)]
    blocks = sum(each.blocks for each in scenes)
    # Without the few samples that the device's delay adds, LTE's subframes run on unbroken.
    parts = (np.concatenate([chunk for chunk, _ in each.chunks()][:-1]) for each in scenes)
    samples, prb = np.concatenate(list(parts)), scene.settings()["prb"]
    if scene.sir_db < np.inf:
        return _Case(samples, scene.sample_rate, {"lte_prbs": scene.lte_prbs, "prb": prb}, blocks)
    centred = Oscillator(scene.sample_rate, (scene.lte_prbs - 1 - 2 * prb) * 90e3)(samples)
    return _Case(centred, scene.sample_rate, {}, blocks)


def _pace(what: str, case: _Case, loops: int, target: float, repeats: int) -> Measurement:
    """``receive`` on a file."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in case.place.items()]
    flags += [f"--rate={case.sample_rate}", "--cell-id=0", f"--rnti={case.rnti}"]
    return pace(what, Loop(case.samples, case.blocks, loops), flags, target, repeats)


def _cost(what: str, case: _Case, repeats: int, loops: int = 6) -> Measurement:
    """Of the two stages, one after the other on one core."""
    receiver = case.receiver()
    receiver.feed(case.samples)
    per_second = 1e3 * case.sample_rate / (loops * len(case.samples))
    stages = []
    for _ in range(repeats):
        started = time.process_time()
        segments = [each for _ in range(loops) for each in receiver.canceller.feed(case.samples)]
        cancelled = time.process_time()
        for segment in segments:
            receiver.search.feed(segment)
        stages.append(np.diff([started, cancelled, time.process_time()]) * per_second)
    canceller, search = np.median(stages, axis=0)
    note = f"canceller {canceller:.0f}, search {search:.0f}"
    return Measurement(what, "-", np.sum(stages, axis=1).tolist(), "ms a second", note=note)
