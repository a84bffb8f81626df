# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds runs of slots that carry the DMRS of 3, 6 or 12 tones.

The test compares the pilots' coherent sum with the band's own power, so it needs no quiet time to
learn the noise. Where the power also rises and falls around the run, a weaker fit will do.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from .allocation import Allocation
from .baseband import FFT_SIZE, RATE, SLOT, Baseband, Reals, phasors
from .candidate import Candidate, Footprint, evidence
from .energy import band_filters, running_sum
from .settings import SPACING_HZ, Wanted

_CFO_STEP_HZ = 6000
_REACH_HZ = 4000
_THRESHOLD = 16.0
_THRESHOLD_ON_A_PLATEAU = 8.5
_LOOKS_A_TONE = 7.5
# In resource units: the runs tried where the power rises, and those tried everywhere.
_PLATEAUS = (1, 2, 4)
_EVERYWHERE = (2, 8, 64)


class MultiToneDetector:
    """For one allocation, at one coarse frequency."""

    def __init__(self, allocation: Allocation, cfo_hz: float, wanted: Wanted) -> None:
        self._allocation = allocation
        self._centre_hz = allocation.centre_hz + cfo_hz
        self._step = 24 // allocation.tones
        tones_hz = allocation.first_tone_hz + cfo_hz + SPACING_HZ * np.arange(allocation.tones)
        tones = phasors(np.outer(tones_hz / RATE, np.arange(-1, FFT_SIZE - 1)))
        self._frame = 20 if wanted.cell.group_hopping else 1
        self._waveforms = allocation.pilots(0, 0, self._frame) @ tones
        self.filters = band_filters(np.array([self._centre_hz]), allocation.bandwidth_hz)

    @classmethod
    def covering(cls, allocation: Allocation, wanted: Wanted) -> list["MultiToneDetector"]:
        steps = int(np.ceil(wanted.max_cfo_hz / _CFO_STEP_HZ - 0.5))
        return [cls(allocation, step * _CFO_STEP_HZ, wanted) for step in range(-steps, steps + 1)]

    def find(
        self,
        baseband: Baseband,
        levels: NDArray[np.float32],
        first_slot: int,
        rows: range,
        explained: Callable[[Footprint], bool],
        everywhere: bool,
    ) -> Iterator[Candidate]:
        """Candidates that start in these rows of the energy map."""
        shape = self._allocation
        sums = running_sum(levels)[:, 0]
        runs = []
        for units in _PLATEAUS:
            slots = units * shape.unit_slots
            near = [
                row + back
                for row, level in _plateaus(sums, rows, slots, shape.tones)
                if not explained(self._footprint(first_slot + row, slots, level))
                for back in range(-1 - 6 // shape.tones, 1 + 6 // shape.tones)
            ]
            if near:
                runs.append((slots, np.unique(near), _THRESHOLD_ON_A_PLATEAU))
        for units in _EVERYWHERE if everywhere else ():
            slots = min(units * shape.unit_slots, 256)
            if len(starts := _even_runs(sums, rows, slots)):
                runs.append((slots, starts, _THRESHOLD))
        if not runs:
            return

        low = min(int(starts[0]) for _, starts, _ in runs)
        high = max(int(starts[-1]) + slots for slots, starts, _ in runs)
        samples = baseband.read((first_slot + low) * SLOT, (first_slot + high + 1) * SLOT)
        offset, timings = round(shape.pilot_offset) - 1, SLOT // self._step
        for phase in range(self._frame):
            waveforms = np.roll(self._waveforms, -phase, axis=0) if phase else self._waveforms
            matched = kernels.match_pilots(
                samples, waveforms, offset, high - low, timings, self._step
            )
            for slots, starts, threshold in runs:
                weights = np.ones(slots, np.complex64)
                powers, timing, turn = kernels.coherent_peaks(matched, weights, starts - low)
                level = sums[starts + slots + 1] + sums[starts + slots] - sums[starts + 1]
                level = np.maximum((level - sums[starts]) / (2 * slots), 1e-30)
                statistics = powers / (slots * shape.tones * FFT_SIZE * level)
                for i in np.flatnonzero(statistics > threshold + np.log(self._frame) / 2).tolist():
                    yield Candidate(
                        (shape,),
                        float((first_slot + starts[i]) * SLOT + timing[i] * self._step),
                        slots,
                        int(phase + starts[i] - low) % self._frame,
                        self._centre_hz,
                        _REACH_HZ,
                        float(turn[i]),
                        float(level[i]),
                        evidence(statistics[i], slots * shape.tones),
                    )

    def _footprint(self, slot: int, slots: int, level: float) -> Footprint:
        width_hz = self._allocation.bandwidth_hz
        return Footprint(slot * SLOT, (slot + slots) * SLOT, self._centre_hz, width_hz, level)


def _plateaus(sums: Reals, rows: range, slots: int, tones: int) -> list[tuple[int, float]]:
    """The rows at which so many slots stand highest above those before, and their level."""
    first, end, lead = rows.start - 2, rows.stop + 2, max(2 * slots, 8)
    inside = (sums[first + slots : end + slots] - sums[first:end]) / slots
    before = (sums[first:end] - sums[first - lead : end - lead]) / lead
    spread = ((1 / slots + 1 / lead) / (_LOOKS_A_TONE * tones)) ** 0.5
    rises = inside > before * (1 + 1.3 * spread) ** 3
    if not rises.any():
        return []
    step = np.where(rises, inside - before, 0)
    tops = 1 + np.flatnonzero(rises[1:-1] & (step[1:-1] >= step[:-2]) & (step[1:-1] > step[2:]))
    return list(zip((first + tops).tolist(), inside[tops].tolist(), strict=True))


def _even_runs(sums: Reals, rows: range, slots: int) -> NDArray[np.int64]:
    """Runs that tile the rows, but for those whose power lies mostly in one part."""
    starts = np.arange(rows.start, rows.stop, slots)
    quarters = np.diff(sums[starts[:, None] + slots // 4 * np.arange(5)])
    return starts[quarters.max(axis=1) < (2.0 if slots > 32 else 8.0) * quarters.min(axis=1)]
