# SPDX-License-Identifier: GPL-3.0-or-later
"""What the front end hands to the search: one NB-IoT carrier at 480 ksps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..npusch.numerology import NUMEROLOGIES, PAUSE_SAMPLES, SAMPLE_RATE

RATE = 480_000
# From the rate in which a numerology counts.
DECIMATION = SAMPLE_RATE // RATE
# In samples of baseband. The slot and the FFT are those of 15 kHz.
SLOT = 240
SUBFRAME = 2 * SLOT
FFT_SIZE = 32
UPLINK_GAP = PAUSE_SAMPLES // DECIMATION

Samples = NDArray[np.complex64]
Reals = NDArray[np.float64]


def slot_size(spacing_hz: int) -> int:
    """In samples of baseband."""
    return NUMEROLOGIES[spacing_hz].slot_samples // DECIMATION


@dataclass(frozen=True)
class Carrier:
    """An unbroken spell of watching one carrier.

    Baseband time is absolute: it counts samples at 480 ksps from the start of the stream, and runs
    on through a gap by the samples known to be missing.

    Attributes:
        prb: None unless the carrier lies within an LTE carrier of known width and centre.
        centre_hz: Where it is watched in the recording. It tells the carriers apart.
        origin: Baseband time t is the recording's sample origin + t · sample_rate / RATE. Each gap
            lowers it.
        sample_rate: Of the recording.
        leeway_hz: How far its true centre may lie from there, if its signals have to show that.
            0 if the user or LTE's PRBs gave its place.
        assumed: Whether it is watched where the settings' defaults put it, and not for its power.
        lte_prbs: The width of the LTE carrier that it belongs to, if that is known.
        lte_centre_hz: That carrier's centre in the recording.
    """

    prb: int | None
    centre_hz: float
    origin: int
    sample_rate: float
    leeway_hz: float = 0.0
    assumed: bool = True
    lte_prbs: int | None = None
    lte_centre_hz: float | None = None


@dataclass(frozen=True)
class PrbSignal:
    """About 40 ms of a carrier's baseband. Each follows the last of its spell without a break.

    Attributes:
        start: The time of the first sample.
        samples: Shape (antennas, n).
        noise: The covariance of noise and leftover LTE in one 15 kHz bin, shape (antennas,
            antennas). A tone of amplitude 1 has power 1 in its bin.
        windows: None if no LTE was cancelled. Or else LTE's FFT windows, shape (count, 2): when
            each opens, and its lowest empty bin in cycles a sample. The samples are the sum of the
            empty bins in each window, and zero between windows.
        last: Whether the spell ends here.
        window_noise: As ``noise``, in each of the ``windows``: shape (count, antennas, antennas).
            It follows LTE's schedule and holds no NB-IoT. None means ``noise`` throughout.
    """

    carrier: Carrier
    start: int
    samples: Samples
    noise: Samples
    windows: Reals | None = None
    last: bool = False
    window_noise: Samples | None = None

    @property
    def end(self) -> int:
        return self.start + self.samples.shape[1]
