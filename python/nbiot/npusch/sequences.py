# SPDX-License-Identifier: GPL-3.0-or-later
"""The CRC and the pseudo-random sequence."""

import numpy as np
from numpy.typing import NDArray

from .._kernels import npusch as kernels


def crc24a(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The 24 parity bits of TS 36.212, 5.1.1, highest first."""
    return np.unpackbits(np.frombuffer(kernels.crc24a(bits).to_bytes(3, "big"), np.uint8))


def gold(c_init: int, length: int) -> NDArray[np.uint8]:
    """The first bits of the Gold sequence of TS 36.211, 7.2."""
    return kernels.gold(c_init, length)
