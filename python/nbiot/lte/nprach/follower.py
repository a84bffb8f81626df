# SPDX-License-Identifier: GPL-3.0-or-later
"""From one repetition of a preamble to all of them. lib/dsp/lte/nprach/follower.h has the model."""

from ..._kernels.lte import Residual
from ..._kernels.nprach import Estimate, Followed, Walk, refine
from ...npusch.nprach import BAND_STARTS, GROUPS, REPETITIONS_BEFORE_GAP
from ..stages import NeedSamples, Waiting
from ..types import UPLINK_GAP
from .timing import GROUP_SIZES


def follow(residual: Residual, seed: Estimate, known: int = 1) -> Waiting[Followed]:
    """Those on either side of a repetition, up to the gap. Its frequency rests on so many."""
    after = yield from _walk(residual, seed, known, back=False)
    before = yield from _walk(residual, seed, known, back=True)
    return after.run_with(before, BAND_STARTS)


def complete(residual: Residual, seed: Estimate, found: Followed) -> Waiting[Followed]:
    """Estimate from all the repetitions, follow them again with that, and cross the gap."""
    whole = found.estimate
    if (known := len(whole.offsets) // GROUPS) > 1:
        whole = refine(residual, whole)
        apart = [abs(whole.start + each - seed.start) for each in whole.offsets[::GROUPS]]
        found = yield from follow(residual, whole.repetition(apart.index(min(apart))), known)
        found.estimate = whole = refine(residual, found.estimate)
    cut = whole.start < residual.start + GROUPS * GROUP_SIZES[whole.format]
    for back in (False, True) if found.repetitions == REPETITIONS_BEFORE_GAP else (False,) * cut:
        edge = whole.repetition(0 if back else len(whole.offsets) // GROUPS - 1)
        beyond = yield from _walk(residual, edge, found.repetitions, back, UPLINK_GAP)
        if both := beyond.added_to(whole, found.band_start):
            found.estimate, found.repetitions = refine(residual, both), 2 * REPETITIONS_BEFORE_GAP
            break
    return found


def _walk(
    residual: Residual, anchor: Estimate, known: int, back: bool, gap: int = 0
) -> Waiting[Walk]:
    walk = Walk(residual, anchor, known, back, gap)
    while (until := walk.advance(residual)) is not None:
        yield NeedSamples(until)
    return walk
