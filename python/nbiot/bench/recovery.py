# SPDX-License-Identifier: GPL-3.0-or-later
"""Support decisions against Algorithm 1 with scikit-learn's K-means."""

from dataclasses import dataclass

import numpy as np

from .. import recovery, zp
from .measurement import Measurement, seconds

FRAMES = 8
BASELINE = "kmeans-samp with scikit-learn"


@dataclass
class _Contender:
    method: recovery.Method
    found: int = 0

    def decide(self, frames: list[zp.BareFrame], seed: int) -> float:
        """The time for these decisions. Each frame's canceller is set up outside it."""
        rng = np.random.default_rng(seed)
        observations = [
            zp.Canceller(zp.Geometry(), frame.taps, frame.noise_power).observe(frame.samples)
            for frame in frames
        ]

        def work() -> None:
            for frame, observation in zip(frames, observations, strict=True):
                detection = self.method(observation, recovery.TONE_COUNTS, rng)
                self.found += detection.support == frame.support

        return seconds(work)


def against_scikit_learn(repeats: int) -> list[Measurement]:
    """6 tones of unknown size, from one symbol at SNR 23 dB and SIR 20 dB."""
    reference = _Contender(recovery.create("kmeans-samp", kmeans="scikit-learn"))
    rivals = {name: _Contender(recovery.create(name)) for name in ("ml", "kmeans-samp")}
    for contender in (reference, *rivals.values()):  # Imports and FFT plans.
        _Contender(contender.method).decide([zp.simulate()], 0)

    ratios: dict[str, list[float]] = {name: [] for name in rivals}
    for repeat in range(repeats):
        frames = [zp.simulate(seed=repeat * FRAMES + index) for index in range(FRAMES)]
        baseline = reference.decide(frames, repeat)
        for name, rival in rivals.items():
            ratios[name].append(baseline / rival.decide(frames, repeat))

    def row(name: str, what: str, target: float) -> Measurement:
        note = (
            f"{rivals[name].found} of {repeats * FRAMES} supports found, against {reference.found}"
        )
        return Measurement(what, BASELINE, ratios[name], "× faster", target, note=note)

    return [row("ml", "ml support decision", 300), row("kmeans-samp", "kmeans-samp, tuned", 30)]
