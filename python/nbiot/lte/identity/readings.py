# SPDX-License-Identifier: GPL-3.0-or-later
"""Which rises in power are worth a blind reading, of which only a few a second can be afforded.

A scheduled cell's phones raise the noise on all twelve tones a hundred times a second. The envelope
tells those rises from bursts: its kurtosis E|x|⁴/(E|x|²)² is 2 for steady noise and more for
unsteady, and 2 − ⅔·(SNR/(1 + SNR))² for SC-FDMA's QPSK.
"""

import numpy as np

from ..._kernels.lte import Footprint, Residual
from ..budget import Budget
from ..thresholds import (
    BLIND_KURTOSIS,
    BLIND_READINGS,
    BLIND_RESERVE,
    BLIND_SNR,
    LATER_BLIND_READINGS,
)
from ..types import SLOT, Reals
from .burst_shape import power

# In samples: it fits within the shortest burst.
_PART = 3 * SLOT // 2


class BlindReadings(Budget):
    """Of all carriers. The bar on the kurtosis falls as they are used up."""

    def __init__(self) -> None:
        super().__init__(*BLIND_READINGS)

    def tighten(self) -> None:
        """A block has decoded, so most bursts are a known cell's."""
        self.size, self.refill_a_second = LATER_BLIND_READINGS

    @property
    def least_snr(self) -> float:
        """It rises over the budget's second half, which is so kept for strong bursts."""
        return float(BLIND_SNR * BLIND_RESERVE ** max(1 - 2 * self.left / self.size, 0))

    def admits(self, residual: Residual, onset: Footprint) -> bool:
        if onset.tones < 12 or self.left > self.size - 1:
            return True
        envelope = _loudest_part(residual, onset)
        lowest, highest = BLIND_KURTOSIS
        bar = lowest + (highest - lowest) * self.left / self.size
        return bool(len(envelope) * np.dot(envelope, envelope) < bar * envelope.sum() ** 2)


def _loudest_part(residual: Residual, onset: Footprint) -> Reals:
    """The rise may lie anywhere in the onset, and the quiet before it raises the kurtosis."""
    envelope = power(residual.read_whitened(int(onset.start), int(onset.end) + _PART)).astype(float)
    sums = np.cumsum(envelope.sum(axis=0))
    first = int((sums[_PART:] - sums[:-_PART]).argmax())
    return envelope[:, first : first + _PART].ravel()
