# SPDX-License-Identifier: GPL-3.0-or-later
"""NB-IoT's channel and residual frequency, from pilots that lie under LTE's data."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from .frame import PILOT_ROWS, PILOT_SYMBOLS, SHARED

_LEAST_SHARE = 0.6


@dataclass(frozen=True)
class ChannelEstimate:
    """A tone's gain in symbol b of the frame is gains[tone]·exp(j·ω·b).

    Attributes:
        gains: Shape (tones,).
        cfo_rad_per_symbol: ω, NB-IoT's frequency offset from the frame's.
        llr: The log-likelihood ratio of these pilots against none.
        explained_share: Of the signal in the pilot symbols; near 1 if these pilots were sent.
    """

    gains: NDArray[np.complex128]
    cfo_rad_per_symbol: float
    llr: float
    explained_share: float

    @property
    def pilots_match(self) -> bool:
        return self.explained_share > _LEAST_SHARE

    @property
    def power(self) -> float:
        return float(np.vdot(self.gains, self.gains).real) / len(self.gains)

    @property
    def snr_db(self) -> float:
        """In a frame whose noise has power 1."""
        return 10 * math.log10(max(self.power, 1e-10))

    def over_frame(self) -> NDArray[np.complex128]:
        """Broadcasts to (shared symbols, tones)."""
        return (
            np.exp(1j * self.cfo_rad_per_symbol * SHARED)[:, None] * self.gains
            if self.cfo_rad_per_symbol
            else self.gains
        )


def estimate_channel(
    whitened: NDArray[np.complex64],
    precision: NDArray[np.complex128],
    first_bin: int,
    pilots: NDArray[np.complex64],
) -> ChannelEstimate:
    """From an `Observation`'s arrays, and pilots (pilot rows, tones) that start at this bin."""
    return ChannelEstimate(
        *kernels.fit_pilots(whitened, precision, first_bin, pilots, PILOT_ROWS, PILOT_SYMBOLS)
    )
