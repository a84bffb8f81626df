# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates of frequency, timing and channel from gains measured once a slot."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from .baseband import FFT_SIZE, Reals, Samples, phasors, power

_GRID = np.linspace(-1, 1, 17)
_HALF_WIDTHS = (1 << 20, 32, 12, 4, 1)
_SHAPES = 3


def peak(values: Reals) -> float:
    """The index of the largest value, between samples by a parabola."""
    index = int(values.argmax())
    if not 0 < index < len(values) - 1:
        return index
    below, top, above = values[index - 1 : index + 2].tolist()
    return index + (above - below) / (2 * (2 * top - below - above) + 1e-30)


def turn_a_slot(gains: Samples, reach: float) -> float:
    """The rotation, within ±reach turns a slot, that best explains gains of shape (slots,)."""
    turns, probes = _frequency_probes(len(gains), reach)
    return float(turns[0] + peak(np.abs(probes @ gains)) * (turns[1] - turns[0]))


def delay(gains: Samples, reach: float) -> float:
    """The delay, within ±reach samples, that best explains gains of shape (tones,)."""
    return (peak(np.abs(_delay_probes(len(gains), reach) @ gains)) / 8 - 1) * reach


def smooth(gains: Samples) -> tuple[Samples, float]:
    """The channel behind noisy gains (slots, tones), and the error in predicting one of them.

    Its mean, slope and curve across the tones are each averaged over as many slots as best
    predicts a slot from the others, or left out if that predicts better still.
    """
    slots, tones = gains.shape
    basis = _polynomials(tones)
    parts: Samples = gains @ basis
    low, high, counts, penalties = _windows(slots)
    running = np.zeros((slots + 1, parts.shape[1]), np.complex64)
    np.cumsum(parts, axis=0, out=running[1:])
    means = (running[high] - running[low]) / counts
    errors = power((parts - means) * (counts / (counts - 1))).sum(axis=1)
    best = (errors * penalties).argmin(axis=0)
    shapes = np.arange(len(best))
    errors, unused = errors[best, shapes], power(parts).sum(axis=0)
    used = errors * (1 + 2 / slots**0.5) < unused
    used[0] = True
    error = np.vdot(gains, gains).real - (unused - errors) @ used
    return (means[best, :, shapes].T * used) @ basis.T, max(float(error), 0.0) / gains.size


@lru_cache(maxsize=256)
def _frequency_probes(slots: int, reach: float) -> tuple[Reals, Samples]:
    turns = np.linspace(-reach, reach, 2 * max(2, round(4 * reach * slots)) + 1)
    return turns, phasors(-np.outer(turns, np.arange(slots)))


@cache
def _delay_probes(tones: int, reach: float) -> Samples:
    return phasors(np.outer(_GRID * reach, np.arange(tones)) / FFT_SIZE)


@cache
def _polynomials(tones: int) -> Samples:
    powers = np.vander(np.linspace(-1, 1, tones), min(_SHAPES, 1 + tones // 3), increasing=True)
    return np.linalg.qr(powers)[0].astype(np.complex64)


@lru_cache(maxsize=128)
def _windows(
    slots: int,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    """Each width's window around each slot, and a handicap for the narrow ones' luck."""
    halves = np.array([half for half in _HALF_WIDTHS if half > 1000 or 3 * half < slots])[:, None]
    low = np.maximum(np.arange(slots) - halves, 0)
    high = np.minimum(np.arange(slots) + halves + 1, slots)
    penalties = np.where(halves > 1000, 1, 1 + 1.5 / np.sqrt(slots * halves))
    return low, high, (high - low).astype(np.float32)[..., None], penalties.astype(np.float32)
