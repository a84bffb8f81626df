# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps the stretch of the input in which a burst is likeliest."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ....lte.types import FFT_SIZE, RATE, PrbSignal, Reals, Samples

_BLOCK_SECONDS = 0.04
# An excerpt holds at most so many blocks, and so many samples of all antennas: 40 MiB.
_MOST_BLOCKS, _MOST_SAMPLES = 32, 5 << 20
# Blocks are shortened if fewer would fit.
_FEWEST_BLOCKS = 4
# The latest blocks wait to be judged, since the front end gives their carriers up to five late.
_FEWEST_WAITING = 8
# Noise reaches neither measure's `_NOISE` · `_STRONGER`. A later block must be so much stronger,
# so that a long burst is kept from its start.
_NOISE, _STRONGER = 2.0, 2.0
_SPECTRA_A_BLOCK = 32
_ROWS_AVERAGED = 30


class Excerpt(NamedTuple):
    """Samples of shape (antennas, n), of which the first is the input's sample ``start``."""

    samples: Samples
    start: int


class _Block(NamedTuple):
    """`rise` is the largest ratio of a bin's power to that in the block before."""

    samples: Samples
    number: int
    rise: float


def _bins_of_about_15_khz(sample_rate: float) -> int:
    return 1 << round(math.log2(sample_rate / 15e3 + 1))


class ExcerptKeeper:
    """The excerpt begins a block before the strongest burst on a watched carrier.

    If none shows there, the settings may be at fault, and the input's steepest rise in power stands
    in. How the input is cut changes nothing. It is fed from one thread.

    Args:
        needed: Once this returns False, everything is let go.
    """

    def __init__(self, sample_rate: float, antennas: int, needed: Callable[[], bool]) -> None:
        self._needed = needed
        whole = max(round(_BLOCK_SECONDS * sample_rate), _SPECTRA_A_BLOCK)
        self._size = min(whole, _MOST_SAMPLES // (_FEWEST_BLOCKS * antennas))
        # Shortened blocks would be gone before the front end has given their carriers.
        self._heeds_carriers = self._size == whole
        self._length = min(_MOST_SAMPLES // (self._size * antennas), _MOST_BLOCKS)
        self._bins = min(_bins_of_about_15_khz(sample_rate), self._size // _SPECTRA_A_BLOCK)
        self._latest: deque[_Block] = deque(maxlen=max(self._length, _FEWEST_WAITING))
        self._kept: list[_Block] = []
        self._kept_level = self._kept_rise = _NOISE
        self._levels: dict[int, float] = {}
        self._spectrum: Reals | None = None
        self._filling = np.empty((antennas, self._size), np.complex64)
        self._filled = self._blocks = 0

    def see_carriers(self, signals: Iterable[PrbSignal]) -> None:
        """Those that the front end made of the samples that are added next."""
        for signal in signals if self._heeds_carriers and self._needed() else ():
            rows = signal.samples.shape[1] // (_ROWS_AVERAGED * FFT_SIZE)
            noise = float(signal.noise[0, 0].real)
            if not (rows and noise > 0):
                continue
            cut = signal.samples[0, : rows * _ROWS_AVERAGED * FFT_SIZE]
            bins = np.fft.fft(cut.reshape(rows, _ROWS_AVERAGED, FFT_SIZE), norm="forward")
            levels = (bins.real**2 + bins.imag**2).mean(axis=1).max(axis=1) / noise
            times = signal.start + np.arange(rows) * _ROWS_AVERAGED * FFT_SIZE
            samples = signal.carrier.origin + times * signal.carrier.sample_rate / RATE
            for index, level in zip((samples // self._size).astype(int), levels, strict=True):
                self._levels[index] = max(self._levels.get(index, 0.0), level)

    def add(self, samples: Samples) -> None:
        if not self._needed():
            self._latest.clear()
            self._kept = []
            return
        rows = np.atleast_2d(samples)
        while taken := min(rows.shape[1], self._size - self._filled):
            self._filling[:, self._filled : self._filled + taken] = rows[:, :taken]
            rows, self._filled = rows[:, taken:], self._filled + taken
            if self._filled == self._size:
                self._end_block()

    def excerpt(self) -> Excerpt:
        """Once the input has ended. The keeper is then empty."""
        last = [*self._latest, _Block(self._filling[:, : self._filled], self._blocks, 0.0)]
        kept, self._kept = self._kept or last[: self._length], []
        for at, block in enumerate(last):
            if self._is_best(block):
                kept = last[max(min(at - 1, len(last) - self._length), 0) :][: self._length]
        self._latest.clear()
        samples = np.concatenate([block.samples for block in kept], axis=1)
        return Excerpt(samples, kept[0].number * self._size)

    def _end_block(self) -> None:
        if len(self._latest) == self._latest.maxlen:
            self._judge()
        self._latest.append(_Block(self._filling, self._blocks, self._rise()))
        self._filling, self._filled = np.empty_like(self._filling), 0
        self._blocks += 1

    def _judge(self) -> None:
        """The second of the latest blocks, before the first is dropped."""
        first, second, *_ = self._latest
        if not self._kept:
            self._is_best(first)
        if self._is_best(second) or not self._kept:
            self._kept = list(self._latest)[: self._length]
        self._levels = {
            index: each for index, each in self._levels.items() if index > second.number
        }

    def _is_best(self, block: _Block) -> bool:
        """So far. It is then the one to beat."""
        if (level := self._levels.get(block.number, 0.0)) > _STRONGER * self._kept_level:
            self._kept_level, self._kept_rise = level, math.inf
            return True
        if block.rise > _STRONGER * self._kept_rise:
            self._kept_rise = block.rise
            return True
        return False

    def _rise(self) -> float:
        stride = self._size // _SPECTRA_A_BLOCK
        rows = self._filling[0, : stride * _SPECTRA_A_BLOCK].reshape(-1, stride)[:, : self._bins]
        bins = np.fft.fft(rows.astype(np.complex128))
        before, self._spectrum = self._spectrum, (bins.real**2 + bins.imag**2).mean(axis=0)
        if before is None:
            return 0.0
        # A simulated recording may be silent between its bursts.
        return float(np.max(self._spectrum / (before + 1e-6 * self._spectrum.max() + 1e-300)))
