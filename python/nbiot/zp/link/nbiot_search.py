# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's timing and frequency from NB-IoT alone, for when LTE is off or under the noise."""

import math

import numpy as np
import scipy  # Loads its FFTs on first use, which spares most receivers a tenth of a second.
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from ...recovery.interface import TONE_COUNTS, Support
from ..lte_signal import spectrum
from .dmrs import estimate_channel
from .estimate import GUARD, FrameEstimate, Timing, significant_dc
from .frame import FRAME_SYMBOLS, PILOT_SYMBOLS, SHARED, TRAINING, FrameFormat, centre_of
from .sample_buffer import SampleBuffer

# The search looks at so many bins around NB-IoT, and so at as many timings in each symbol.
_BAND = 32
_CFO_GRID = np.linspace(
    -kernels.MAX_CFO_RAD_PER_SYMBOL, kernels.MAX_CFO_RAD_PER_SYMBOL, FRAME_SYMBOLS
)
_STEERING = np.exp(-1j * np.outer(_CFO_GRID, PILOT_SYMBOLS)).astype(np.complex64)
_SUPPORTS_TRIED = 3
# Standard deviations by which a run of bins must exceed the noise before pilots are looked for.
_LEAST_DEVIATIONS = 4.2
# The LLR that pilots must reach, having been tried at thousands of timings.
_LEAST_PILOT_LLR = 12.0


def find_pilots(buffer: SampleBuffer, first: int, starts: int, layout: FrameFormat) -> int | None:
    """The likeliest of ``starts`` samples from ``first``, to within P / 32; to be verified."""
    size = layout.size
    early = starts // size
    # Any frame that starts in time covers these symbols.
    covered = _without_dc(buffer, first + (early + 2) * size, (FRAME_SYMBOLS - early - 2) * size)
    supports = _likely_supports(spectrum(covered.reshape(-1, size)))
    if not supports:
        return None
    symbols = scipy.fft.next_fast_len(early + FRAME_SYMBOLS + 1, real=True)
    lowest = centre_of(supports[0]) - _BAND // 2
    band = np.arange(lowest * symbols, (lowest + _BAND) * symbols)
    wide = scipy.fft.fft(_without_dc(buffer, first, symbols * size), overwrite_x=True)
    bins = scipy.fft.fft(sliding_window_view(scipy.fft.ifft(wide.take(band, mode="wrap")), _BAND)).T
    fits = []
    for support in supports:
        tones = bins.take(np.arange(support.tones) + support.first_bin - lowest, 0, mode="wrap")
        despread = [
            pilots.conj() @ tones[:, symbol * _BAND :][:, : early * _BAND]
            for symbol, pilots in zip(PILOT_SYMBOLS, layout.dmrs(support.tones), strict=True)
        ]
        matched = _STEERING @ np.stack(despread)
        fits.append((matched.real**2 + matched.imag**2).max(axis=0) / support.tones)
    return first + round(int(np.max(fits, axis=0).argmax()) * size / _BAND)


def fit_pilots(
    buffer: SampleBuffer, start: int, layout: FrameFormat, prior_cfo: float
) -> FrameEstimate | None:
    """The frame that starts within P / 24 of this sample; None unless NB-IoT's pilots are there.

    Pilots seven symbols apart fit a frequency 1.7 kHz off nearly as well as the true one, so the
    last frame's, ``prior_cfo`` in radians a symbol, is kept unless another is clearly better.
    """
    reach = layout.size // 24
    samples, scale = buffer.read_scaled(start - reach, layout.samples + 2 * reach)
    silence = samples[reach:-reach].reshape(FRAME_SYMBOLS, -1)[
        TRAINING, reach + GUARD : -reach - GUARD
    ]
    noise_power = float(silence.var())
    if dc := significant_dc(complex(silence.mean()), noise_power / silence.size):
        _subtract(samples, dc)
    early = spectrum(samples[: layout.samples].reshape(FRAME_SYMBOLS, -1))
    for support in _likely_supports(early[SHARED]):
        delay, tones = _fine_timing(samples, early[:, support.bins], support, layout)
        power = np.abs(tones) ** 2
        floor = max(noise_power, 1e-6 * float(power.mean()))
        channel = estimate_channel(
            tones[SHARED] * (np.exp(-1j * prior_cfo * SHARED) / floor)[:, None],
            np.eye(support.tones, 1) * np.full(support.tones, 1 / floor),
            0,
            layout.dmrs(support.tones),
        )
        silent_in_training = power[TRAINING].mean() < 2 * floor + channel.power / 2
        if channel.llr > _LEAST_PILOT_LLR and channel.pilots_match and silent_in_training:
            timing, no_lte = Timing(start - reach + delay), np.zeros(0, np.complex128)
            cfo_rad_per_symbol = math.remainder(prior_cfo + channel.cfo_rad_per_symbol, 2 * math.pi)
            return FrameEstimate(timing, cfo_rad_per_symbol, dc * scale, floor * scale**2, no_lte)
    return None


def _without_dc(buffer: SampleBuffer, start: int, count: int) -> NDArray[np.complex64]:
    samples, _ = buffer.read_scaled(start, count)
    if present := np.count_nonzero(samples.real != 0):
        _subtract(samples, complex(samples.sum()) / present)
    return samples


def _subtract(samples: NDArray[np.complex64], dc: complex) -> None:
    """Zeros stand for missing samples, which have no offset."""
    np.subtract(samples, np.complex64(dc), out=samples, where=samples.real != 0)


def _likely_supports(spectra: NDArray[np.complex64]) -> list[Support]:
    """The runs of bins of most excess power, best first."""
    parts = spectra.view(np.float32)
    power = np.einsum("bk,bk->k", parts, parts).reshape(-1, 2).sum(axis=1, dtype=np.float64)
    floor = float(np.partition(power, len(power) // 2)[len(power) // 2])
    total = np.concatenate([[0.0], np.cumsum(power - floor)])
    scores = np.zeros((len(TONE_COUNTS), len(power)))
    for row, tones in zip(scores, TONE_COUNTS, strict=True):
        excess = total[tones:] - total[:-tones]
        # The cube root of a sum of noise powers is nearly Gaussian (Wilson and Hilferty).
        least = (1 + _LEAST_DEVIATIONS / (3 * np.sqrt(tones * len(spectra)))) ** 3 - 1
        row[: len(excess)] = excess * (excess > least * tones * floor) / np.sqrt(tones)
    passing = np.flatnonzero(scores)
    best = passing[np.argsort(-scores.flat[passing])[:_SUPPORTS_TRIED]]
    return [Support(int(at) % len(power), TONE_COUNTS[at // len(power)]) for at in best]


def _fine_timing(
    samples: NDArray[np.complex64],
    tones: NDArray[np.complex64],
    support: Support,
    layout: FrameFormat,
) -> tuple[int, NDArray[np.complex64]]:
    """The delay of the DFT's window that keeps most energy on the support, and the tones then.

    It is a sliding DFT from ``tones``, the support's bins in each symbol at no delay, as far as
    the samples go beyond one frame.
    """
    size, delays = layout.size, len(samples) - layout.samples
    heads = sliding_window_view(samples, delays)[::size]
    angles = 2 * np.pi / size * np.outer(np.arange(delays + 1), np.arange(size)[support.bins])
    phasors = np.exp(-1j * angles).astype(np.complex64)
    entering = (heads[1:] - heads[:-1]).T * np.float32(size**-0.5)
    slid = np.multiply(phasors[:-1, :, None], entering[:, None, :], order="C")
    slid[0] += tones.T
    for delay in range(1, delays):
        slid[delay] += slid[delay - 1]
    parts = slid.view(np.float32)
    # Rounding must not outweigh the slight leakage that tells neighbouring delays apart.
    energy = np.einsum("dkb,dkb->db", parts, parts).reshape(delays, -1, 2)[:, SHARED]
    best = int(energy.sum(axis=(1, 2), dtype=np.float64).argmax())
    return best + 1, slid[best].T * phasors[best + 1].conj()
