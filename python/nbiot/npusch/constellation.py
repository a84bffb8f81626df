# SPDX-License-Identifier: GPL-3.0-or-later
"""BPSK and QPSK of unit power (TS 36.211, 7.1), along the last axis."""

import numpy as np
from numpy.typing import NDArray

_LEVEL = np.float32(np.sqrt(0.5))


def modulate(bits: NDArray[np.uint8], bits_per_symbol: int = 2) -> NDArray[np.complex64]:
    levels = np.where(bits, -_LEVEL, _LEVEL).astype(np.float32, order="C")
    return np.repeat(levels, 2 // bits_per_symbol, axis=-1).view(np.complex64)


def soft_bits(
    symbols: NDArray[np.complex64],
    variance: float | NDArray[np.float32] = 1.0,
    bits_per_symbol: int = 2,
) -> NDArray[np.float32]:
    """Log-likelihood ratios of unbiased symbols in complex noise of this variance."""
    scaled = np.ascontiguousarray(symbols * (4 * _LEVEL / variance), np.complex64)
    return scaled.view(np.float32) if bits_per_symbol == 2 else scaled.real + scaled.imag
