# SPDX-License-Identifier: GPL-3.0-or-later
"""The linear fast path: decodes a frame without whitening all of it, in one kernel call."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from ...recovery import TONE_COUNTS, Support
from ...recovery.ml import MaximumLikelihood
from ..canceller import Canceller
from .decoding import decode
from .demodulation import Demodulated
from .dmrs import ChannelEstimate
from .frame import PILOT_ROWS, SHARED, FrameFormat


def linear_fast_path(
    layout: FrameFormat, canceller: Canceller, symbols: NDArray[np.complex64], sizes: Sequence[int]
) -> Demodulated | None:
    """What ``ml`` and ``mmse`` make of the frame, but only if its CRC then holds."""
    least = MaximumLikelihood().threshold(layout.size, sizes)
    found = _plan(layout).linear_fast_path(
        symbols, canceller.taps, canceller.noise_power, sizes, least
    )
    if found is None:
        return None
    first_bin, tones, channel, estimates, soft_bits = found
    if not decode(layout, tones, soft_bits)[1]:
        return None
    support = Support(first_bin, tones)
    return Demodulated(support, ChannelEstimate(*channel), estimates, soft_bits, "mmse")


@lru_cache(maxsize=4)
def _plan(layout: FrameFormat) -> kernels.FramePlan:
    pilots = [layout.dmrs(tones) for tones in TONE_COUNTS]
    return kernels.FramePlan(layout.subcarriers, layout.padding, SHARED, PILOT_ROWS, pilots)
