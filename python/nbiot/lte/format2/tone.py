# SPDX-License-Identifier: GPL-3.0-or-later
"""Where an acknowledgement lies in time and frequency."""

import math
from functools import lru_cache
from typing import NamedTuple

from ...npusch.numerology import NUMEROLOGIES, PAUSE_SAMPLES, SAMPLES_BETWEEN_PAUSES
from ..types import RATE, SLOT, slot_size

# In rows: 64 ms, over which a Doppler spread of 5 Hz costs 0.7 dB.
_LONGEST_COHERENCE = 128


class Tone(NamedTuple):
    """A burst's timing and frequency.

    Attributes:
        silence_cycles: What a 3.75 kHz tone misses in each slot's silence. It goes by the
            subcarrier, which the frequency does not tell while the carrier's centre is unknown.
    """

    spacing_hz: int
    start: float
    frequency_hz: float
    silence_cycles: float

    @property
    def slot(self) -> int:
        return slot_size(self.spacing_hz)

    @property
    def symbol(self) -> float:
        return RATE / self.spacing_hz

    def end(self, last_slot: int) -> int:
        return math.ceil(self.start + (last_slot + 1) * self.slot)

    def coherent(self, slots: int) -> int:
        """As many of these as one coherent block may have."""
        return min(slots, _LONGEST_COHERENCE * SLOT // self.slot)


@lru_cache(maxsize=16)
def slot_times(spacing_hz: int, first: int, count: int) -> tuple[int, ...]:
    """The first slots from this one on that lie in no uplink gap, from the burst's start."""
    size, period = NUMEROLOGIES[spacing_hz].slot_samples, SAMPLES_BETWEEN_PAUSES + PAUSE_SAMPLES
    times = range(first, first + 2 * count + PAUSE_SAMPLES // size)
    return tuple(each for each in times if each * size % period < SAMPLES_BETWEEN_PAUSES)[:count]
