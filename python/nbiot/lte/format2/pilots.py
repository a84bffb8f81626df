# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a burst by its DMRS: whose cell it is, and in which slots it is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._kernels.lte import Residual
from ...npusch.format2 import (
    DMRS_SYMBOLS,
    MOST_SLOTS,
    OVERLAYS,
    SLOTS_PER_REPETITION,
    dmrs_signs,
    overlay_indices,
)
from ...npusch.numerology import NUMEROLOGIES, SYMBOLS_PER_SLOT
from ..stages import NeedSamples, Waiting
from ..types import Samples
from . import demodulator, pauses
from .demodulator import Indices, Slots, Tone, power

SIGNS = np.array([dmrs_signs(sequence) for sequence in range(16)])
# An LLR: noise lengthens a burst once in 20,000 times. A faint one's halves need only be alike.
_GOES_ON_LLR = 10.0
# The least share of its LLR that a burst keeps, which an SNR of 15 dB does through a fade of 19 dB.
# Another signal on its tone is not Gaussian, and may give more than noise.
_DEEPEST_FADE = 0.1
# Each device may be 0.2 ppm off at 1 GHz.
_BETWEEN_DEVICES_HZ = 400.0


@dataclass(frozen=True, eq=False)
class Pilots:
    """A burst, as far as its DMRS shows it.

    Attributes:
        symbols: Shape (antennas, slots, 7).
        template: Shape (slots, 7); 0 for the data.
        origins: Each known cell, and slot of its frame, in which a burst with this DMRS starts.
        choices: The logarithm of the number of such templates that were tried.
    """

    tone: Tone
    slots: Slots
    symbols: Samples
    template: Samples
    origins: list[tuple[int, int]]
    choices: float

    def llr(self, first: int, end: int) -> float:
        """Of the DMRS in these slots. Overlays that were read from them count for less."""
        part = slice(first, end)
        found = demodulator.llr(self.symbols[:, part], self.slots[part], self.template[part])
        return found - (0 if self.origins else (end - first) * math.log(3))

    def goes_on_after(self, count: int) -> bool:
        later = self.llr(count, len(self.slots))
        expected = self.llr(0, count) * (len(self.slots) - count) / count
        least = min(max(expected, _GOES_ON_LLR) / 2, _GOES_ON_LLR)
        return later > max(least, _DEEPEST_FADE * expected)


def follow(
    residual: Residual, tone: Tone, run_slots: int, cell_ids: Sequence[int]
) -> Waiting[Pilots]:
    """The repetitions are a power of two, so the burst is doubled for as long as it goes on."""
    # The run that found the burst holds enough energy for a coherent block.
    plan = Slots.unpaused(tone.spacing_hz, MOST_SLOTS, max(run_slots, 8))
    found = yield from _read(residual, tone, plan[:run_slots], cell_ids)
    while (sent := len(found.slots)) > SLOTS_PER_REPETITION and not found.goes_on_after(sent // 2):
        found = yield from _read(residual, tone, plan[: sent // 2], cell_ids)
    while (sent := len(found.slots)) < MOST_SLOTS:
        whole = 1 << sent.bit_length()
        longer = yield from _read(residual, found.tone, plan[:whole], cell_ids)
        if pause := pauses.first_pause(longer.symbols, longer.template, tone.spacing_hz, sent):
            part = yield from _read(residual, found.tone, plan[:pause], cell_ids)
            for origin in part.origins[:1]:
                time = yield from pauses.resumption(
                    residual, part.tone, part.slots, origin, whole - pause
                )
                plan = plan.resumed(tone.spacing_hz, pause, time) if time else plan
            if plan.times[pause] > longer.slots.times[pause]:
                found = part
                continue
            # It may have been cut off, or have faded.
            if part.llr(sent, pause) > _GOES_ON_LLR:
                found, sent = part, pause
        if not longer.goes_on_after(sent):
            break
        found = longer
    return found


def is_followed(residual: Residual, burst: Pilots, cell_id: int) -> Waiting[bool]:
    """Whether another burst of the cell begins on its tone as it ends."""
    tone = burst.tone._replace(start=burst.slots.end(burst.tone))
    first = Slots(np.arange(SLOTS_PER_REPETITION), SLOTS_PER_REPETITION)
    following = yield from _read(residual, tone, first, [cell_id], _BETWEEN_DEVICES_HZ)
    return bool(following.origins) and following.llr(0, len(first)) > _GOES_ON_LLR


def _read(
    residual: Residual, tone: Tone, slots: Slots, cell_ids: Sequence[int], reach_hz: float = 0.0
) -> Waiting[Pilots]:
    """Under each known cell's DMRS, and under any sequence with the overlays that it shows."""
    if not residual.holds(until := slots.end(tone) + 3 * tone.slot):
        yield NeedSamples(until)
    symbols, columns = demodulator.read(residual, tone, slots), DMRS_SYMBOLS[tone.spacing_hz]
    origins, sequences, frames = _origins(tuple(cell_ids), tone.spacing_hz)
    shown = power(symbols[..., columns] @ OVERLAYS.conj()).sum(axis=0).argmax(axis=1)
    # The first 2^n slots tell only 2^n sequences apart.
    count, any_cell = len(slots), min(1 << (len(slots) - 1).bit_length(), len(SIGNS))
    overlays = np.vstack([frames[:, slots.times % frames.shape[1]], np.tile(shown, (any_cell, 1))])
    signs = SIGNS[[*sequences, *range(any_cell)], :count]
    templates = np.zeros((len(signs), count, SYMBOLS_PER_SLOT), np.complex64)
    templates[..., columns] = signs[..., None] * OVERLAYS[overlays]
    choices = np.full(len(signs), count * math.log(3) + math.log(any_cell))
    choices[: len(origins)] = math.log(len(origins) or 1)
    index, tone, symbols = demodulator.match(symbols, tone, slots, templates, reach_hz, choices)
    agreement = (templates[: len(origins)] * templates[index].conj()).real.sum(axis=(1, 2))
    alike = [origins[each] for each in np.flatnonzero(np.abs(agreement) > 3 * count - 1)]
    return Pilots(tone, slots, symbols, templates[index], alike, choices[index])


@lru_cache(maxsize=16)
def _origins(
    cell_ids: tuple[int, ...], spacing_hz: int
) -> tuple[list[tuple[int, int]], list[int], Indices]:
    """Each cell and first slot; its sequence; and its overlays for a frame from that slot on."""
    per_frame = NUMEROLOGIES[spacing_hz].slots_per_frame
    # A 15 kHz burst starts with a subframe.
    firsts = range(0, per_frame, 2 if spacing_hz == 15000 else 1)
    origins = [(cell_id, first) for cell_id in cell_ids for first in firsts]
    frames = [np.roll(overlay_indices(cell_id, spacing_hz), -first) for cell_id, first in origins]
    sequences = [cell_id % len(SIGNS) for cell_id, _ in origins]
    return origins, sequences, np.array(frames, np.intp).reshape(-1, per_frame)
