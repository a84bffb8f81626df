# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's timing and frequency from NB-IoT alone, for when LTE is off or under the noise."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ...recovery.interface import TONE_COUNTS, Support
from .dmrs import estimate_channel
from .frame import FRAME_SYMBOLS, PILOT_ROWS, SHARED, TRAINING, FrameFormat, centre_of
from .oscillator import steering
from .sample_buffer import SampleBuffer
from .training import GUARD, FrameEstimate, significant_dc

# The search looks at so many bins around NB-IoT, and so at as many timings in each symbol.
_BAND = 32
_STEERING = steering(SHARED[PILOT_ROWS])[::3].astype(np.complex64)
_SUPPORTS_TRIED = 3
# Standard deviations by which a run of bins must stand out before pilots are looked for.
_STANDS_OUT = 4.5
# The evidence that pilots must reach, having been tried at thousands of timings.
_PILOTS_PRESENT = 12.0


def find_pilots(samples: NDArray[np.complex64], starts: int, layout: FrameFormat) -> int | None:
    """The best of the first ``starts`` samples, to within P / 32; for the caller to verify.

    The samples must be whole symbols that go on for a frame more, and their scale near 1.
    """
    rows = samples.reshape(-1, layout.size)
    first_symbols = starts // layout.size
    # Any frame that starts in time covers these rows.
    supports = list(_likely_supports(fft.fft(rows[first_symbols + 2 : FRAME_SYMBOLS])))
    if not supports:
        return None
    lowest = centre_of(supports[0]) - _BAND // 2
    band = np.arange(lowest * len(rows), (lowest + _BAND) * len(rows))
    windows = sliding_window_view(fft.ifft(fft.fft(samples).take(band, mode="wrap")), _BAND)
    bins = fft.fft(windows).T
    fits = []
    for support in supports:
        tones = bins.take(np.arange(support.tones) + support.first_bin - lowest, 0, mode="wrap")
        despread = [
            np.einsum(
                "k,kn->n", pilots.conj(), tones[:, symbol * _BAND :][:, : first_symbols * _BAND]
            )
            for symbol, pilots in zip(SHARED[PILOT_ROWS], layout.dmrs(support.tones), strict=True)
        ]
        fits.append(np.abs(_STEERING @ np.stack(despread)).max(axis=0) / np.sqrt(support.tones))
    return round(int(np.max(fits, axis=0).argmax()) * layout.size / _BAND)


def fit_pilots(buffer: SampleBuffer, start: int, layout: FrameFormat) -> FrameEstimate | None:
    """The frame that starts within P / 24 of this sample; None unless NB-IoT's pilots are there."""
    reach = _timing_reach(layout)
    samples, scale = buffer.read_scaled(start - reach, layout.samples + 2 * reach)

    def symbols(shift: int) -> NDArray[np.complex64]:
        return samples[reach + shift :][: layout.samples].reshape(FRAME_SYMBOLS, -1)

    silence = symbols(0)[TRAINING, reach + GUARD : -reach - GUARD]
    dc = significant_dc(complex(silence.mean()), float(silence.var()) / silence.size)
    samples -= np.complex64(dc)
    early = fft.fft(symbols(-reach), norm="ortho")
    support = next(_likely_supports(early[SHARED]), None)
    if support is None:
        return None
    shift = _sharpest_timing(samples, early[:, support.bins], support, layout) - reach

    tones = fft.fft(symbols(shift), norm="ortho")[:, support.bins]
    power = np.abs(tones) ** 2
    noise_power = max(float(silence.var()), 1e-6 * float(power.mean()))
    channel = estimate_channel(
        tones[SHARED] / noise_power,
        np.eye(support.tones, dtype=np.complex128) / noise_power,
        layout.dmrs(support.tones),
    )
    if (
        channel.evidence < _PILOTS_PRESENT
        or not channel.fits
        or power[TRAINING].mean() > 2 * noise_power + channel.power / 2
    ):
        return None
    no_lte = np.zeros(0, np.complex128)
    return FrameEstimate(start + shift, channel.turn, dc * scale, noise_power * scale**2, no_lte)


def _timing_reach(layout: FrameFormat) -> int:
    return layout.size // 24


def _likely_supports(spectra: NDArray[np.complex64]) -> Iterator[Support]:
    """The runs of bins that stand out most, best first."""
    power = (np.abs(spectra) ** 2).mean(axis=0, dtype=np.float64)
    floor = float(np.median(power))
    total = np.concatenate([[0.0], np.cumsum(power - floor)])
    scores = np.zeros((len(TONE_COUNTS), len(power)))
    for row, tones in zip(scores, TONE_COUNTS, strict=True):
        row[: len(total) - tones] = (total[tones:] - total[:-tones]) / np.sqrt(tones)
    for index in np.argsort(-scores, axis=None)[:_SUPPORTS_TRIED]:
        size, first_bin = divmod(int(index), len(power))
        if scores[size, first_bin] > _STANDS_OUT * floor / np.sqrt(len(spectra)):
            yield Support(first_bin, TONE_COUNTS[size])


def _sharpest_timing(
    samples: NDArray[np.complex64],
    tones: NDArray[np.complex64],
    support: Support,
    layout: FrameFormat,
) -> int:
    """The delay of the DFT's window that keeps most energy on the support, by a sliding DFT.

    ``tones`` holds the support's bins of each symbol at no delay.
    """
    size, delays = layout.size, 2 * _timing_reach(layout)
    heads = sliding_window_view(samples, delays)[::size]
    bins = np.arange(size)[support.bins]
    phasors = np.exp(-2j * np.pi / size * np.outer(bins, np.arange(delays))) / np.sqrt(size)
    steps = (heads[1:] - heads[:-1])[:, None, :] * phasors.astype(np.complex64)
    slid = tones[:, :, None] + np.cumsum(steps, axis=2)
    return 1 + int((np.abs(slid[SHARED]) ** 2).sum(axis=(0, 1), dtype=np.float64).argmax())
