# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a burst by its DMRS: whose cell it is, and in which slots it is sent."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._kernels.lte import Residual
from ..._kernels.lte_format2 import DmrsTable, Pilots, Reading
from ...npusch.format2 import MOST_SLOTS, SLOTS_PER_REPETITION, dmrs_signs, overlay_indices
from ..stages import NeedSamples, Waiting
from .pauses import resumption
from .tone import Tone, slot_times

SIGNS = np.array([dmrs_signs(sequence) for sequence in range(16)])
# An LLR: noise lengthens a burst once in 20,000 times. A faint one's halves need only be alike.
_GOES_ON_LLR = 10.0
# The least share of its LLR that a burst keeps, which an SNR of 15 dB does through a fade of 19 dB.
# Another signal on its tone is not Gaussian, and may give more than noise.
_DEEPEST_FADE = 0.1
# Each device may be 0.2 ppm off at 1 GHz.
_BETWEEN_DEVICES_HZ = 400.0


def follow(
    residual: Residual, tone: Tone, run_slots: int, cell_ids: tuple[int, ...]
) -> Waiting[Pilots]:
    """The repetitions are a power of two, so the burst is doubled for as long as it goes on."""
    # The run that found the burst holds enough energy for a coherent block.
    plan, coherent = slot_times(tone.spacing_hz, 0, MOST_SLOTS), tone.coherent(max(run_slots, 8))
    found = yield from _read(residual, tone, plan[:run_slots], coherent, cell_ids)
    while (sent := found.slots) > SLOTS_PER_REPETITION and not _goes_on(found, sent // 2):
        found = yield from _read(residual, tone, plan[: sent // 2], coherent, cell_ids)
    while (sent := found.slots) < MOST_SLOTS:
        whole, tone = 1 << sent.bit_length(), Tone(*found.tone)
        longer = yield from _read(residual, tone, plan[:whole], coherent, cell_ids)
        if pause := longer.first_pause(sent):
            part = yield from _read(residual, tone, plan[:pause], coherent, cell_ids)
            if part.origins and (time := (yield from resumption(residual, part, whole - pause))):
                plan = plan[:pause] + slot_times(tone.spacing_hz, time, MOST_SLOTS - pause)
            if plan[pause] > longer.times[pause]:
                found = part
                continue
            # It may have been cut off, or have faded.
            if _llr(part, sent, pause) > _GOES_ON_LLR:
                found, sent = part, pause
        if not _goes_on(longer, sent):
            break
        found = longer
    return found


def is_followed(residual: Residual, burst: Pilots, cell_id: int) -> Waiting[bool]:
    """Whether another burst of the cell begins on its tone as it ends."""
    tone, first = Tone(*burst.tone), range(SLOTS_PER_REPETITION)
    tone = tone._replace(start=tone.end(burst.times[-1]))
    following = yield from _read(residual, tone, first, len(first), (cell_id,), _BETWEEN_DEVICES_HZ)
    return bool(following.origins) and following.llr(0, len(first)) > _GOES_ON_LLR


def _llr(burst: Pilots, first: int, end: int) -> float:
    """Of the DMRS in these slots. Overlays that were read from them count for less."""
    return burst.llr(first, end) - (0 if burst.origins else (end - first) * math.log(3))


def _goes_on(burst: Pilots, after: int) -> bool:
    expected = _llr(burst, 0, after) * (burst.slots - after) / after
    least = min(max(expected, _GOES_ON_LLR) / 2, _GOES_ON_LLR)
    return _llr(burst, after, burst.slots) > max(least, _DEEPEST_FADE * expected)


def _read(
    residual: Residual,
    tone: Tone,
    times: Sequence[int],
    coherent: int,
    cell_ids: tuple[int, ...],
    reach_hz: float = 0.0,
) -> Waiting[Pilots]:
    if not residual.holds(until := tone.end(times[-1] + 3)):
        yield NeedSamples(until)
    symbols = Reading(residual, tone, times, coherent)
    return _table(cell_ids, tone.spacing_hz).match(symbols, reach_hz)


@lru_cache(maxsize=16)
def _table(cell_ids: tuple[int, ...], spacing_hz: int) -> DmrsTable:
    return DmrsTable(SIGNS, {each: overlay_indices(each, spacing_hz).tolist() for each in cell_ids})
