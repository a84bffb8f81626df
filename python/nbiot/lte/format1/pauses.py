# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a burst may go on after it has stopped, by its pilots and its power alone.

It resumes a whole number of units later, on its own tones and at about its own timing, frequency
and level. Only its phase is new. A unit is a subframe, or a slot at 3.75 kHz, and no resource unit.
Lengths are in slots, and costs and LLRs in nats.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ... import npusch
from ..._kernels.lte import Residual, Sounding, Sync, Track
from ...npusch import Cell, Grant
from ...npusch.numerology import NUMEROLOGIES
from ...npusch.pauses import Pauses, with_pauses
from ..stages import NeedSamples, Waiting
from ..thresholds import PART_LLR
from ..types import RATE, Samples, slot_size
from .lengths import follow

# The edges of a search's stages, which it takes in turn so as to wait no longer than it must. The
# first stage holds NPRACH of 8 repetitions, or the uplink gap. The last holds the longest run of
# NPRACH, 409.6 ms, and a gap next to it.
STAGES_MS = (0, 56, 112, 224, 452)
SHORT_MS, LONGEST_MS = STAGES_MS[1], STAGES_MS[-1]
# NPRACH lasts 5.6 ms or more. A much shorter pause would only make up for a start that is off.
_SHORTEST_MS = 3
_LONGEST_WINDOW_MS = 128
_MOST_PARTS = 3
# In slots: the detector finds a single tone's first part if it lasts a resource unit.
_LONGEST_MISSED = 16

Edges = list[tuple[float, int]]
"""Slots at which a part may begin or end, each after its cost. The likeliest is first."""


class Resumption(NamedTuple):
    cost: float
    stop: int
    length: int


class Part(NamedTuple):
    llr: float
    starts: Edges


def unit_slots(sync: Sync) -> int:
    """A burst is postponed by subframes, or by slots of 3.75 kHz."""
    return 2 if sync.allocation[0] == 15000 else 1


def slots_in(sync: Sync, milliseconds: float) -> int:
    """In whole units."""
    unit = unit_slots(sync)
    return int(milliseconds * RATE / 1000) // (unit * slot_size(sync.allocation[0])) * unit


def resumed_at(track: Track) -> int:
    """The first slot of its last part."""
    return track.pauses[-1][0] if track.pauses else 0


def stages(sync: Sync, reach_ms: float) -> Iterator[range]:
    """The lengths of pause up to this, a stage at a time."""
    unit = unit_slots(sync)
    for first_ms, last_ms in pairwise(STAGES_MS):
        first = slots_in(sync, first_ms) + unit * bool(first_ms)
        last = slots_in(sync, min(last_ms, reach_ms))
        if first <= last and last > 0:
            yield range(first, last + 1, unit)


def resumptions(
    residual: Residual, track: Track, cell: Cell, ends: Edges, lengths: range
) -> Waiting[list[Resumption]]:
    """Of a part with these ends, after a pause of about these lengths. The likeliest is first."""
    sync, stop = track.sync, ends[0][1]
    tones, window = sync.allocation[1], _window(sync)
    # Several tones' pilots are the same in every slot, so only the silence before shows an edge.
    first = lengths[0] if tones == 1 else max(lengths[0] - window, 0)
    count = lengths[-1] + window - first
    until = int(track.end_of(stop)) + (first + count + 1) * slot_size(sync.allocation[0])
    if not residual.holds(until):
        yield NeedSamples(until)
    heard = track.sound(residual, stop, first, count)
    if tones == 1:
        pauses = _single_tone_pauses(track, cell, stop, lengths, heard, window)
        found = [
            Resumption(cost + behind, end, length)
            for cost, end in ends
            for behind, length in pauses
        ]
    else:
        parts = _parts(heard, sync, first, PART_LLR)
        parts = [each for each in parts if each.starts[0][1] in lengths][:_MOST_PARTS]
        # The earliest comes first, unless chance could have made it and not the next.
        doubts = [max(2 * PART_LLR - each.llr, 0) / 2 + rank for rank, each in enumerate(parts)]
        found = [
            Resumption(cost + behind + doubt - min(doubts), end, stop + start - end)
            for doubt, part in zip(doubts, parts, strict=True)
            for cost, end in ends
            for behind, start in part.starts
        ]
    # No pause at all is news only where an uplink gap was expected.
    least = slots_in(sync, _SHORTEST_MS)
    return sorted(
        each
        for each in found
        if each.length >= least or (not each.length and _waits(track, each.stop))
    )


def earlier_parts(residual: Residual, track: Track, reach_ms: float) -> list[Part]:
    """Of several tones, the nearest first. Their starts count from the track's."""
    sync, unit = track.sync, unit_slots(track.sync)
    reach = slots_in(sync, reach_ms) + 2 * _window(sync)
    heard = track.sound(residual, unit, -reach - unit, reach)
    # The rest is lost without even the faintest first part, which sets its place in the pass.
    parts = _parts(heard, sync, -reach, PART_LLR / 2)
    return [each for each in parts[::-1] if each.starts[0][1] > -reach]


def with_first_part(residual: Residual, track: Track, cell: Cell) -> Waiting[list[Track]]:
    """A single tone whose first slots are silent, begun at each earlier place that may hold them.

    The DMRS counts the slots that were sent. So if the first part is too short for the detector,
    the rest passes for a burst that began just so many slots before it.
    """
    sync, unit = track.sync, unit_slots(track.sync)
    if sync.allocation[1] > 1 or track.pauses:
        return []
    sums = track.llrs[: _LONGEST_MISSED + 1 : unit].tolist()
    least = min(sums)
    if least > -PART_LLR / 2 or not 0 < (stop := unit * sums.index(least)) < _LONGEST_MISSED:
        return []
    starts = range(-slots_in(sync, LONGEST_MS), 0, unit)
    heard = track.sound(residual, 1, starts[0] - 1, starts[-1] - starts[0] + stop + unit)
    tracks = []
    for _, start in _single_tone_pauses(track, cell, 0, starts, heard, stop + unit):
        earlier = Track(sync.moved(start))
        yield from follow(residual, earlier, stop, False)
        tracks.append(earlier.resumed(stop, -start))
        yield from follow(residual, tracks[-1], stop + 1, False)
    return tracks


def may_pause(track: Track, first: int, end: int) -> bool:
    """Whether some of these slots seem empty, or an uplink gap was supposed among them."""
    end = min(end, track.slots)
    sums = track.llrs[first : end + 1]
    spanned = (track.end_of(end) - track.end_of(first + 1)) / slot_size(track.sync.allocation[0])
    return bool((np.maximum.accumulate(sums) - sums).max() > PART_LLR / 2 or spanned > end - first)


def _waits(track: Track, slots: int) -> bool:
    """Whether the track supposes an uplink gap or a pause after so many slots."""
    if slots >= track.slots:
        return False
    return track.end_of(slots + 1) - track.end_of(slots) > 2 * slot_size(track.sync.allocation[0])


def _window(sync: Sync) -> int:
    """Slots whose pilots show the burst beyond doubt, and at least a resource unit's."""
    tones = sync.allocation[1]
    wanted = 2 * math.ceil(1.5 * PART_LLR * sync.noise / (tones * sync.signal))
    return min(max(wanted, 16 if tones == 1 else 8), slots_in(sync, _LONGEST_WINDOW_MS))


def _parts(heard: Sounding, sync: Sync, first: int, least: float) -> list[Part]:
    return [Part(*each) for each in heard.parts(sync, first, least)]


def _single_tone_pauses(
    track: Track, cell: Cell, stop: int, lengths: range, heard: Sounding, window: int
) -> Edges:
    """The DMRS goes on where it stopped. Each length is tried with every extent of the rest."""
    if not heard.may_resume(track.sync):
        return []
    conjugates = _resumed_conjugates(track, cell, stop, lengths, window)
    llrs = heard.resumption_llrs(track.sync, conjugates)
    passed = sorted((-llr, at) for at, llr in enumerate(llrs) if llr > PART_LLR)[:_MOST_PARTS]
    # Chance and interference reach 3·PART_LLR, so any score up to there is a rival.
    top = min(-passed[0][0], 3 * PART_LLR) if passed else 0
    return [(rank + max(top + cost, 0) / 2, lengths[at]) for rank, (cost, at) in enumerate(passed)]


def _resumed_conjugates(
    track: Track, cell: Cell, stop: int, lengths: Sequence[int], count: int
) -> Samples:
    """What undoes the DMRS and rotation of the slots after the stop, for each length of pause."""
    sync = track.sync
    if not cell.group_hopping:
        return _conjugates(sync.allocation[0], sync.bits_per_symbol, cell, 0, (), stop, count)
    frame = NUMEROLOGIES[sync.allocation[0]].slots_per_frame
    shape = sync.allocation[0], sync.bits_per_symbol, cell, sync.frame_slot % frame
    return np.array(
        [
            _conjugates(*shape, (*track.pauses, (stop, length % frame)), stop, count)
            for length in lengths
        ]
    )


@lru_cache(maxsize=256)
def _conjugates(
    spacing_hz: int, bits: int, cell: Cell, frame_slot: int, pauses: Pauses, first: int, count: int
) -> Samples:
    grant = with_pauses(Grant(spacing_hz=spacing_hz, tones=1, slot=frame_slot), pauses)
    odd = (np.arange(first, first + count) + grant.numerology.dmrs_symbol) % 2
    sent = npusch.dmrs(grant, cell, first + count)[first:, 0] * np.exp(0.5j * np.pi * odd / bits)
    conjugates: Samples = sent.conj().astype(np.complex64)
    return conjugates
