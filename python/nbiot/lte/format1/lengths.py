# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a burst, and says in how many of its slots to look for a codeword."""

import math
from collections.abc import Sequence

from ..._kernels.lte import Residual, Track
from ...npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS, SLOTS_PER_UNIT
from ..stages import NeedSamples, Waiting
from ..thresholds import END_SPAN, PROMPT_SNR

# In resource units: the longest codeword, and the longest burst.
_LONGEST_CODEWORD_UNITS = RESOURCE_UNIT_COUNTS[-1]
LONGEST_UNITS = _LONGEST_CODEWORD_UNITS * REPETITION_COUNTS[-1]
# A transport block of 16 bits, and its CRC.
_SMALLEST_BLOCK_BITS = 40
_MOST_ENDS = 3
# Another device's slots count as noise, so two strong bursts that abut may measure −3 dB.
_LEAST_ABUTTING_SNR = 0.5


def follow(residual: Residual, track: Track, slots: int, while_present: bool) -> Waiting[None]:
    """So many slots; or `while_present`, until the burst has ended if that is sooner."""
    while until := track.extend(residual, slots, while_present):
        yield NeedSamples(until)


def sufficient(track: Track, units: Sequence[int]) -> list[int]:
    """These lengths in slots, but for those whose capacity is below the smallest block's size."""
    sync = track.sync
    tones = sync.allocation[1]
    # The SNR may be 3 dB higher than it was measured.
    bits_a_slot = 6 * tones * math.log2(1 + 2 * sync.signal / sync.noise)
    lengths = [count * SLOTS_PER_UNIT[tones] for count in units]
    return [each for each in lengths if each * bits_a_slot > _SMALLEST_BLOCK_BITS] or lengths[-1:]


def horizon(track: Track, lengths: Sequence[int]) -> int:
    """The slots that are likely to hold a codeword, if the burst goes on."""
    sync = track.sync
    tones = sync.allocation[1]
    # Below 10 dB, several tones that go on are likely to send each subframe four times.
    copies = 4 if tones > 1 and sync.signal < 10 * sync.noise else 1
    return min(
        max(_LONGEST_CODEWORD_UNITS * SLOTS_PER_UNIT[tones] * copies, 4 * lengths[0]), lengths[-1]
    )


def most_useful(track: Track) -> float:
    """The slots beyond which more would not help a burst to decode."""
    sync = track.sync
    # Passes that add up to 20 dB are enough even in a fade, and 8 are the fewest sent in fours.
    passes = max(8, 100 * sync.noise / sync.signal)
    return passes * _LONGEST_CODEWORD_UNITS * SLOTS_PER_UNIT[sync.allocation[1]]


def likeliest(
    residual: Residual, track: Track, lengths: Sequence[int]
) -> Waiting[list[tuple[float, int]]]:
    """Those at which the burst most likely ends, each after how many nats it is behind.

    If the burst goes on, they are those of its first passes.
    """
    if not lengths:
        return []
    yield from follow(residual, track, horizon(track, lengths), True)
    if lengths[0] > _longest(track):
        return []
    yield from follow(residual, track, lengths[0], False)
    followed = track.slots
    within = [slots for slots in lengths if slots <= followed]
    # The next burst may follow so soon that the track runs on.
    plain_end = _plain_end(residual, track)
    first = [(-1.0, slots) for slots in within if slots == plain_end]
    within = [slots for slots in within if (-1.0, slots) not in first]
    if not track.ended:
        # Any of its first 2ⁿ passes will do, and they last 1, 3 or 5 times a power of two.
        return first + [(0.0, slots) for slots in within[-_MOST_ENDS:]]
    most = _longest(track)
    ranked = sorted([(track.llr(slots), slots) for slots in within if slots <= most], reverse=True)
    best = max([track.llr(slots) for _, slots in first] + [llr for llr, _ in ranked[:1]], default=0)
    behind = ((best - llr, slots) for llr, slots in ranked[:_MOST_ENDS])
    return first + [each for each in behind if each[0] < END_SPAN]


def _plain_end(residual: Residual, track: Track) -> int | None:
    """The slot at which a strong burst falls silent for a subframe, or another takes over."""
    sync = track.sync
    if (snr := sync.signal / sync.noise) < _LEAST_ABUTTING_SNR:
        return None
    silence = track.first_silence if snr >= PROMPT_SNR else None
    present = silence or track.likeliest_slots
    return jump if present and (jump := track.first_jump(residual, present)) < present else silence


def could_help(residual: Residual, track: Track, slots: int) -> Waiting[bool]:
    """Whether so many slots may decode where fewer did not: a fade may hide the burst's end."""
    if slots > most_useful(track):
        return False
    yield from follow(residual, track, slots, True)
    # What seemed its end may have been a short, deep fade.
    return slots <= _longest(track) or track.llr(track.slots) > track.llr(track.likeliest_slots)


def _longest(track: Track) -> float:
    """In slots. A fade may hide its second half."""
    if not track.ended:
        return math.inf
    return max(2.1 * track.likeliest_slots, SLOTS_PER_UNIT[track.sync.allocation[1]])
