# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a recovery method on a frame."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from ... import recovery
from ...errors import require_choice
from ...recovery import TONE_COUNTS, Detection, Observation, Support
from ...recovery.interface import runs_near
from .dmrs import ChannelEstimate, estimate_channel
from .frame import PILOT_ROWS, FrameFormat
from .transmitters import require_seed

# The LLR that the pilots of one among thousands of supports must have.
_LEAST_PILOT_LLR = 12.0


def is_correctable(method: str) -> bool:
    """Whether the pilots and the CRC may overrule this method.

    All but the default are there to be compared as they were published, so their answers stand.
    """
    return method == "ml"


class SupportFinder:
    """A registered method with its parameters. ``tones`` is the known sparsity, or 0 or None."""

    def __init__(
        self,
        method: str,
        tones: int | None,
        seed: int,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if tones:
            require_choice("tones", tones, TONE_COUNTS)
        require_seed(seed)
        known = [field.name for field in fields(cast(Any, recovery.create(method)))]
        for name in parameters or {}:
            require_choice(f"a parameter of {method}", name, known)
        self._detect = recovery.create(method, **(parameters or {}))
        self.method = method
        self.sizes = (int(tones),) if tones else TONE_COUNTS
        self._tones, self._seed, self._rng = tones, seed, np.random.default_rng(seed)
        self._parameters = {method: parameters}

    def with_method(self, method: str) -> "SupportFinder":
        """The parameters stay with the method that they were given for."""
        return self._changed(method, self._tones)

    def with_tones(self, tones: int | None) -> "SupportFinder":
        return self._changed(self.method, tones)

    def _changed(self, method: str, tones: int | None) -> "SupportFinder":
        changed = SupportFinder(method, tones, self._seed, self._parameters.get(method))
        changed._parameters = self._parameters
        return changed

    def __call__(self, layout: FrameFormat, observation: Observation) -> Detection:
        detection = self._detect(observation, self.sizes, self._rng)
        if not (is_correctable(self.method) and detection.support):
            return detection
        support = _with_pilots(layout, observation, detection.support, self.sizes)
        return replace(detection, support=support)


def _with_pilots(
    layout: FrameFormat, observation: Observation, found: Support, sizes: Sequence[int]
) -> Support:
    """The support that was found, unless the pilots fit another and not this one.

    A faded NB-IoT looks narrower than it is, one that leaks looks wider, and a spur can be
    stronger.
    """

    def channel(run: Support) -> ChannelEstimate:
        pilots = layout.dmrs(run.tones)
        return estimate_channel(observation.whitened, observation.precision, run.first_bin, pilots)

    if channel(found).pilots_match:
        return found
    alternatives = _best_correlated(layout, observation, sizes)
    alternatives += runs_near(found, sizes, layout.size)
    llrs = {run: fit.llr for run in alternatives if (fit := channel(run)).pilots_match}
    best = max(llrs, key=llrs.__getitem__, default=found)
    return best if llrs.get(best, 0) > _LEAST_PILOT_LLR else found


def _best_correlated(
    layout: FrameFormat, observation: Observation, sizes: Sequence[int]
) -> list[Support]:
    """For each size, the runs round the one most like its pilots, whatever its power."""
    received = observation.whitened[PILOT_ROWS]
    received = received / np.sqrt((received.real**2 + received.imag**2).sum(axis=0) + 1e-30)
    runs = []
    for tones in sizes:
        by_tone = layout.dmrs(tones).conj().T @ received
        places = layout.size - tones + 1
        correlation = np.abs(sum(by_tone[tone, tone:][:places] for tone in range(tones)))
        best = int(correlation.argmax())
        runs += [Support(first, tones) for first in range(max(best - 2, 0), min(best + 3, places))]
    return runs
