# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a strong burst begins and which tones it has, from its power alone."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..._kernels.lte import Footprint, Residual
from ...npusch import GrantHint
from ...npusch.tables import SLOTS_PER_UNIT
from ..carrier_offset import Tuning
from ..places import WIDTH_HZ
from ..types import RATE, SLOT, SUBFRAME, Reals, Samples, slot_size

# In bins of 1 kHz: a tone, and how far from the carrier's centre one may lie.
_TONE, _REACH = 15, 200
_BINS_HZ = 1000.0 * np.arange(-_REACH, _REACH + 1)
# The share of a weak burst's amplitude that is fitted, since a root is concave.
_SEEN = 0.8
# A fit counts for this much where no allocation has its middle.
_OFF_NOMINAL = 0.9
# So many shapes are read, if they explain this share of what the best does. In a flat channel,
# one of twice or half the true width explains about 0.6.
_MOST_SHAPES, _RIVAL = 3, 0.7


def oscillator(hz: float | Reals, times: Reals) -> Samples:
    cycles = hz / RATE * times
    angles = np.asarray(2 * np.pi * (cycles - np.floor(cycles)), np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def power(values: Samples) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)


def tuned(residual: Residual, where: Footprint, first: int, end: int) -> Samples:
    """With the burst's middle at 0 Hz, and the antennas combined for the most power in its band."""
    branches = residual.read_whitened(first, end)
    branches *= oscillator(-where.centre_hz, np.arange(end - first, dtype=float))
    branches /= np.abs(branches).max() + np.float32(1e-30)
    if len(branches) > 1:
        own = branches[:, max(int(where.start) - first, 0) : int(where.end) - first]
        seen = _in_band(own, where)
        branches = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1:].conj().T @ branches
    return np.asarray(branches[0])


def edges(residual: Residual, where: Footprint, reach: int, end: int) -> tuple[int, int]:
    """When the band's level steps up, within this reach of the burst's start; and when down.

    Whitening evens LTE's leftovers out, but makes the burst's own level change with each subframe.
    So both signals are read, and the one with the cleaner step counts.
    """
    first = int(where.start) - reach - slot_size(where.spacing_hz)
    run = int(where.end - where.start)
    branches = np.stack([residual.read(first, end), residual.read_whitened(first, end)])
    branches *= oscillator(-where.centre_hz, np.arange(end - first, dtype=float))
    branches /= np.abs(branches).max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
    levels = np.sqrt(power(_in_band(branches, where)).sum(axis=1))
    _, rise, fall = max(_step(level, int(where.start) - first, reach, run) for level in levels)
    return first + rise, first + fall


def _step(level: Reals, near: int, reach: int, run: int) -> tuple[float, int, int]:
    """How well a step explains the level; and the indices at which it rises and falls."""
    sums = np.cumsum(level[near : near + reach + run])
    high = float((sums[run // 2 :] - sums[: -(run // 2)]).max()) / (run // 2)
    low = min(float(level[: near - reach].mean()), high / 2)
    sums = np.cumsum(np.minimum(level, 1.5 * high) - (high + low) / 2)
    start = near - reach + int(sums[near - reach : near + reach].argmin())
    # Another burst may follow, so the first lasting fall ends this one.
    after = sums[start:]
    fallen = np.maximum.accumulate(after) - after > (high - low) * max(run / 8, SLOT / 2)
    end = start + int(after[: fallen.argmax() if fallen.any() else None].argmax())
    before, during = level[:start], level[start : start + run]
    contrast = (during.mean() - before.mean()) / (math.sqrt(during.var() + before.var()) + 1e-30)
    return float(contrast), start, end


def shapes(
    residual: Residual, onset: Footprint, hint: GrantHint, tuning: Tuning, least_snr: float
) -> list[Footprint]:
    """The first resource unit of each burst that the rise may be, likeliest first.

    Each allocation's spectrum is fitted, by least squares, to the rise in each bin's amplitude.
    """
    reach = 3 * slot_size(onset.spacing_hz)
    start = edges(residual, onset, reach, int(onset.end) + reach)[0]
    scale = 1 / (math.sqrt(onset.power) + 1e-30)
    branches = residual.read_whitened(start - 2 * SUBFRAME - SLOT // 4, start - SLOT // 4)
    before = ndimage.uniform_filter1d(_spectra(scale * branches).mean(axis=0), _TONE)
    after = _spectra(scale * residual.read_whitened(start, start + 8 * SUBFRAME))
    # Beside the carrier there may be next to no noise, and before the stream there is none.
    quiet = _quantile(ndimage.uniform_filter1d(after.mean(axis=0), _TONE), 0.3)
    noise = np.maximum(
        before, max(_quantile(before[np.abs(_BINS_HZ) < WIDTH_HZ / 2], 0.5), quiet) + 1e-12
    )
    found = []
    for spacing_hz, tones in _allowed_shapes(hint):
        length = SLOTS_PER_UNIT[tones] * slot_size(spacing_hz)
        own = ndimage.uniform_filter1d(after[: length // SUBFRAME].mean(axis=0), tones | 1)
        # Powers would favour a fading channel's peak, and logarithms a narrow burst's leakage.
        rises = np.sign(own - noise) * np.sqrt(np.abs(own / noise - 1))
        spectrum = _amplitudes(spacing_hz, tones)
        energy = spectrum @ spectrum
        gains = np.convolve(rises, spectrum, "same") / energy
        # A fade moves a spectrum's middle, and an unknown frequency error moves the allocation's.
        free = int(gains.argmax())
        nominal = int(np.where(_is_nominal(spacing_hz, tones, tuning), gains, -np.inf).argmax())
        merits = {free: _OFF_NOMINAL * gains[free]}
        if abs(_BINS_HZ[free] - _BINS_HZ[nominal]) <= spacing_hz / 5:
            merits[free] = gains[free]
        elif tones > 1:
            merits[nominal] = gains[nominal]
        for middle, merit in merits.items():
            if gains[middle] > _SEEN * math.sqrt(least_snr):
                middle_hz = _BINS_HZ[middle]
                where = Footprint(start, start + length, middle_hz, tones, spacing_hz, onset.power)
                found.append((float(merit**2 * energy), where))
    found.sort(key=lambda each: -each[0])
    return [where for fit, where in found[:_MOST_SHAPES] if fit > _RIVAL * found[0][0]]


@lru_cache(maxsize=8)
def _allowed_shapes(hint: GrantHint) -> set[tuple[int, int]]:
    return {(grant.spacing_hz, grant.tones) for grant in hint.allocations()}


@lru_cache(maxsize=32)
def _is_nominal(spacing_hz: int, tones: int, tuning: Tuning) -> NDArray[np.bool_]:
    """For each bin, whether an allocation has its middle there at the frequency error so far."""
    width_hz = tones * spacing_hz
    above_hz = _BINS_HZ - tuning.cfo_hz + (WIDTH_HZ - width_hz) / 2
    nearest = np.clip(np.round(above_hz / width_hz), 0, WIDTH_HZ / width_hz - 1)
    return np.asarray(np.abs(above_hz - nearest * width_hz) <= tuning.max_cfo_hz)


@cache
def _amplitudes(spacing_hz: int, tones: int) -> Reals:
    """Of tones at an SNR of 1, in the bins about their middle."""
    tones_hz = spacing_hz * (np.arange(tones)[:, None] - (tones - 1) / 2)
    return np.asarray(np.linalg.norm(np.sinc((_BINS_HZ - tones_hz) / spacing_hz), axis=0))


def _quantile(values: Reals, share: float) -> float:
    """The nearest value, without `np.quantile`'s overhead."""
    return float(np.sort(values)[round(share * (len(values) - 1))])


def _spectra(branches: Samples) -> Reals:
    """Each subframe's, over all branches. Shape (subframes, bins from the lowest)."""
    spectra = power(fft.fft(branches.reshape(len(branches), -1, SUBFRAME))).sum(axis=0)
    return np.asarray(spectra[:, np.arange(-_REACH, _REACH + 1)], float)


def _in_band(samples: Samples, where: Footprint) -> Samples:
    size = fft.next_fast_len(samples.shape[-1])
    inside = np.abs(fft.fftfreq(size, 1 / RATE)) < (where.tones + 0.3) * where.spacing_hz / 2
    return np.asarray(fft.ifft(fft.fft(samples, size) * inside)[..., : samples.shape[-1]])
