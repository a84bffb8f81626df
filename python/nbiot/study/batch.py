# SPDX-License-Identifier: GPL-3.0-or-later
"""The work that is sent to a worker: a few trials of one scene."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import experiments
from .tally import Ratio, Tally


def trial_seed(seed: int, trial: int) -> int:
    """The same at every scene, so that a curve's points differ by their settings alone."""
    return int(np.random.SeedSequence(seed, spawn_key=[trial]).generate_state(1, np.uint64)[0]) >> 1


@dataclass(frozen=True)
class Batch:
    experiment: str
    scene: Any
    receivers: dict[int, Any]
    """By the curve's number."""
    seed: int
    trials: range
    stop_on: str

    def run(self) -> dict[int, Tally]:
        experiment = experiments.find(self.experiment)
        judge = experiment.metrics[self.stop_on]
        tallies = {curve: Tally() for curve in self.receivers}
        for trial in self.trials:
            drawn = experiment.draw(self.scene, trial_seed(self.seed, trial))
            for curve, receiver in self.receivers.items():
                counters = experiment.receive(drawn, receiver)
                failed = self.stop_on in counters and judge.failed(*counters[self.stop_on])
                ratios = {name: Ratio.of_trial(*pair) for name, pair in counters.items() if pair[1]}
                tallies[curve].add(Tally(1, int(failed), [trial] if failed else [], ratios))
        return tallies
