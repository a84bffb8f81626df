# SPDX-License-Identifier: GPL-3.0-or-later
"""The NPUSCH format 1 signal (TS 36.211, 10.1.3 and 10.1.5)."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .codeword import encode
from .constellation import modulate
from .grant import Cell, Grant
from .numerology import SAMPLE_RATE, SYMBOLS_PER_SLOT
from .pauses import NprachResource, postponed, srs_symbols
from .reference_signal import dmrs


def resource_grid(coded_bits: NDArray[np.uint8], grant: Grant, cell: Cell) -> NDArray[np.complex64]:
    """Every symbol's allocated tones, shape (7 · slots, tones), before a single tone's rotation."""
    symbols = modulate(coded_bits, grant.bits_per_symbol).reshape(-1, 12, grant.tones)
    subframes = np.repeat(np.fft.fft(symbols, norm="ortho"), grant.identical_copies, axis=0)
    grid = np.empty((grant.slots, SYMBOLS_PER_SLOT, grant.tones), np.complex64)
    grid[:, grant.numerology.data_symbols] = subframes.reshape(grant.slots, -1, grant.tones)
    grid[:, grant.numerology.dmrs_symbol] = dmrs(grant, cell)
    return grid.reshape(-1, grant.tones)


def single_tone_rotation(grant: Grant, symbols: int) -> NDArray[np.complex64]:
    """exp(j(ρ·(q mod 2) + θ_q)) for a burst's first symbols: it keeps the tone's phase unbroken."""
    numerology = grant.numerology
    lengths = np.resize(np.add(numerology.prefixes, numerology.fft_size), symbols)
    elapsed = np.cumsum(lengths) - lengths[0]
    cycles = numerology.frequency_hz(grant.subcarrier) * elapsed / SAMPLE_RATE
    cycles += np.arange(symbols) % 2 / (4 * grant.bits_per_symbol)
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


class Burst:
    """One transmission, synthesised a few slots at a time, since it can last 47 s.

    The rate is 1.92 Msps times ``oversampling``. The carrier's centre is at 0 Hz, and each tone
    has amplitude 1. The samples begin in the grant's frame and slot.

    Args:
        nprach: The cell's resources, around which the burst is postponed.
        srs_config: LTE's srs-SubframeConfig, 0 to 14, if symbols are left silent for SRS.

    Attributes:
        grant: As it goes out.
        delay: The samples of silence with which it begins, if it is due during NPRACH.
        length: Of all its samples.
    """

    def __init__(
        self,
        payload: bytes,
        grant: Grant,
        cell: Cell,
        oversampling: int = 1,
        nprach: Sequence[NprachResource] = (),
        srs_config: int | None = None,
    ) -> None:
        delay, grant = postponed(grant, nprach)
        self.grant = grant
        self.coded_bits = encode(payload, grant, cell.cell_id)
        self.delay = delay * grant.numerology.slot_samples * oversampling
        self.length = self.delay + grant.samples * oversampling
        self._oversampling = oversampling
        grid = resource_grid(self.coded_bits, grant, cell)
        if grant.tones == 1:
            grid *= single_tone_rotation(grant, len(grid))[:, None]
        self._grid = grid.reshape(grant.slots, SYMBOLS_PER_SLOT, grant.tones)
        if srs_config is not None:
            self._grid[srs_symbols(grant, srs_config)] = 0

    def chunks(self) -> Iterator[NDArray[np.complex64]]:
        """The samples in order, at most 8 ms at a time but for the pauses."""
        numerology, scale = self.grant.numerology, self._oversampling
        longest_prefix = max(numerology.prefixes) * scale
        time = np.arange(-longest_prefix, numerology.fft_size * scale) / (SAMPLE_RATE * scale)
        subcarriers = self.grant.subcarrier + np.arange(self.grant.tones)
        frequencies = [numerology.frequency_hz(subcarrier) for subcarrier in subcarriers]
        tones = np.exp(2j * np.pi * np.outer(frequencies, time)).astype(np.complex64)

        step = 8 * 1920 // numerology.slot_samples
        pauses = {
            first: slots * numerology.slot_samples * scale for first, slots in self.grant.pauses
        } | {0: self.delay}
        cuts = sorted({*range(0, self.grant.slots, step), *pauses, self.grant.slots})
        for first, end in pairwise(cuts):
            if pause := pauses.get(first):
                yield np.zeros(pause, np.complex64)
            symbols = self._grid[first:end] @ tones
            slots = np.zeros((len(symbols), numerology.slot_samples * scale), np.complex64)
            for symbol, (start, prefix) in enumerate(
                zip(numerology.symbol_starts, numerology.prefixes, strict=True)
            ):
                span = slice((start - prefix) * scale, (start + numerology.fft_size) * scale)
                slots[:, span] = symbols[:, symbol, longest_prefix - prefix * scale :]
            yield slots.ravel()


def waveform(
    payload: bytes,
    grant: Grant,
    cell: Cell,
    oversampling: int = 1,
    nprach: Sequence[NprachResource] = (),
    srs_config: int | None = None,
) -> NDArray[np.complex64]:
    """A whole Burst as one array."""
    burst = Burst(payload, grant, cell, oversampling, nprach, srs_config)
    return np.concatenate(list(burst.chunks()))
