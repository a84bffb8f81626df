# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes one carrier's baseband out of the recording: from LTE's empty bins, or with a filter."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..resampler import Resampler
from .baseband import FFT_SIZE, RATE, Reals, Samples, phasors, power
from .settings import PRB_BINS, SPACING_HZ
from .strays import strongest_stray, without_carrier

_MOST_STRAYS = 4
_PASSBAND_HZ = 100_000
_TRANSITION_HZ = 160_000
# In subcarriers. LTE users within each distance get a frequency correction of their own.
_NEAR, _FAR = 3 * PRB_BINS, 12 * PRB_BINS
_USER_CFO_SPREAD = 150 / SPACING_HZ


class Filter:
    """An ordinary receiver's, for a carrier at ``centre_hz`` in samples at ``rate``."""

    def __init__(self, rate: float, centre_hz: float, max_cfo_hz: float) -> None:
        passband_hz = _PASSBAND_HZ + max_cfo_hz
        self._turns = centre_hz / RATE
        self._resampler = Resampler(
            rate,
            RATE,
            passband_hz=passband_hz,
            stopband_hz=min(passband_hz + _TRANSITION_HZ, RATE / 2),
            shift_hz=-centre_hz,
        )

    def __call__(self, samples: Samples, time: int) -> Samples:
        """The baseband of samples that start at this time."""
        baseband = np.concatenate([self._resampler.process(samples), self._resampler.flush()])
        baseband *= np.complex64(np.exp(-2j * np.pi * (self._turns * time % 1)))
        return _without_strays(baseband)


def _without_strays(samples: Samples) -> Samples:
    for _ in range(_MOST_STRAYS):
        if (stray := strongest_stray(samples)) is None:
            break
        samples = without_carrier(samples[:, None], np.arange(len(samples), dtype=float), stray)[
            :, 0
        ]
    return samples


def without_user_offsets(bins: Samples, spectra: Samples, first_bin: int, size: int) -> Samples:
    """Remove what LTE leaks into the empty bins because its frequency is not quite the FFT's.

    To first order, subcarrier j adds ε·Y_j / (j − k) to bin k. The error ε is fitted for the near
    and the far subcarriers on each side, which may belong to different users.
    """
    groups = _leaks(size, spectra.shape[1], first_bin)
    # Some of the symbols will do for the fit.
    step = 3 if len(bins) > 200 else 1
    some = bins[::step]
    leaks = np.stack([spectra[::step, low:high] @ kernel for low, high, kernel in groups])
    energy = power(some) + np.float32(1e-30)
    # Neither NB-IoT's tones nor a broken symbol may decide.
    scale = energy.mean(axis=1, keepdims=True)
    scale = np.maximum(scale, np.median(scale))
    weights = 1 / (scale * (energy / scale).mean(axis=0))
    weighted = (leaks.conj() * weights).reshape(len(leaks), -1)
    normal = (weighted @ leaks.reshape(len(leaks), -1).T).real.astype(float)
    normal += np.eye(len(leaks)) / (2 * _USER_CFO_SPREAD**2)
    errors = np.linalg.lstsq(normal, (weighted @ some.ravel()).real, rcond=None)[0]
    leakage = np.zeros((groups[-1][1] - groups[0][0], PRB_BINS), np.complex64)
    for error, (low, high, kernel) in zip(errors.tolist(), groups, strict=True):
        leakage[low - groups[0][0] : high - groups[0][0]] = error * kernel
    return bins - spectra[:, groups[0][0] : groups[-1][1]] @ leakage


def unbroken(bins: Samples) -> NDArray[np.bool_]:
    """False for a window far louder than those around it: LTE was cut off within it."""
    energy = power(bins).sum(axis=1)
    around = sliding_window_view(np.pad(energy, 3, mode="reflect"), 7)
    return energy <= 10 * np.partition(around, 4, axis=1)[:, 4]


def from_bins(bins: Samples, times: Reals, first_bin: float, count: int) -> Samples:
    """The baseband that holds these empty bins (windows, 12) in windows opening at these times."""
    frequencies = first_bin + np.arange(PRB_BINS) / FFT_SIZE
    firsts = np.ceil(times)
    lateness = phasors(np.outer(firsts - times, frequencies))
    waveforms = phasors(np.outer(frequencies, np.arange(FFT_SIZE)))
    samples = np.zeros(count, np.complex64)
    places = firsts.astype(int)[:, None] + np.arange(FFT_SIZE)
    for _ in range(_MOST_STRAYS + 1):
        samples[places] = (bins * lateness) @ waveforms
        if len(times) < 2 or (stray := strongest_stray(samples)) is None:
            break
        bins = without_carrier(bins, times, stray)
    return samples


@lru_cache(maxsize=128)
def _leaks(size: int, columns: int, first_bin: int) -> list[tuple[int, int, Samples]]:
    """For each group of subcarriers, its range and what each of them leaks for an error of 1."""
    above = first_bin + PRB_BINS
    edges = np.clip(
        [first_bin - _FAR, first_bin - _NEAR, first_bin, above, above + _NEAR, above + _FAR],
        0,
        columns,
    )
    groups = []
    for low, high in zip(edges[[0, 1, 3, 4]], edges[[1, 2, 4, 5]], strict=True):
        angle = np.pi * (np.arange(low, high)[:, None] - np.arange(first_bin, above)) / size
        kernel = np.pi / size * np.exp(-1j * angle) / np.sin(angle)
        groups.append((low, high, kernel.astype(np.complex64)))
    return groups
