# SPDX-License-Identifier: GPL-3.0-or-later
"""Demodulates a piece of a burst over which timing and frequency hold still, and takes it away.

Where LTE was cancelled, the symbols come from the MMSE solution on the empty bins, which also
says how far each chip (a value before the DFT) can be trusted: LTE's prefix hides some of them.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from ..npusch import soft_bits
from . import channel
from .acquisition import Sync
from .allocation import dft, rotation
from .baseband import RATE, Baseband, Samples, power

Variances = NDArray[np.float32]

_MARGIN = 192
_LEAST_DOUBT = 0.01
# The share of white noise that the canceller's windows let through.
_WINDOW_SHARE = 14 / 15


class Piece:
    """So many slots from the one that ``sync`` describes, which is ``first_slot`` of its burst."""

    def __init__(self, baseband: Baseband, sync: Sync, first_slot: int, slots: int) -> None:
        self.sync = sync
        self.slots = slots
        self._shape = shape = sync.allocation
        self._baseband = baseband
        self._first = math.floor(sync.start) - _MARGIN
        self._end = self._first + slots * shape.slot_size + 2 * _MARGIN
        self._samples = baseband.read(self._first, self._end)
        self._pilots = shape.pilots(sync.frame_slot, first_slot, first_slot + slots)
        self._turn = rotation(sync.bits_per_symbol, slots) if shape.tones == 1 else None

    def tones(self, delay: float = 0.0) -> Samples:
        """By an ordinary FFT, shape (slots, 7, tones)."""
        return self._unturned(kernels.demodulate(self._samples, self._layout(delay)))

    def pilot_gains(self, tones: Samples) -> Samples:
        return tones[:, self._shape.pilot_symbol] * self._pilots.conj()

    def retune(self, gains: Samples, turns: float, samples: float) -> None:
        """Move frequency and timing, by at most so much, to fit these gains (slots, tones)."""
        shape = self._shape
        turn = channel.turn_a_slot(gains.sum(axis=1), turns)
        delay = 0.0
        if shape.tones > 1:
            steady = np.exp(-2j * np.pi * turn * np.arange(len(gains))).astype(np.complex64)
            delay = channel.delay(steady @ gains, samples)
        self.shift(delay, turn * RATE / shape.slot_size)

    def shift(self, delay: float, cfo_hz: float = 0.0) -> None:
        self.sync = replace(
            self.sync, start=self.sync.start + delay, cfo_hz=self.sync.cfo_hz + cfo_hz
        )

    def demodulate(self, rounds: int = 1) -> NDArray[np.float32]:
        """Soft bits (slots, bits a slot). More rounds feed decisions back to the empty bins."""
        shape, sync = self._shape, self.sync
        windows = self._baseband.windows(self._first, self._end)
        if windows is None:
            tones = self.tones()
            gains, noise = channel.smooth(self.pilot_gains(tones))
            chips, variance = _equalised(tones[:, shape.data_symbols], gains, noise)
            return self._soft(chips, variance)

        mean = np.zeros((self.slots, 7, shape.tones), np.complex64)
        doubt = np.full(mean.shape, sync.signal, np.float32)
        # An ordinary FFT counts as noise what the equaliser undoes.
        noise = max(sync.noise / (1 + min(sync.signal / sync.noise / 4, 2)), sync.signal / 300)
        pilot_chips = self._pilots @ dft(shape.tones).conj()
        for remaining in reversed(range(rounds)):
            seen, spread = self._from_empty_bins(windows, mean, doubt, noise)
            # Hidden chips are drawn towards what is expected, lest their noise spread to the rest.
            trust = np.minimum(np.float32(2 * np.median(spread)) / spread, 1)
            own = np.s_[:, shape.pilot_symbol]
            flat = np.vdot(pilot_chips * trust[own], seen[own]) / np.sum(
                power(pilot_chips) * trust[own]
            )
            expected = flat * pilot_chips
            filled = expected + trust[own] * (seen[own] - expected)
            gains, error = channel.smooth((filled @ dft(shape.tones)) * self._pilots.conj())
            usual = np.mean(trust[own] ** 2 * spread[own])
            data = np.s_[:, shape.data_symbols]
            chips, variance = _equalised(
                (seen[data] * trust[data]) @ dft(shape.tones), gains, error
            )
            chips, variance = chips / trust[data], variance * spread[data] / usual
            if remaining:
                noise = max(float(noise * error / usual), sync.signal / 300)
                believed, unsure = _feedback(chips, variance, sync.bits_per_symbol)
                level = power(gains).mean(axis=1)[:, None, None] + np.float32(sync.signal / 1000)
                mean[data], mean[own] = believed, pilot_chips
                mean = ((mean @ dft(shape.tones)) * gains[:, None]) @ dft(shape.tones).conj()
                doubt[data], doubt[own] = level * unsure, level[:, 0] * _LEAST_DOUBT
        return self._soft(chips, variance)

    def subtract(self, grid: Samples) -> tuple[float, float]:
        """Take these known symbols (slots, 7, tones) out of the baseband.

        Returns the power of a tone, and that of what is left there.
        """
        shape = self._shape
        tones = self.tones()
        weights = grid.conj() / power(grid).sum(axis=1, keepdims=True)
        gains = (tones * weights).sum(axis=1)
        if self._turn is not None:
            self.shift(shape.fft_size * _lateness(tones * self._turn, grid * self._turn, gains))
        self.retune(gains, 0.5 / self.slots, 1.0)
        gains, _ = channel.smooth((self.tones() * weights).sum(axis=1))

        windows = self._baseband.windows(self._first, self._end)
        replica = self._replica(grid * gains[:, None], windows)
        if windows is not None:
            # An ordinary FFT reads the canceller's output low and distorted: correct for that.
            read = self._unturned(kernels.demodulate(replica, self._layout()))
            gains, _ = channel.smooth(gains + ((self.tones() - read) * weights).sum(axis=1) / 0.88)
            replica = self._replica(grid * gains[:, None], windows)
        self._samples -= replica
        for segment, inside, outside in self._baseband.overlaps(self._first, self._end):
            segment.samples[inside] -= replica[outside]
        left = float(power(self.tones()).mean())
        if windows is not None:
            left /= _WINDOW_SHARE**2
        elif shape.tones == 1:
            left *= 1.03 if shape.narrow else 1.07
        return float(power(gains).mean()), left

    def _layout(self, delay: float = 0.0) -> object:
        start = self.sync.start + delay - self._first
        return self._shape.layout(start, self.slots, self.sync.cfo_hz)

    def _unturned(self, values: Samples) -> Samples:
        values = values.reshape(self.slots, 7, self._shape.tones)
        return values if self._turn is None else values * self._turn.conj()

    def _turned(self, values: Samples) -> Samples:
        return (values if self._turn is None else values * self._turn).reshape(7 * self.slots, -1)

    def _soft(self, chips: Samples, variance: Variances) -> NDArray[np.float32]:
        return soft_bits(chips, variance, self.sync.bits_per_symbol).reshape(self.slots, -1)

    def _filtered_spans(self) -> list[slice]:
        overlaps = self._baseband.overlaps(self._first, self._end)
        return [s for segment, _, s in overlaps if segment.windows is None and not segment.last]

    def _from_empty_bins(
        self, windows: NDArray[np.float64], mean: Samples, doubt: Variances, noise: float
    ) -> tuple[Samples, Variances]:
        """Each chip as the channel left it, and that estimate's variance."""
        shape = self._shape
        bin_noise = noise * shape.fft_size / 32
        prior = self._turned(mean), doubt.reshape(7 * self.slots, -1)
        seen, spread = kernels.equalise(
            self._samples, windows, self._layout(), *prior, self.sync.signal, bin_noise
        )
        seen, spread = self._unturned(seen), spread.reshape(mean.shape)
        # LTE may come and go within the piece.
        for span in self._filtered_spans():
            times = _MARGIN + (np.arange(7 * self.slots) + 0.5) * shape.slot_size / 7
            plain = ((times >= span.start) & (times < span.stop)).reshape(self.slots, 7)
            seen[plain], spread[plain] = self.tones()[plain] @ dft(shape.tones).conj(), noise
        return seen, spread

    def _replica(self, tones: Samples, windows: NDArray[np.float64] | None) -> Samples:
        arguments = self._layout(), self._turned(tones), len(self._samples)
        if windows is None:
            return kernels.modulate(*arguments)
        replica = kernels.modulate_through(windows, *arguments)
        for span in self._filtered_spans():
            replica[span] = kernels.modulate(*arguments)[span]
        return replica


def _equalised(tones: Samples, gains: Samples, noise: float) -> tuple[Samples, Variances]:
    """Unbiased MMSE chips of unit power from tones (slots, symbols, tones), and their variance."""
    strength = power(gains)
    noise = max(noise, float(strength.mean()) * 1e-4, 1e-30)
    scale = 1 / (strength + np.float32(noise))
    bias = np.maximum((strength * scale).mean(axis=1), 1e-6)[:, None]
    chips = tones * (gains.conj() * scale / bias)[:, None]
    if tones.shape[2] > 1:
        chips = chips @ dft(tones.shape[2]).conj()
    return chips, (noise * scale.mean(axis=1)[:, None] / bias)[:, None]


def _feedback(chips: Samples, variance: Variances, bits: int) -> tuple[Samples, Variances]:
    """Expectation propagation: what the constellation says of each chip, less the estimate."""
    levels = np.tanh(soft_bits(chips, variance, bits) / 2) * np.float32(0.5**0.5)
    decided = levels.view(np.complex64) if bits == 2 else levels * np.complex64(1 + 1j)
    unsure = np.maximum(1 - power(decided), _LEAST_DOUBT * np.minimum(variance, 1))
    share = np.minimum(unsure / variance, 0.5)
    return (decided - share * chips) / (1 - share), np.maximum(unsure / (1 - share), _LEAST_DOUBT)


def _lateness(seen: Samples, sent: Samples, gains: Samples) -> float:
    """How late a single tone is, in symbols: each value then holds some of the one before."""
    steady, _ = channel.smooth(gains)
    expected = (sent * steady[:, None]).ravel()
    slope = expected[:-2] - expected[2:]
    error = np.vdot(slope, (seen.ravel() - expected)[1:-1]).real
    return float(np.clip(2 * error / (np.vdot(slope, slope).real + 1e-30), -0.2, 0.2))
