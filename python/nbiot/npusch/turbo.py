# SPDX-License-Identifier: GPL-3.0-or-later
"""The rate-1/3 turbo code (TS 36.212, 5.1.3.2). K counts the CRC's bits too."""

import numpy as np
from numpy.typing import NDArray

from .._kernels import npusch as kernels

TAIL_BITS = 4


def encode(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """K bits to the streams d0, d1 and d2, shape (3, K + 4)."""
    return kernels.turbo_encode(bits)


def decode(
    soft: NDArray[np.float32], iterations: int = 8, stop_on_crc: bool = True
) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Soft bits (blocks, 3, K + 4), in any scale, to bits (blocks, K) and whether each CRC holds.

    A block's result depends neither on the others nor on the processor. Silence never passes.
    """
    return kernels.turbo_decode(soft, iterations, stop_on_crc)
