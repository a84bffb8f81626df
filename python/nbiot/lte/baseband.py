# SPDX-License-Identifier: GPL-3.0-or-later
"""One NB-IoT carrier at 480 ksps, as the canceller hands it to the search."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

RATE = 480_000
SLOT = 240
FFT_SIZE = 32

Samples = NDArray[np.complex64]
Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Carrier:
    """An unbroken spell of watching one carrier.

    Attributes:
        prb: None if the carrier was given by its offset.
        centre_hz: In the recording.
        origin: The recording's sample at which the baseband's time is 0.
        sample_rate: Of the recording.
    """

    prb: int | None
    centre_hz: float
    origin: int
    sample_rate: float


@dataclass(frozen=True)
class Segment:
    """About 40 ms of a carrier's baseband.

    Attributes:
        start: The time of the first sample.
        windows: None if no LTE was cancelled. Or else LTE's FFT windows, shape (count, 2): when
            each opens, and its lowest empty bin in cycles a sample. The samples are the sum of the
            empty bins in each window, and zero between windows.
        last: Whether the spell ends here.
    """

    carrier: Carrier
    start: int
    samples: Samples
    windows: Reals | None = None
    last: bool = False

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


class StarvedError(Exception):
    """The samples asked for have yet to arrive."""

    def __init__(self, until: int) -> None:
        super().__init__(until)
        self.until = until


class Baseband:
    """The segments that the search still needs. All else reads as zero."""

    def __init__(self) -> None:
        self.end = 0
        self.closed = False
        self._segments: list[Segment] = []

    def append(self, segment: Segment) -> None:
        self._segments.append(segment)
        self.end, self.closed = segment.end, segment.last

    def forget_before(self, time: int) -> None:
        del self._segments[: self._index(time)]

    def require(self, end: int) -> None:
        if end > self.end and not self.closed:
            raise StarvedError(end)

    def read(self, first: int, end: int) -> Samples:
        self.require(end)
        samples = np.zeros(end - first, np.complex64)
        for segment, inside, outside in self.overlaps(first, end):
            samples[outside] = segment.samples[inside]
        return samples

    def windows(self, first: int, end: int) -> Reals | None:
        """LTE's windows within this span, timed from its start; None if nothing was cancelled."""
        parts = [s.windows for s, _, _ in self.overlaps(first, end) if s.windows is not None]
        if not parts:
            return None
        windows = np.concatenate(parts)
        low, high = np.searchsorted(windows[:, 0], (first, end - FFT_SIZE))
        return windows[low:high] - (first, 0)

    def overlaps(self, first: int, end: int) -> Iterator[tuple[Segment, slice, slice]]:
        """Each segment that meets this span, and their common part within each of the two."""
        for index in range(self._index(first), len(self._segments)):
            segment = self._segments[index]
            low, high = max(first, segment.start), min(end, segment.end)
            if segment.start >= end:
                return
            if low < high:
                inside = slice(low - segment.start, high - segment.start)
                yield segment, inside, slice(low - first, high - first)

    def _index(self, time: int) -> int:
        return bisect_right(self._segments, time, key=lambda segment: segment.end)


def phasors(turns: Reals) -> Samples:
    """exp(j2π·turns), several times faster than the complex exponential."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def power(values: Samples) -> NDArray[np.float32]:
    return np.square(values.real) + np.square(values.imag)
