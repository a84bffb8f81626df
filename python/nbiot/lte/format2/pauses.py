# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a burst that has paused for NPRACH goes on (TS 36.211, 10.1.3.6)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._kernels.lte import Residual
from ..._kernels.lte_format2 import GREATEST_SHARE, Pilots, Reading
from ...npusch.format2 import DMRS_SYMBOLS, OVERLAYS, dmrs_signs, overlay_indices
from ..stages import NeedSamples, Waiting
from ..types import SLOT, Reals, Samples
from .tone import Tone

# In rows. A resource blocks at least 6 ms; and at most 410 ms, on which an uplink gap may follow.
_SHORTEST, _LONGEST = 12, 904
# In rows: how much more of the pause is awaited at a time.
_STEP = 64
# The most slots that show the DMRS after it.
_SLOTS_AFTER = 16
# An LLR. Noise reaches it at one of a pause's 450 subframes once in 1,000 times.
_RESUMED_LLR = 13.0


def resumption(residual: Residual, sent: Pilots, left: int) -> Waiting[int | None]:
    """The slot, from the burst's start, in which the DMRS of its first origin goes on.

    Args:
        left: The fewest slots that are still to come.
    """
    tone, (cell_id, first_slot) = Tone(*sent.tone), sent.origins[0]
    # The slots by which a burst is postponed.
    unit = 2 if tone.spacing_hz == 15000 else 1
    frame = overlay_indices(cell_id, tone.spacing_hz)
    signs = dmrs_signs(cell_id % 16)[sent.slots : sent.slots + _SLOTS_AFTER]
    shortest, longest, step = (each * SLOT // tone.slot for each in (_SHORTEST, _LONGEST, _STEP))
    paused = sent.times[-1] + 1
    for first in range(paused + shortest, paused + longest, step):
        ahead = range(step + 2 * len(signs))
        later = tone._replace(start=tone.start + first * tone.slot)
        if not residual.holds(until := later.end(ahead[-1])):
            yield NeedSamples(until)
        dmrs = Reading(residual, later, ahead, 1).symbols[..., DMRS_SYMBOLS[tone.spacing_hz]]
        dmrs *= OVERLAYS[frame[(first_slot + first + np.array(ahead)) % len(frame)]].conj()
        llrs = np.zeros(step + len(signs))
        for start in range(0, 2, unit):
            # The π/2 rotation goes by the symbols sent, so an odd wait negates every other one.
            odd = (sent.slots + start) % 2
            derotated = dmrs * (-1.0) ** (odd * np.add.outer(ahead, range(3)))
            both = [_llrs(derotated, signs[:count])[: len(llrs)] for count in (left, len(signs))]
            llrs[start::2] = np.maximum(*both)[start::2]
        # A window that holds only the first slots may pass too.
        if len(passes := np.flatnonzero(llrs[:step] > _RESUMED_LLR)):
            return first + int(passes[0] + llrs[passes[0] :][: len(signs)].argmax())
    return None


def _llrs(dmrs: Samples, signs: NDArray[np.float32]) -> Reals:
    """For a start in each slot; 0 unless the signs explain half of the power."""
    count = 3 * len(signs)
    sums = sliding_window_view(dmrs.sum(axis=2), len(signs), axis=1) @ signs
    energy = np.convolve((np.abs(dmrs) ** 2).sum(axis=(0, 2)), np.ones(len(signs)), "valid")
    shares = np.minimum((np.abs(sums) ** 2).sum(axis=0) / (count * energy + 1e-30), GREATEST_SHARE)
    return np.asarray(-(count - 1) * np.log1p(-shares) * (shares > 0.5))
