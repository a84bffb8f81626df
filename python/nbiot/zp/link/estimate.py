# SPDX-License-Identifier: GPL-3.0-or-later
"""What the synchroniser knows of a frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from .frame import FRAME_SYMBOLS

# A timing error of so many samples does no harm: that much of each symbol's edges is left out.
GUARD: int = kernels.TIMING_GUARD
# In units of the estimate's own variance.
_DC_PRESENT = 10.0


@dataclass(frozen=True)
class Timing:
    """Where a frame's symbols start.

    Attributes:
        start: The frame's first sample.
        fraction: The part of a sample by which it starts later still.
        drift: The samples by which each symbol is too long, from the sample clock's error.
    """

    start: int
    fraction: float = 0.0
    drift: float = 0.0

    @property
    def on_samples(self) -> bool:
        return not (self.fraction or self.drift)

    def end(self, size: int) -> int:
        """The sample after the frame, whose symbols were sent with this size."""
        return self.start + round(FRAME_SYMBOLS * (size + self.drift))


@dataclass(frozen=True)
class FrameEstimate:
    """At the input's own scale.

    Attributes:
        timing: Where the frame lies.
        cfo_rad_per_symbol: The carrier frequency offset.
        dc: The input's offset.
        noise_power: Of a sample.
        taps: LTE's channel, with its amplitude; empty if there is no LTE.
        prb_reserved: Whether LTE says that it leaves NB-IoT's PRB empty.
        edge_residual_power: The power that the taps leave unexplained in a bin at the band's edge.
    """

    timing: Timing
    cfo_rad_per_symbol: float
    dc: complex
    noise_power: float
    taps: NDArray[np.complex128]
    prb_reserved: bool = False
    edge_residual_power: float = 0.0


def significant_dc(dc: complex, variance: float) -> complex:
    """Zero unless the offset is real: taking away mere noise would leave a tone in bin 0."""
    return dc if abs(dc) ** 2 > _DC_PRESENT * variance else 0j
