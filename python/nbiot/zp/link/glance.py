# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes an easy frame without whitening all of it.

A few symbols usually show the support, and ``mmse`` needs z = R⁻¹·Y on those bins alone. Each is
one inner product with the symbol's samples, which costs far less than the symbol's DFTs.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...recovery import Support
from ...recovery.ml import MaximumLikelihood
from ..canceller import Canceller
from ..lte_signal import spectrum
from .decoding import decode
from .demodulation import Demodulated, Demodulator
from .frame import FrameFormat

_ONE_SYMBOL_IN = 15
_FIND = MaximumLikelihood()
_UNUSED_RNG = np.random.default_rng(0)


def glance(
    layout: FrameFormat, canceller: Canceller, symbols: NDArray[np.complex64], sizes: Sequence[int]
) -> Demodulated | None:
    """What ``ml`` and ``mmse`` make of the frame, but only if its CRC then holds."""
    support = _FIND(canceller.observe(symbols[::_ONE_SYMBOL_IN]), sizes, _UNUSED_RNG).support
    if not support:
        return None
    whitened = np.zeros_like(symbols)
    whitened[:, support.bins] = whitened_bins(canceller, symbols, support)
    narrow = canceller.observe_spectrum(whitened, whitened)
    burst = Demodulator(layout, canceller, narrow, prb_reserved=False).run("mmse", support)
    return burst if burst and decode(layout, support.tones, burst.soft_bits)[1] else None


def whitened_bins(
    canceller: Canceller, symbols: NDArray[np.complex64], support: Support
) -> NDArray[np.complex64]:
    """z_S = (R⁻¹·F·y)_S. R⁻¹ is Hermitian and F symmetric, so row s is F·conj(R⁻¹·e_s)."""
    units = np.eye(support.tones, symbols.shape[1], support.first_bin, np.complex64)
    return symbols @ spectrum(canceller.whiten(units).conj()).T
