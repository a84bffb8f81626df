# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks the frequency of a burst that was pulled in, before it moves the whole carrier.

Three tones lower and 42 kHz up, several tones' symbols turn alike. That is only 3 kHz off, so a
neighbour can tip the synchroniser. It does not tip the correlation with the decoded bits.
"""

from dataclasses import replace

from ..._kernels.lte import Candidate, Residual, SearchSpace, Track, synchronise
from ..stages import Waiting
from ..types import SLOT
from . import lengths
from .decoder import Block, first_bits


def better_alias(
    residual: Residual, space: SearchSpace, pilots: Candidate, track: Track, block: Block
) -> Waiting[tuple[Track, Block]]:
    """The burst as this space reads it, if that holds more of its signal; or else as it is."""
    start, grant = track.sync.start, block.grant
    if grant.tones == 1 or track.pauses:
        return track, block
    syncs = (each for _, each in synchronise(residual, space, pilots, start - SLOT / 2))
    if (sync := next((each for each in syncs if abs(each.start - start) < SLOT / 2), None)) is None:
        return track, block
    rival, bits = Track(sync), first_bits(block, grant, track.slots)
    yield from lengths.follow(residual, rival, len(bits), False)
    own, other = (each.remodulate(residual, bits).sync.signal for each in (track, rival))
    if other <= own:
        return track, block
    return rival, block._replace(grant=replace(grant, subcarrier=sync.allocation[2]))
