# SPDX-License-Identifier: GPL-3.0-or-later
"""Undoes a delay of part of a sample.

LTE fills the whole band, so such a delay breaks its phase at the band's edge and gives its
channel tails that fall only as 1/n. No padding holds them, and what spills looks like a strong
NB-IoT signal at the edge. Shifting the samples back restores the short channel.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..canceller import Canceller
from ..lte_signal import spectrum, waveform

_PROBES = np.array([0, 1, -1]) / 3


def advance(samples: NDArray[np.complex64], fraction: float, margin: int) -> NDArray[np.complex64]:
    """The rows moved earlier by this fraction of a sample, less ``margin`` at both ends."""
    count = samples.shape[-1]
    length = fft.next_fast_len(count, real=True)
    phase = (2 * np.pi * fraction * fft.fftfreq(length)).astype(np.float32)
    ramp = np.cos(phase) + 1j * np.sin(phase)
    spectra = fft.fft(samples, length, norm="forward") * ramp
    return fft.ifft(spectra, norm="forward", overwrite_x=True)[..., margin : count - margin]


def better_fraction(fraction: float, misfit: Callable[[float], float]) -> float:
    """The misfit is nearly a sinusoid of period one sample, so three values show its lowest."""
    phasor = sum(misfit(fraction + probe) * np.exp(2j * np.pi * probe) for probe in _PROBES)
    return float((fraction + np.angle(-phasor) / (2 * np.pi) + 0.5) % 1 - 0.5)


def edge_tones(length: int) -> NDArray[np.float64]:
    """Two orthonormal rows that span a slowly changing tone at the band's edge.

    A shift of finite length always leaves one: the tails of the samples that it did not see.
    """
    tone = (-1.0) ** np.arange(length)
    rows = np.stack([tone, tone * np.linspace(-1, 1, length)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def remove_edge_tones(symbols: NDArray[np.complex64], canceller: Canceller) -> None:
    """Fit them to each symbol by least squares, weighted so that LTE does not count."""
    tones = edge_tones(symbols.shape[1]).astype(np.complex64)
    weights = waveform(canceller.whiten(spectrum(tones))).conj()
    fits = np.linalg.solve(weights @ tones.T, np.einsum("kn,bn->kb", weights, symbols))
    for fit, tone in zip(fits, tones, strict=True):
        symbols -= fit[:, None] * tone
