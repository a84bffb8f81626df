# SPDX-License-Identifier: GPL-3.0-or-later
"""The centre frequency and the clock in each part of a stream."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Capture:
    """Holds from `sample` to the next capture.

    Attributes:
        time: Of `sample`, in seconds since 1970, if the recording states it.
        epoch: By this capture's clock, sample n has the time epoch + (n + missing) / rate, where
            `missing` counts the samples known to be lost before n.
        paused: Seconds so far in gaps that only the clock measures.
    """

    sample: int
    centre_hz: float | None
    time: float | None
    epoch: float | None
    paused: float = 0.0

    @classmethod
    def first(cls, centre_hz: float | None, start_time: float | None) -> "Capture":
        return cls(0, centre_hz, start_time, start_time)


def capture_at(captures: Sequence[Capture], sample: int) -> Capture:
    """Safe while another thread appends."""
    return captures[max(0, bisect_right(captures, sample, key=lambda each: each.sample) - 1)]
