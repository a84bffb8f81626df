# SPDX-License-Identifier: GPL-3.0-or-later
"""One NB-IoT carrier at 480 ksps, as the canceller hands it to the search."""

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


def phasors(turns: Reals) -> Samples:
    """exp(j2π·turns), several times faster than the complex exponential."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def power(values: Samples) -> NDArray[np.float32]:
    return np.square(values.real) + np.square(values.imag)
