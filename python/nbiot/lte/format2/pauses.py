# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a burst pauses for NPRACH, and where it goes on (TS 36.211, 10.1.3.6)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._kernels.lte import Residual
from ...npusch.format2 import DMRS_SYMBOLS, OVERLAYS, dmrs_signs, overlay_indices
from ..stages import NeedSamples, Waiting
from ..types import SLOT, Reals, Samples
from . import demodulator
from .demodulator import GREATEST_SHARE, Slots, Tone, power

# In rows. A resource blocks at least 6 ms; and at most 410 ms, on which an uplink gap may follow.
_SHORTEST, _LONGEST = 12, 904
# In rows: how much more of the pause is awaited at a time.
_STEP = 64
# The slots that show the level before a pause, and the most that show the DMRS after it.
_SLOTS_BEFORE, _SLOTS_AFTER = 8, 16
# How far the DMRS's level must stand above its own scatter for a drop to be no chance.
_DEVIATIONS = 4.5
# The SNR of the DMRS that shows that a burst went on until a pause. Noise seldom gives 8.
_LEAST_SENT = 8.0
# An LLR. Noise reaches it at one of a pause's 450 subframes once in 1,000 times.
_RESUMED_LLR = 13.0


def _unit(spacing_hz: int) -> int:
    """The slots by which a burst is postponed."""
    return 2 if spacing_hz == 15000 else 1


def first_pause(symbols: Samples, template: Samples, spacing_hz: int, after: int) -> int | None:
    """The slots sent until the DMRS first drops by 6 dB at once, if that is after these."""
    columns, count = DMRS_SYMBOLS[spacing_hz], len(template)
    along = power((symbols * template.conj()).sum(axis=2)).sum(axis=0) / 3
    # Over all antennas, from the slots that were surely sent.
    noise = (power(symbols[:, :after, columns]).sum() - along[:after].sum()) / (2 * after)
    sums = np.concatenate([[0], np.cumsum(along - noise)])
    unit, shortest = _unit(spacing_hz), _SHORTEST * spacing_hz // 15000
    sent = np.arange(after, count, unit)
    first, end = np.maximum(sent - _SLOTS_BEFORE, 0), np.minimum(sent + shortest, count)
    # Chance must not raise the level above the burst's mean.
    before = ((sums[sent] - sums[first]) / (sent - first)).clip(0, max(sums[after] / after, 0))
    during = (sums[end] - sums[sent]) / (end - sent)
    variance = (noise + 2 * before) * noise / len(symbols) / (end - sent)
    drops = np.flatnonzero((during < before / 4) & (before**2 > _DEVIATIONS**2 * variance))
    if not len(drops):
        return None
    near = sent[drops[0] :][: shortest // unit + 1]
    found = int(near[(sums[near] - before[drops[0]] / 2 * near).argmax()])
    # Another signal that follows the burst puts a third of its power along the DMRS.
    own = along[after:found].sum() > power(symbols[:, after:found, columns]).sum() / 2
    unbroken = sums[after + unit] - sums[after] > unit * before[0] / 4
    return found if own and unbroken and sums[found] - sums[after] > _LEAST_SENT * noise else None


def resumption(
    residual: Residual, tone: Tone, sent: Slots, origin: tuple[int, int], left: int
) -> Waiting[int | None]:
    """The slot, from the burst's start, in which its DMRS goes on.

    Args:
        origin: The cell, and the slot of its frame in which the burst began.
        left: The fewest slots that are still to come.
    """
    (cell_id, first_slot), unit = origin, _unit(tone.spacing_hz)
    frame = overlay_indices(cell_id, tone.spacing_hz)
    signs = dmrs_signs(cell_id % 16)[len(sent) : len(sent) + _SLOTS_AFTER]
    shortest, longest, step = (each * SLOT // tone.slot for each in (_SHORTEST, _LONGEST, _STEP))
    paused = int(sent.times[-1]) + 1
    for first in range(paused + shortest, paused + longest, step):
        ahead = Slots(np.arange(step + 2 * len(signs)), 1)
        later = tone._replace(start=tone.start + first * tone.slot)
        if not residual.holds(until := ahead.end(later)):
            yield NeedSamples(until)
        dmrs = demodulator.read(residual, later, ahead)[..., DMRS_SYMBOLS[tone.spacing_hz]]
        dmrs *= OVERLAYS[frame[(first_slot + first + ahead.times) % len(frame)]].conj()
        llrs = np.zeros(step + len(signs))
        for start in range(0, 2, unit):
            # The π/2 rotation goes by the symbols sent, so an odd wait negates every other one.
            odd = (len(sent) + start) % 2
            turned = dmrs * (-1.0) ** (odd * np.add.outer(ahead.times, range(3)))
            both = [_llrs(turned, signs[:count])[: len(llrs)] for count in (left, len(signs))]
            llrs[start::2] = np.maximum(*both)[start::2]
        # A window that holds only the first slots may pass too.
        if len(passes := np.flatnonzero(llrs[:step] > _RESUMED_LLR)):
            return first + int(passes[0] + llrs[passes[0] :][: len(signs)].argmax())
    return None


def _llrs(dmrs: Samples, signs: NDArray[np.float32]) -> Reals:
    """For a start in each slot; 0 unless the signs explain half of the power."""
    count = 3 * len(signs)
    sums = sliding_window_view(dmrs.sum(axis=2), len(signs), axis=1) @ signs
    energy = np.convolve(power(dmrs).sum(axis=(0, 2)), np.ones(len(signs)), "valid")
    shares = np.minimum((np.abs(sums) ** 2).sum(axis=0) / (count * energy + 1e-30), GREATEST_SHARE)
    return np.asarray(-(count - 1) * np.log1p(-shares) * (shares > 0.5))
