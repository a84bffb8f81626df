# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the DMRS of a strong burst from an unknown cell.

Each timing and frequency near the rise in power is tried. In Gaussian noise, N pilots of which one
gain explains a share s have the LLR −(N − 1)·ln(1 − s). Several tones' sequences pass for one
another at another timing, so the data must fit too: QPSK points have one fourth power.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..._kernels.lte import Footprint, Residual
from ...npusch import Cell, Grant, dmrs
from ...npusch.reference_signal import sequence_count
from ...npusch.tables import CYCLIC_SHIFTS, SLOTS_PER_UNIT
from ..config import CellHint
from ..thresholds import BLIND_DMRS_LLR, BLIND_DMRS_SPAN
from ..types import FFT_SIZE, RATE, SLOT, Reals, Samples
from .dmrs_settings import likeliest_cell

# The baseband has a quarter of the rate in which a numerology counts.
_DECIMATION = 4
# A single tone's hops repeat after so many resource units.
_MOST_UNITS = 5
_MOST_SLOTS = 8
_MOST_CELLS = 3
# No share counts for more, since the channel is not quite flat.
_GREATEST_SHARE = 0.95


def samples_needed(onset: Footprint) -> int:
    """The time up to which `likely_cells` reads."""
    slots = _MOST_SLOTS if onset.tones > 1 else 16 * _MOST_UNITS
    return int(onset.start) + (slots + 4) * SLOT * 15000 // onset.spacing_hz


def spacings(residual: Residual, onset: Footprint) -> list[Footprint]:
    """A single tone at each spacing that its spectrum allows; or several tones as they are.

    The best 3.75 kHz of 15 holds 0.8 of a narrow tone, and 0.3 of a wide one or of noise.
    """
    if onset.tones > 1:
        return [onset]
    first, size = int(onset.start) + SLOT, 16 * SLOT
    power = _power(fft.fft(_tuned(residual, onset, first, first + size)))
    bin_hz = RATE / size
    near = np.arange(-15000 // bin_hz, 15000 // bin_hz + 1).astype(np.intp)
    found = []
    for spacing_hz in (3750, 15000):
        sums = np.convolve(power[near], np.ones(round(spacing_hz / bin_hz) + 1), "same")
        best = int(np.where(np.abs(near) * bin_hz <= 7500, sums, 0).argmax())
        end = onset.start + size * 15000 // spacing_hz
        centre_hz = onset.centre_hz + near[best] * bin_hz
        found.append(
            (float(sums[best]), Footprint(onset.start, end, centre_hz, 1, spacing_hz, onset.power))
        )
    (part, narrow), (whole, wide) = found
    return [narrow] * (part > 0.42 * whole) + [wide] * (part < 0.6 * whole)


def likely_cells(residual: Residual, onset: Footprint, hint: CellHint) -> list[Cell]:
    """Cells that would send the DMRS of the burst that begins about here, likeliest first."""
    shape = Grant(spacing_hz=onset.spacing_hz, tones=onset.tones)
    slot = shape.numerology.slot_samples // _DECIMATION
    samples = _tuned(residual, onset, int(onset.start) - 2 * slot, samples_needed(onset))
    if not samples.any():
        return []
    start, end = _edges(samples, onset, slot)
    if onset.tones == 1:
        units = min(max(round((end - start) / slot / 16), 1), _MOST_UNITS)
        readings = _single_tone(samples, shape, start, units)
    else:
        slots = min(max(round((end - start) / slot), shape.slots_per_unit), _MOST_SLOTS)
        readings = _several_tones(samples, shape, start, slots)
    scored = []
    for data_llr, llrs in readings:
        llr, cell = likeliest_cell(hint, shape, llrs)
        if llr + data_llr > BLIND_DMRS_LLR:
            scored.append((llr + data_llr, cell))
    scored.sort(key=lambda each: -each[0])
    close = (cell for llr, cell in scored if llr > scored[0][0] - BLIND_DMRS_SPAN)
    return list(dict.fromkeys(close))[:_MOST_CELLS]


def _tuned(residual: Residual, onset: Footprint, first: int, end: int) -> Samples:
    """With the burst's middle at 0 Hz, and the antennas combined for the most power in its band."""
    branches = residual.read_whitened(first, end)
    branches *= _oscillator(-onset.centre_hz, np.arange(end - first))
    if len(branches) > 1:
        seen = _in_band(branches, onset)[
            :, max(int(onset.start) - first, 0) : int(onset.end) - first
        ]
        branches = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1:].conj().T @ branches
    combined: Samples = branches[0] / (np.abs(branches).max() + np.float32(1e-30))
    return combined


def _oscillator(hz: float | Reals, times: NDArray[np.intp] | Reals) -> Samples:
    return np.asarray(np.exp(2j * np.pi / RATE * hz * times), np.complex64)


def _in_band(samples: Samples, onset: Footprint) -> Samples:
    size = fft.next_fast_len(samples.shape[-1])
    inside = np.abs(fft.fftfreq(size, 1 / RATE)) < (onset.tones + 0.3) * onset.spacing_hz / 2
    return np.asarray(fft.ifft(fft.fft(samples, size) * inside)[..., : samples.shape[-1]])


def _edges(samples: Samples, onset: Footprint, slot: int) -> tuple[int, int]:
    """Where the level steps up, near the onset, and where it steps down."""
    level = np.abs(_in_band(samples, onset))
    run = slot * SLOTS_PER_UNIT[onset.tones]
    means = np.convolve(level[: 4 * slot + run], np.full(run // 2, 2 / run), "valid")
    high = float(means[2 * slot :].max())
    low = min(float(level[:slot].mean()), high / 2)
    sums = np.cumsum(np.minimum(level, 1.5 * high) - (high + low) / 2)
    start = int(sums[: 5 * slot].argmin())
    # Another burst may follow, so the first lasting fall ends this one.
    after = sums[start:]
    fallen = np.maximum.accumulate(after) - after > (high - low) * max(run // 8, slot / 2)
    return start, start + int(after[: fallen.argmax() if fallen.any() else None].argmax())


def _share_llrs(shares: NDArray[np.float32], pilots: int) -> Reals:
    return np.asarray(-(pilots - 1) * np.log1p(-np.minimum(shares, _GREATEST_SHARE)), float)


def _power(values: Samples) -> NDArray[np.float32]:
    return np.asarray(values.real**2 + values.imag**2)


def _windows(samples: Samples, firsts: NDArray[np.intp], size: int) -> Samples:
    view = np.lib.stride_tricks.sliding_window_view(samples, size)
    return np.asarray(view[np.clip(firsts, 0, len(view) - 1)])


def _single_tone(
    samples: Samples, shape: Grant, start: int, units: int
) -> list[tuple[float, Reals]]:
    """Two readings, since sequences u and u XOR 1 differ only as half the slot rate makes them."""
    numerology = shape.numerology
    size, slot = numerology.fft_size // _DECIMATION, numerology.slot_samples // _DECIMATION
    first = start + numerology.symbol_starts[numerology.dmrs_symbol] // _DECIMATION
    timings = first + np.arange(-12, 13) * (size // 4)
    offsets_hz = np.array([-1, 0, 1]) * shape.spacing_hz / 3
    # Shape (offsets, timings, slots). A whole turn a slot is lost on the pilots anyway.
    windows = _windows(samples, timings[:, None] + slot * np.arange(16 * units), size)
    pilots = np.moveaxis(windows @ _oscillator(-offsets_hz, np.arange(size)[:, None]), -1, 0)
    references = _single_tone_references(shape.spacing_hz)

    def shares(values: Samples, unit: int, sequences: slice) -> NDArray[np.float32]:
        own = values[..., None, 16 * unit : 16 * unit + 16]
        spectra = fft.fft(own * references[sequences, 16 * unit : 16 * unit + 16], 64)
        return np.asarray(_power(spectra) / (16 * _power(own).sum(-1, keepdims=True) + 1e-30))

    opening = shares(pilots, 0, slice(0, None, 2))
    offset, timing, _, turn = np.unravel_index(opening.argmax(), opening.shape)
    each_unit = [shares(pilots[offset, timing], unit, slice(None)) for unit in range(units)]
    best = np.array(each_unit)[..., (turn + np.arange(-1, 2)) % 64].max(axis=-1)
    llrs = _share_llrs(best, 16)[:, None]
    # The level may have stayed up for another device's burst.
    weak = np.flatnonzero(llrs.max(axis=(1, 2)) < llrs[0].max() / 3)
    llrs = llrs[: weak[0] if len(weak) else None]
    searched = -math.log(opening.size / 64)
    return [(searched, llrs), (searched, llrs[..., np.arange(16) ^ 1])]


@lru_cache(maxsize=2)
def _single_tone_references(spacing_hz: int) -> Samples:
    """The conjugate pilots of each sequence, rotated halfway between BPSK's and QPSK's way."""
    shape, slots = Grant(spacing_hz=spacing_hz, tones=1), 16 * _MOST_UNITS
    rotation = np.exp(3j * np.pi / 8 * ((np.arange(slots) + shape.numerology.dmrs_symbol) % 2))
    sent = np.array([dmrs(shape, Cell(sequence), slots)[:, 0] for sequence in range(16)])
    return np.asarray((sent * rotation).conj(), np.complex64)


def _several_tones(
    samples: Samples, shape: Grant, start: int, slots: int
) -> list[tuple[float, Reals]]:
    """A reading for each of the best timings: the data's LLR, and each slot's of each sequence."""
    tones, numerology = shape.tones, shape.numerology
    useful = (numerology.symbol_starts / _DECIMATION + SLOT * np.arange(slots)[:, None]).ravel()
    references = _references(tones)
    # For a symbol either way. Three tones' sequences lie a quarter of a pre-DFT symbol apart.
    steps = max(4 * tones, 24)
    timings = start + np.arange(-steps - 3, steps + 4) * FFT_SIZE / steps
    # Each window opens within the prefix, and is turned to where the prefix ends.
    wanted = timings[:, None] + useful
    firsts = np.floor(wanted - 0.5).astype(np.intp)
    frequencies = 15000 * (np.arange(tones) - (tones - 1) / 2)
    late = _oscillator(frequencies, (wanted - firsts)[..., None])
    windows = _windows(samples, firsts, FFT_SIZE)
    # The outer tones alone show where a wide burst lies, so its centre is known least well.
    reach = 2 + tones // 6
    data, pilots = [], []
    for offset_hz in 2500.0 * np.arange(-reach, reach + 1):
        transform = _oscillator(-frequencies - offset_hz, np.arange(FFT_SIZE)[:, None])
        grid = (windows.reshape(-1, FFT_SIZE) @ transform).reshape(late.shape) * late
        grid = grid.reshape(len(timings), slots, -1, tones)
        data.append(_constellation_llrs(grid, numerology.dmrs_symbol))
        own = grid[:, :, numerology.dmrs_symbol]
        shares = _power(own @ references) / (tones * _power(own).sum(-1, keepdims=True) + 1e-30)
        pilots.append(shares)
    data_llrs, shares = np.array(data), np.array(pilots)
    totals = data_llrs + _share_llrs(shares.max(axis=-1), tones).sum(axis=-1)
    offsets = totals.argmax(axis=0)
    # The sum of three LLRs has a longer tail than one, by about the square of its size.
    searched = math.log(totals.size * 7 * slots) + 6
    peaks = np.argsort(-totals.max(axis=0))[: 2 * _MOST_CELLS]
    return [
        (
            float(data_llrs[offsets[peak], peak]) - searched,
            _share_llrs(shares[offsets[peak], peak], tones).reshape(
                slots, -1, sequence_count(tones)
            ),
        )
        for peak in peaks
    ]


def _constellation_llrs(grid: Samples, dmrs_symbol: int) -> Reals:
    """For each timing, how well the points' fourth powers add up, at any steady rotation."""
    points = fft.ifft(grid)
    points[:, :, dmrs_symbol] = 0
    powers = _power(points)
    squares = points * points
    fourths = (squares * squares / (powers + np.float32(1e-30))).sum(axis=-1).reshape(len(grid), -1)
    coherent = _power(fft.fft(fourths, 256)).max(axis=-1)
    return np.asarray(coherent / (np.square(powers).sum(axis=(1, 2, 3)) + 1e-30), float)


@lru_cache(maxsize=3)
def _references(tones: int) -> Samples:
    """The conjugate pilots, of shape (tones, cyclic shifts · sequences)."""
    shape, shifts = Grant(tones=tones), range(len(CYCLIC_SHIFTS.get(tones, (0,))))
    cells = (
        Cell(each, cyclic_shift=shift) for shift in shifts for each in range(sequence_count(tones))
    )
    return np.array([dmrs(shape, cell, 1)[0] for cell in cells]).conj().T
