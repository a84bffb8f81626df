# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a frame whose symbols start between samples.

LTE fills the whole band, so a delay of part of a sample breaks its phase at the band's edge and
gives its channel tails that fall only as 1/n. No padding holds them, and what spills looks like a
strong NB-IoT signal at the edge. Shifting the samples back restores the short channel.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from ..canceller import Canceller
from ..lte_signal import spectrum, waveform
from .estimate import Timing
from .frame import FRAME_SYMBOLS
from .sample_buffer import SampleBuffer

_PROBES = np.array([0, 1, -1]) / 3
_EDGE_TONES = 3


def read_symbols(
    buffer: SampleBuffer, timing: Timing, size: int, symbols: NDArray[np.intp]
) -> NDArray[np.complex64]:
    """These symbols of the frame, a row each. Looks up to two symbols beyond the frame's ends."""
    if timing.on_samples:
        return buffer.read(timing.start, FRAME_SYMBOLS * size).reshape(-1, size)[symbols]
    margin = 2 * size
    samples = buffer.read(timing.start - margin, FRAME_SYMBOLS * size + 2 * margin)
    starts = margin + timing.fraction + symbols * (size + timing.drift)
    return kernels.interpolate(samples, starts.tolist(), size)


def refine_fraction(fraction: float, residual: Callable[[float], float]) -> float:
    """The residual is nearly a sinusoid of period one sample, so three values show its lowest."""
    phasor = sum(residual(fraction + probe) * np.exp(2j * np.pi * probe) for probe in _PROBES)
    return float((fraction + np.angle(-phasor) / (2 * np.pi) + 0.5) % 1 - 0.5)


@lru_cache(maxsize=8)
def edge_tones(length: int) -> NDArray[np.complex64]:
    """Orthonormal rows that span a slowly changing tone at the band's edge.

    A shift of finite length always leaves one: the tails of the samples that it did not see.
    """
    envelopes, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, length), _EDGE_TONES))
    return np.ascontiguousarray(envelopes.T * (-1.0) ** np.arange(length), np.complex64)


def remove_edge_tones(symbols: NDArray[np.complex64], canceller: Canceller) -> None:
    """Fit them to each symbol by least squares, weighted so that LTE does not count."""
    tones = edge_tones(symbols.shape[1])
    weights = waveform(canceller.whiten(spectrum(tones))).conj()
    gram = weights.astype(np.complex128) @ tones.T
    fits = np.linalg.solve(gram, weights @ symbols.T).astype(np.complex64)
    symbols -= fits.T @ tones
