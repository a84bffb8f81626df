# SPDX-License-Identifier: GPL-3.0-or-later
"""The recent part of a stream, addressed by the stream's own sample numbers."""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels

# No real sample is larger, and sums of such still fit single precision.
_LARGEST = 1e30
# Its reciprocal still fits single precision.
SMALLEST = 1e-35


def peak(samples: NDArray[np.complex64]) -> float:
    """The largest real or imaginary part in size; NaN if there is one."""
    parts = samples.view(np.float32)
    return max(float(parts.max()), -float(parts.min()))


class SampleBuffer:
    """Holds samples ``first`` to ``end``, at most ``capacity`` of them, all finite."""

    def __init__(self, capacity: int) -> None:
        self._store = np.zeros(capacity, np.complex64)
        self.first = 0
        self.end = 0

    def append(self, samples: NDArray[np.complex64], keep_from: int) -> int:
        """Take as many samples as fit, and return their count. Older ones may be forgotten."""
        held = self.end - self.first
        if held + len(samples) > len(self._store):
            forgotten = min(max(keep_from - self.first, 0), held)
            self._store[: held - forgotten] = self._store[forgotten:held]
            self.first += forgotten
            held -= forgotten
        added = self._store[held : held + len(samples)]
        kernels.sanitise(samples[: len(added)], _LARGEST, added)
        self.end += len(added)
        return len(added)

    def clear(self) -> None:
        self.first = self.end

    def read(self, start: int, count: int) -> NDArray[np.complex64]:
        """These samples, with zeros for any that are not held. Valid until the next `append`."""
        low, high = max(start, self.first), min(start + count, self.end)
        if high <= low:
            return np.zeros(count, np.complex64)
        held = self._store[low - self.first : high - self.first]
        return held if len(held) == count else np.pad(held, (low - start, start + count - high))

    def read_scaled(self, start: int, count: int) -> tuple[NDArray[np.complex64], float]:
        """A copy that can be squared in single precision, and what it was divided by."""
        samples = self.read(start, count)
        scale = max(peak(samples), SMALLEST)
        return samples * np.float32(1 / scale), scale
