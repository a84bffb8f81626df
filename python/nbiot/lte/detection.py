# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs every detector that the hint allows over one carrier."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .allocation import allocations
from .baseband import SLOT, Baseband, Reals
from .candidate import Candidate, Footprint
from .energy import EnergyMap, running_sum, tone_filters
from .multi_tone_detector import MultiToneDetector
from .settings import PRB_BINS, SPACING_HZ, Wanted
from .single_tone_detector import SingleToneDetector

# Each round looks for bursts that start within so many slots, and sees as far on either side.
ROUND_SLOTS = 512


class Detectors:
    """They hold no state, so that all carriers share them."""

    def __init__(self, wanted: Wanted) -> None:
        every = allocations(wanted)
        singles = (
            [each for each in every if each.tones == 1 and each.narrow == narrow]
            for narrow in (False, True)
        )
        self._single = [SingleToneDetector(group, wanted) for group in singles if group]
        self._multi = [
            detector
            for each in every
            if each.tones > 1
            for detector in MultiToneDetector.covering(each, wanted)
        ]
        tones = tone_filters((np.arange(PRB_BINS) - 5.5) * SPACING_HZ, SPACING_HZ)
        filters = [tones, *(each.filters for each in self._single + self._multi)]
        self._filters = np.hstack(filters)
        edges = np.cumsum([each.shape[1] for each in filters]).tolist()
        self._columns = [slice(low, high) for low, high in pairwise(edges)]

    def energy_map(self, slot: int) -> EnergyMap:
        """For a first round that starts at this slot."""
        return EnergyMap(self._filters, slot - ROUND_SLOTS, 3 * ROUND_SLOTS)

    def find(
        self,
        baseband: Baseband,
        energy: EnergyMap,
        slots: range,
        explained: Callable[[Footprint], bool],
        *,
        everywhere: bool = False,
        thorough: bool = False,
    ) -> list[Candidate]:
        """Candidates that start in these slots, best first. By default only where power rises.

        ``everywhere`` adds several tones at any power, and ``thorough`` any busy single tone.
        """
        last = min(slots.stop, -(-baseband.end // SLOT))
        rows = range(slots.start - energy.first_slot, last - energy.first_slot)
        if not rows:
            return []
        tone_sums = running_sum(energy.levels[:, :PRB_BINS])

        def noise(at: NDArray[np.int64], span: int) -> Reals:
            ranked = np.sort(tone_sums[at + span] - tone_sums[at], axis=1) / span
            return np.minimum(ranked[:, 5:7].mean(axis=1), 1.3 * ranked[:, 2]) + 1e-30

        found: list[Candidate] = []
        columns = (energy.levels[:, each] for each in self._columns)
        for single, levels in zip(self._single, columns, strict=False):
            found += single.find(
                baseband, levels, noise, energy.first_slot, rows, explained, thorough
            )
        for multi, levels in zip(() if thorough else self._multi, columns, strict=False):
            found += multi.find(baseband, levels, energy.first_slot, rows, explained, everywhere)
        return sorted(found, key=lambda candidate: -candidate.score)
