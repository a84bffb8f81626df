# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the DMRS of a strong burst from an unknown cell.

Each timing and frequency near the rise in power is tried. In Gaussian noise, N pilots of which one
gain explains a share s have the LLR −(N − 1)·ln(1 − s). Several tones' sequences pass for one
another at another timing, so the data must fit too: QPSK points have one fourth power.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..._kernels.lte import Footprint, Residual
from ...errors import InputError
from ...npusch import Cell, Grant, dmrs
from ...npusch.reference_signal import sequence_count
from ...npusch.tables import CYCLIC_SHIFTS
from ..config import CellHint
from ..thresholds import BLIND_DMRS_LLR, BLIND_DMRS_SPAN
from ..types import DECIMATION, FFT_SIZE, SLOT, Reals, Samples, slot_size
from .burst_shape import edges, oscillator, power, tuned
from .dmrs_settings import likeliest_cell

# A single tone's hops repeat after so many resource units.
_MOST_UNITS = 5
# Of several tones' DMRS, so many slots are read.
_MOST_SLOTS = 8
_MOST_CELLS = 3
# The logarithm of the independent timings and frequencies that are tried.
_SEARCHED = 8.0
# No share counts for more, since the channel is not quite flat.
_GREATEST_SHARE = 0.95


def samples_needed(onset: Footprint) -> int:
    """The time up to which `likely_cells` reads."""
    slots = _MOST_SLOTS if onset.tones > 1 else 16 * _MOST_UNITS
    return int(onset.start) + (slots + 4) * slot_size(onset.spacing_hz)


def likely_cells(residual: Residual, onset: Footprint, hint: CellHint) -> list[Cell]:
    """Cells that would send the DMRS of the burst that begins about here, likeliest first."""
    try:
        hint.cell(0).require_dmrs(onset.tones)
    except InputError:
        return []  # The user's base sequence or cyclic shift exists only for other tone counts.
    shape = Grant(spacing_hz=onset.spacing_hz, tones=onset.tones)
    slot = slot_size(onset.spacing_hz)
    first, last = int(onset.start) - 4 * slot, samples_needed(onset)
    samples = tuned(residual, onset, first, last)
    if onset.tones == 1:
        start, _ = edges(residual, onset, slot, int(onset.end) + slot)
        readings = _single_tone(samples, shape, start - first)
    else:
        start, end = edges(residual, onset, slot, last)
        slots = min(max(round((end - start) / slot), shape.slots_per_unit), _MOST_SLOTS)
        readings = _several_tones(samples, shape, start - first, slots)
    scored = []
    for data_llr, llrs in readings:
        llr, cell = likeliest_cell(hint, shape, llrs, data_llr)
        if llr > BLIND_DMRS_LLR + _SEARCHED:
            scored.append((llr, cell))
    scored.sort(key=lambda each: -each[0])
    close = (cell for llr, cell in scored if llr > scored[0][0] - BLIND_DMRS_SPAN)
    return list(dict.fromkeys(close))[:_MOST_CELLS]


def _share_llrs(shares: Reals, pilots: int) -> Reals:
    return np.asarray(-(pilots - 1) * np.log1p(-np.minimum(shares, _GREATEST_SHARE)), float)


def _windows(samples: Samples, firsts: NDArray[np.intp], size: int) -> Samples:
    view = np.lib.stride_tricks.sliding_window_view(samples, size)
    return np.asarray(view[np.clip(firsts, 0, len(view) - 1)])


def _single_tone(samples: Samples, shape: Grant, start: int) -> list[tuple[float, Reals]]:
    """Two readings, since sequences u and u XOR 1 differ only as half the slot rate makes them."""
    numerology = shape.numerology
    size, slot = numerology.fft_size // DECIMATION, slot_size(shape.spacing_hz)
    first = start + numerology.symbol_starts[numerology.dmrs_symbol] // DECIMATION
    # A slot and a half either way: a narrow band's level shows the start no better.
    timings = first + np.arange(-32, 33) * (size // 3)
    offsets_hz = np.array([-1, 0, 1]) * shape.spacing_hz / 3
    mixers = oscillator(-offsets_hz, np.arange(size, dtype=float)[:, None])
    references = _single_tone_references(shape.spacing_hz)

    def shares(values: Samples, unit: int, sequences: slice) -> Reals:
        own = values[..., None, 16 * unit : 16 * unit + 16]
        spectra = fft.fft(own * references[sequences, 16 * unit : 16 * unit + 16], 64)
        return np.asarray(power(spectra) / (16 * power(own).sum(-1, keepdims=True) + 1e-30))

    # Shape (offsets, timings, slots). A whole turn a slot is lost on the pilots anyway.
    first_unit = _windows(samples, timings[:, None] + slot * np.arange(16), size) @ mixers
    opening = shares(np.moveaxis(first_unit, -1, 0), 0, slice(0, None, 2))
    offset, timing, _, cfo_bin = np.unravel_index(opening.argmax(), opening.shape)
    windows = _windows(samples, timings[timing] + slot * np.arange(16 * _MOST_UNITS), size)
    pilots = windows @ mixers[:, offset]
    each_unit = [shares(pilots, unit, slice(None)) for unit in range(_MOST_UNITS)]
    best = np.array(each_unit)[..., (cfo_bin + np.arange(-1, 2)) % 64].max(axis=-1)
    llrs = _share_llrs(best, 16)[:, None]
    # The burst may have fewer units.
    weak = np.flatnonzero(llrs.max(axis=(1, 2)) < llrs[0].max() / 3)
    llrs = llrs[: weak[0] if len(weak) else None]
    return [(0.0, llrs), (0.0, llrs[..., np.arange(16) ^ 1])]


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
    useful = (numerology.symbol_starts / DECIMATION + SLOT * np.arange(slots)[:, None]).ravel()
    references = _references(tones)
    # For a symbol either way. Three tones' sequences lie a quarter of a pre-DFT symbol apart.
    steps = max(4 * tones, 24)
    timings = start + np.arange(-steps - 3, steps + 4) * FFT_SIZE / steps
    # Each window opens within the prefix, and is turned to where the prefix ends.
    wanted = timings[:, None] + useful
    firsts = np.floor(wanted - 0.5).astype(np.intp)
    frequencies = 15000 * (np.arange(tones) - (tones - 1) / 2)
    late = oscillator(frequencies, (wanted - firsts)[..., None])
    windows = _windows(samples, firsts, FFT_SIZE)
    data, pilots = [], []
    for offset_hz in (-3000.0, 0.0, 3000.0):
        transform = oscillator(-frequencies - offset_hz, np.arange(FFT_SIZE, dtype=float)[:, None])
        grid = (windows.reshape(-1, FFT_SIZE) @ transform).reshape(late.shape) * late
        grid = grid.reshape(len(timings), slots, -1, tones)
        data.append(_constellation_llrs(grid, numerology.dmrs_symbol))
        own = grid[:, :, numerology.dmrs_symbol]
        shares = power(own @ references) / (tones * power(own).sum(-1, keepdims=True) + 1e-30)
        pilots.append(shares)
    data_llrs, shares = np.array(data), np.array(pilots)
    totals = data_llrs + _share_llrs(shares.max(axis=-1), tones).sum(axis=-1)
    offsets = totals.argmax(axis=0)
    peaks = np.argsort(-totals.max(axis=0))[: 2 * _MOST_CELLS]
    return [
        (
            float(data_llrs[offsets[peak], peak]),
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
    powers = power(points)
    squares = points * points
    fourths = (squares * squares / (powers + np.float32(1e-30))).sum(axis=-1).reshape(len(grid), -1)
    coherent = power(fft.fft(fourths, 32 * grid.shape[1])).max(axis=-1)
    return np.asarray(coherent / (np.square(powers).sum(axis=(1, 2, 3)) + 1e-30), float)


@lru_cache(maxsize=3)
def _references(tones: int) -> Samples:
    """The conjugate pilots, of shape (tones, cyclic shifts · sequences)."""
    shape, shifts = Grant(tones=tones), range(len(CYCLIC_SHIFTS.get(tones, (0,))))
    cells = (
        Cell(each, cyclic_shift=shift) for shift in shifts for each in range(sequence_count(tones))
    )
    return np.array([dmrs(shape, cell, 1)[0] for cell in cells]).conj().T
