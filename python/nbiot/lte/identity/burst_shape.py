# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a strong burst begins and which tones it has, from its power alone."""

import math

import numpy as np
from scipy import fft, ndimage

from ..._kernels.lte import Footprint, Residual
from ...npusch import GrantHint
from ...npusch.tables import SLOTS_PER_UNIT
from ..thresholds import BLIND_SNR
from ..types import RATE, SLOT, SUBFRAME, Reals, Samples, slot_size

# In bins of 1 kHz: a tone, and how far from the carrier's centre one may lie.
_TONE, _REACH = 15, 140
# In nats: a single tone leaves 2.4 less on its neighbours, and fading seldom takes as much as this.
_IN_BAND_SPREAD = 1.5
_MOST_SHAPES = 2


def oscillator(hz: float | Reals, times: Reals) -> Samples:
    angles = np.asarray(2 * np.pi * (hz / RATE * times % 1), np.float32)
    return np.asarray(np.cos(angles) + 1j * np.sin(angles), np.complex64)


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


def edges(samples: Samples, where: Footprint, near: int, reach: int) -> tuple[int, int]:
    """Where the tuned samples' level steps up, so near to this index; and where it steps down."""
    level = np.abs(_in_band(samples, where))
    run = int(where.end - where.start)
    sums = np.cumsum(level[near : near + reach + run])
    high = float((sums[run // 2 :] - sums[: -(run // 2)]).max()) / (run // 2)
    low = min(float(level[: near - reach].mean()), high / 2)
    sums = np.cumsum(np.minimum(level, 1.5 * high) - (high + low) / 2)
    start = near - reach + int(sums[near - reach : near + reach].argmin())
    # Another burst may follow, so the first lasting fall ends this one.
    after = sums[start:]
    fallen = np.maximum.accumulate(after) - after > (high - low) * max(run / 8, SLOT / 2)
    return start, start + int(after[: fallen.argmax() if fallen.any() else None].argmax())


def shapes(residual: Residual, onset: Footprint, hint: GrantHint) -> list[Footprint]:
    """The first resource unit of each burst that the rise may be, likeliest first."""
    reach = 3 * slot_size(onset.spacing_hz)
    first = int(onset.start) - reach - SLOT
    samples = tuned(residual, onset, first, int(onset.end) + reach)
    start = first + edges(samples, onset, reach + SLOT, reach)[0]
    branches = residual.read_whitened(start - 2 * SUBFRAME - SLOT // 4, start - SLOT // 4)
    scale = 1 / (math.sqrt(onset.power) + 1e-30)
    before = ndimage.uniform_filter1d(_spectra(scale * branches).mean(axis=0), _TONE)
    after = _spectra(scale * residual.read_whitened(start, start + 8 * SUBFRAME))
    allowed = {(grant.spacing_hz, grant.tones) for grant in hint.allocations()}
    found = []
    for tones in sorted({tones for _, tones in allowed}):
        length = SLOTS_PER_UNIT[tones] * SLOT
        # A narrow window keeps the edges sharp, and the logarithm makes a plateau of the band.
        own = ndimage.uniform_filter1d(
            after[: length // SUBFRAME].mean(axis=0), 3 if tones > 1 else _TONE
        )
        floor = np.quantile(ndimage.uniform_filter1d(own, _TONE), 0.1) + 1e-12
        rises = np.log(np.maximum(own, floor) / np.maximum(before, floor))
        top = float(ndimage.uniform_filter1d(rises, min(tones, 2) * _TONE).max())
        margins = rises - max(top / 2, top - _IN_BAND_SPREAD)
        sums = np.convolve(margins, np.ones(tones * _TONE), "valid")
        centre_hz = 1000.0 * (int(sums.argmax()) + (tones * _TONE - 1) / 2 - _REACH)
        # A 3.75 kHz tone raises 15 kHz by a quarter of its SNR.
        if top > math.log1p(BLIND_SNR / (2 if tones == 1 else 1.2)) and sums.max() > 0:
            where = Footprint(start, start + length, centre_hz, tones, 15000, onset.power)
            found.append((float(sums.max()), where))
    found.sort(key=lambda each: -each[0])
    spaced = (each for _, where in found[:_MOST_SHAPES] for each in _spacings(residual, where))
    return [each for each in spaced if (each.spacing_hz, each.tones) in allowed]


def _spacings(residual: Residual, where: Footprint) -> list[Footprint]:
    """A single tone at each spacing that its spectrum allows; or several tones as they are.

    The best 3.75 kHz of 15 holds 0.8 of a narrow tone, and 0.3 of a wide one or of noise.
    """
    if where.tones > 1:
        return [where]
    size = int(where.end - where.start)
    spectrum = power(fft.fft(tuned(residual, where, int(where.start), int(where.end))))
    bin_hz = RATE / size
    near = np.arange(-15000 // bin_hz, 15000 // bin_hz + 1).astype(np.intp)
    found = []
    for spacing_hz in (3750, 15000):
        sums = np.convolve(spectrum[near], np.ones(round(spacing_hz / bin_hz) + 1), "same")
        best = int(np.where(np.abs(near) * bin_hz <= 7500, sums, 0).argmax())
        end, centre_hz = (
            where.start + size * 15000 // spacing_hz,
            where.centre_hz + near[best] * bin_hz,
        )
        found.append(
            (sums[best], Footprint(where.start, end, centre_hz, 1, spacing_hz, where.power))
        )
    (part, narrow), (whole, wide) = found
    return [narrow] * bool(part > 0.42 * whole) + [wide] * bool(part < 0.6 * whole)


def _spectra(branches: Samples) -> Reals:
    """Each subframe's, over all branches. Shape (subframes, bins from the lowest)."""
    spectra = power(fft.fft(branches.reshape(len(branches), -1, SUBFRAME))).sum(axis=0)
    return np.asarray(spectra[:, np.arange(-_REACH, _REACH + 1)], float)


def _in_band(samples: Samples, where: Footprint) -> Samples:
    size = fft.next_fast_len(samples.shape[-1])
    inside = np.abs(fft.fftfreq(size, 1 / RATE)) < (where.tones + 0.3) * where.spacing_hz / 2
    return np.asarray(fft.ifft(fft.fft(samples, size) * inside)[..., : samples.shape[-1]])
