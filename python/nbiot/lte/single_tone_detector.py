# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where single-tone bursts start.

A resource unit has only 16 pilots, which random data often imitates. So the DMRS is sought where a
tone's power steps up; elsewhere in a busy tone it must fit much better.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from .allocation import Allocation, rotation
from .baseband import RATE, SLOT, Baseband, Reals, phasors
from .candidate import Candidate, Footprint, evidence
from .energy import running_sum, tone_filters
from .settings import Wanted

_TIMINGS = 30
# A tone's matched filter reads two thirds of the density at the tone's centre.
_FILTER_GAIN = 2 / 3
_LOOKS_A_SLOT = 10.5


@dataclass(frozen=True)
class _Scale:
    """So many slots are added up, where a tone is at most so far above the noise."""

    slots: int
    loudest: float


_SCALES = (_Scale(16, np.inf), _Scale(32, 2.5), _Scale(128, 0.45), _Scale(512, 0.17))


class SingleToneDetector:
    """For one subcarrier spacing."""

    def __init__(self, allocations: list[Allocation], wanted: Wanted) -> None:
        self._shape = shape = allocations[0]
        self._step_hz = 1875 if shape.narrow else 15000 if wanted.max_cfo_hz <= 3000 else 5000
        self._reach_hz = {1875: 1400, 5000: 4000, 15000: 3500}[self._step_hz]
        self._side = {1875: 3, 5000: 3, 15000: 1}[self._step_hz]
        cells = np.ceil((90_000 + wanted.max_cfo_hz) / self._step_hz) + self._side
        self._centres_hz = 7500.0 + self._step_hz * np.arange(-cells - 4 * shape.narrow, cells)
        reach = wanted.max_cfo_hz + min(self._step_hz, 5000) / 2
        self._near = [
            tuple(each for each in allocations if abs(each.centre_hz - centre) <= reach)
            for centre in self._centres_hz
        ]
        self._allowed = np.array([bool(near) for near in self._near])
        self._stride = shape.slot_size // SLOT
        self._scales = [scale for scale in _SCALES if scale.slots * self._stride <= 512]
        self._frame_slots = self._possible_frame_slots(wanted)
        self.filters = tone_filters(self._centres_hz, shape.grant.spacing_hz)

    def find(
        self,
        baseband: Baseband,
        levels: NDArray[np.float32],
        noise: Callable[[NDArray[np.int64], int], Reals],
        first_slot: int,
        rows: range,
        explained: Callable[[Footprint], bool],
        thorough: bool,
    ) -> Iterator[Candidate]:
        """Candidates that start in these rows of the energy map.

        ``noise(rows, slots)`` is the floor over so many slots from each row. ``thorough`` also
        looks inside tones that are busy without a step.
        """
        sums = running_sum(levels)
        for scale in self._scales:
            span = scale.slots * self._stride
            hop = max(span // 16, self._stride)
            at = np.arange(rows.start - 2 * hop, rows.stop + 2 * hop, hop)
            at = at[(at >= span) & (at + span < len(sums))]
            if not len(at):
                continue
            floor = noise(at, span)[:, None]
            after = (sums[at + span] - sums[at]) / span
            spread = (_LOOKS_A_SLOT * scale.slots) ** -0.5
            excess = after - floor
            busy = (after > floor * (1 + 1.35 * spread) ** 3) & (excess < scale.loudest * floor)
            if not (busy := busy & self._allowed).any():
                continue
            early = (sums[at + span // 2] - sums[at]) * (2 / span) - floor
            busy &= (np.abs(early - excess) < 0.7 * excess) & self._stands_out(excess)
            before = np.maximum((sums[at] - sums[at - span]) / span, floor)
            recent = (sums[at] - sums[at - span // 4]) * (4 / span)
            step = after - np.minimum(before, np.maximum(recent, floor) * (1 + 3 * spread))
            onsets = busy & (step > 2.5 * spread * after) & (step > 0.4 * excess)
            for cell in np.flatnonzero((busy if thorough else onsets).any(axis=0)):
                for low, high, sure in self._ranges(busy[:, cell], onsets[:, cell], thorough):
                    row = low + int(step[low:high, cell].argmax()) if sure else low
                    ratio = excess[row, cell] / floor[row, 0]
                    doubt = min(2 + 12 / (_LOOKS_A_SLOT * ratio**2 + 1e-9), scale.slots / 2)
                    margin = hop + round(doubt) * self._stride
                    starts = (
                        (at[row] - margin, at[row] + margin) if sure else (at[low], at[high - 1])
                    )
                    time = (first_slot + at[row]) * SLOT
                    end = (first_slot + (at[row] if sure else starts[1]) + span) * SLOT
                    where = Footprint(
                        time,
                        end,
                        self._centres_hz[cell],
                        self._shape.bandwidth_hz,
                        after[row, cell],
                    )
                    if not explained(where):
                        own = sums[:, cell]
                        yield from self._scan(
                            baseband, own, floor[row, 0], first_slot, starts, cell, scale, sure
                        )

    def _possible_frame_slots(self, wanted: Wanted) -> list[int]:
        if not wanted.cell.group_hopping or wanted.hint.slot is not None:
            return [wanted.hint.slot or 0]
        return list(range(5) if self._shape.narrow else range(0, 20, 2))

    def _stands_out(self, excess: Reals) -> NDArray[np.bool_]:
        """Whether each cell is a peak of the tone's own width, and not another's skirt."""
        nearest = np.maximum(np.roll(excess, 1, axis=1), np.roll(excess, -1, axis=1))
        if self._side == 1:
            return excess > 0.25 * nearest
        sides = np.roll(excess, self._side, axis=1), np.roll(excess, -self._side, axis=1)
        narrow = excess > 3 * np.minimum(*sides) if self._shape.narrow else True
        return (excess > 0.85 * nearest) & narrow

    @staticmethod
    def _ranges(
        busy: NDArray[np.bool_], onsets: NDArray[np.bool_], thorough: bool
    ) -> Iterator[tuple[int, int, bool]]:
        edges = np.flatnonzero(np.diff(busy if thorough else onsets, prepend=False, append=False))
        for low, high in edges.reshape(-1, 2).tolist():
            if thorough:
                yield from ((row, min(row + 16, high), False) for row in range(low, high, 16))
            else:
                yield low, high, True

    def _scan(
        self,
        baseband: Baseband,
        sums: Reals,
        floor: float,
        first_slot: int,
        rows: tuple[int, int],
        cell: int,
        scale: _Scale,
        at_onset: bool,
    ) -> Iterator[Candidate]:
        shape, span = self._shape, scale.slots * self._stride
        at = np.arange(max(rows[0], 0), min(rows[1] + 1, len(sums) - span), self._stride)
        if not len(at) or (not at_onset and scale.slots > 32):
            return
        length = round(shape.fft_size * 1.06)
        tone = phasors(self._centres_hz[cell] / RATE * np.arange(length))[None]
        first = (first_slot + int(at[0])) * SLOT
        slots = len(at) + scale.slots - 1
        offset = round(shape.pilot_offset) + shape.fft_size - length
        samples = baseband.read(first, first + (slots + 1) * shape.slot_size)
        step = shape.slot_size // _TIMINGS
        matched = kernels.match_pilots(samples, tone, offset, slots, _TIMINGS, step)

        level = (sums[at + span] - sums[at]) / span
        level = np.full(len(at), level.max()) if at_onset else level
        density = floor + np.maximum(level - floor, 0) / _FILTER_GAIN
        # Halfway between the rotations of BPSK and QPSK.
        turned = rotation(4 / 3, scale.slots)[:, shape.pilot_symbol, 0]
        found = []
        for frame_slot in self._frame_slots:
            weights = (shape.pilots(frame_slot, 0, scale.slots)[:, 0] * turned).conj()
            powers, timings, turns = kernels.coherent_peaks(matched, weights, np.arange(len(at)))
            statistics = powers / (scale.slots * length * density)
            for index in np.argsort(statistics)[-3:]:
                start = first + index * shape.slot_size + timings[index] * step
                found.append((statistics[index], start, frame_slot, turns[index], level[index]))
        found.sort(reverse=True)
        threshold = 7.0 if at_onset else 13.0 if scale.slots == 16 else 17.0
        starts: list[int] = []
        for statistic, start, frame_slot, turn, own_level in found:
            if statistic < max(threshold, found[0][0] - 4) or len(starts) == 3:
                return
            if all(abs(start - other) > 2 * step for other in starts) or statistic == found[0][0]:
                starts.append(start)
                yield Candidate(
                    self._near[cell],
                    float(start),
                    scale.slots,
                    frame_slot,
                    float(self._centres_hz[cell]),
                    self._reach_hz,
                    float(turn),
                    float(own_level),
                    evidence(statistic, scale.slots),
                )
