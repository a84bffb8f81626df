# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes one carrier's baseband out of the recording: from LTE's empty bins, or with a filter."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from .baseband import FFT_SIZE, RATE, Reals, Samples, phasors, power
from .settings import PRB_BINS, SPACING_HZ
from .strays import strongest_stray, without_carrier

_MOST_STRAYS = 4
_PASSBAND_HZ = 160_000
# LTE users this near, in subcarriers, get a frequency correction of their own.
_NEAR = 3 * PRB_BINS
_USER_CFO_SPREAD = 150 / SPACING_HZ


def filtered(spectrum: Samples, centre_bins: float, count: int) -> Samples:
    """``count`` samples of baseband from the DFT of the same span of the recording."""
    nearest = round(centre_bins)
    distances, response = _filter(count)
    band = spectrum.take(nearest + distances, mode="wrap") * response
    samples = fft.ifft(band, overwrite_x=True) * np.float32(count / len(spectrum))
    if centre_bins != nearest:
        samples *= phasors((nearest - centre_bins) / count * np.arange(count))
    for _ in range(_MOST_STRAYS):
        if (stray := strongest_stray(samples)) is None:
            break
        samples = without_carrier(samples[:, None], np.arange(count, dtype=float), stray)[:, 0]
    return samples


def without_user_offsets(bins: Samples, spectra: Samples, first_bin: int) -> Samples:
    """Remove what LTE leaks into the empty bins because its frequency is not quite the FFT's.

    To first order, subcarrier j adds ε·Y_j / (j − k) to bin k. The error ε is fitted for the near
    and the far subcarriers on each side, which may belong to different users.
    """
    leaks = np.stack(
        [
            spectra[:, low:high] @ kernel
            for low, high, kernel in _kernels(spectra.shape[1], first_bin)
        ]
    )
    energy = power(bins) + np.float32(1e-30)
    # Neither NB-IoT's tones nor a broken symbol may decide.
    scale = energy.mean(axis=1, keepdims=True)
    scale = np.maximum(scale, np.median(scale))
    weights = 1 / (scale * (energy / scale).mean(axis=0))
    weighted = (leaks.conj() * weights).reshape(len(leaks), -1)
    normal = (weighted @ leaks.reshape(len(leaks), -1).T).real.astype(float)
    normal += np.eye(len(leaks)) / (2 * _USER_CFO_SPREAD**2)
    errors = np.linalg.lstsq(normal, (weighted @ bins.ravel()).real, rcond=None)[0]
    return bins - np.tensordot(errors.astype(np.float32), leaks, 1)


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


@lru_cache(maxsize=4)
def _filter(count: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    distances = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int)
    beyond = (np.abs(distances) * RATE / count - _PASSBAND_HZ) / (RATE / 2 - _PASSBAND_HZ)
    return distances, np.square(np.cos(np.pi / 2 * beyond.clip(0, 1))).astype(np.float32)


@lru_cache(maxsize=128)
def _kernels(size: int, first_bin: int) -> list[tuple[int, int, Samples]]:
    """For each group of subcarriers, its range and what each of them leaks for an error of 1."""
    above = first_bin + PRB_BINS
    edges = np.clip([0, first_bin - _NEAR, first_bin, above, above + _NEAR, size], 0, size)
    groups = []
    for low, high in zip(edges[[0, 1, 3, 4]], edges[[1, 2, 4, 5]], strict=True):
        angle = np.pi * (np.arange(low, high)[:, None] - np.arange(first_bin, above)) / size
        kernel = np.pi / size * np.exp(-1j * angle) / np.sin(angle)
        groups.append((low, high, kernel.astype(np.complex64)))
    return groups
