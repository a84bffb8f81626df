# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a burst from a supposed start, piece by piece, through drift and pauses."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .acquisition import Sync
from .baseband import Baseband, Reals, Samples, power
from .demodulation import Piece

_SHORTEST_PIECE = 32
# A piece is long enough for its pilots to add up to this signal-to-noise ratio.
_PILOT_ENERGY = 25.0
_PAUSE_SPACING = 256 * 480


def presence(sync: Sync, tones: Samples, gains: Samples) -> Reals:
    """For each slot, the log-likelihood ratio of the burst being there; no slot counts for much.

    ``tones`` has shape (slots, 7, tones), and ``gains`` are those of its pilots.
    """
    count = sync.allocation.tones
    snr = sync.signal / sync.noise
    # A strong burst is taken to be there until it has faded far.
    snr = min(snr, max(snr / 8, 1.0))
    noise = max(sync.noise, snr * sync.noise / 6)
    snr *= sync.noise / noise

    means = gains.sum(axis=1) / count
    half = min(max(round(6 / (count * snr)), 2), 64)
    others = np.convolve(means, np.ones(2 * half + 1, np.complex64))[half:-half] - means
    in_phase = (means * others.conj()).real / (np.abs(others) + 1e-30)
    pilots = count * (2 * (snr / noise) ** 0.5 * in_phase - snr)
    energy = power(tones).sum(axis=(1, 2)) * (snr / (1 + snr) / noise) - 7 * count * math.log1p(snr)
    # Other signals have energy too, so it counts more against than for.
    return np.clip(pilots, -6, 3) + np.clip(energy, -6, 1.0 if count == 1 else 3.0)


@dataclass
class _Step:
    sync: Sync
    presence: Reals
    soft: dict[int, NDArray[np.float32]] = field(default_factory=dict)


class Track:
    """A burst whose first slot is the one that ``sync`` describes."""

    def __init__(self, baseband: Baseband, sync: Sync) -> None:
        self.sync = sync
        self.shape = shape = sync.allocation
        self._baseband = baseband
        needed = _PILOT_ENERGY * sync.noise / (sync.signal * shape.tones)
        slots = max(2 ** math.ceil(math.log2(max(needed, 1))), _SHORTEST_PIECE)
        self.piece_slots = min(slots, _PAUSE_SPACING // shape.slot_size)
        self._steps: list[_Step] = []

    def presence(self, slots: int) -> Reals:
        """Of the first slots; see `presence`."""
        pieces = -(-slots // self.piece_slots)
        self._walk(pieces)
        return np.concatenate([step.presence for step in self._steps[:pieces]])[:slots]

    def soft_bits(self, slots: int, rounds: int = 1) -> NDArray[np.float32]:
        """Of the first slots, as if the burst ended there. Shape (slots, bits a slot)."""
        parts = []
        for index, count in self._pieces(slots):
            known = self._steps[index].soft
            if count not in known or rounds > 1:
                piece = self._piece(index, count)
                if index == 0:
                    gains = piece.pilot_gains(piece.tones())
                    self._retune(piece, gains, min(count, self.sync.slots))
                known[count] = piece.demodulate(rounds)
            parts.append(known[count])
        return np.concatenate(parts)

    def subtract(self, grid: Samples) -> tuple[Sync, float]:
        """Take the decoded burst's symbols (slots, 7, tones) out of the baseband.

        Returns the estimates that they give, and the time at which the burst ends.
        """
        fits = []
        for index, count in self._pieces(len(grid)):
            piece = self._piece(index, count)
            signal, noise = piece.subtract(grid[index * self.piece_slots :][:count])
            fits.append((count, signal, noise, piece.sync.cfo_hz, piece.sync.start))
        counts, signals, noises, cfos, starts = np.array(fits).T
        shares = counts / counts.sum()
        sync = replace(
            self.sync,
            start=starts[0],
            cfo_hz=shares @ cfos,
            signal=shares @ signals,
            noise=shares @ noises,
        )
        return sync, starts[-1] + counts[-1] * self.shape.slot_size

    def cancelled(self, slots: int) -> bool:
        """Whether LTE was cancelled during the first slots."""
        first = math.floor(self.sync.start)
        return self._baseband.windows(first, first + self.shape.duration(slots)) is not None

    def pilot_gains(self, slots: int) -> list[Samples]:
        """Those of each piece of the first slots."""
        pieces = (self._piece(index, count) for index, count in self._pieces(slots))
        return [piece.pilot_gains(piece.tones()) for piece in pieces]

    def _pieces(self, slots: int) -> list[tuple[int, int]]:
        firsts = range(0, slots, self.piece_slots)
        self._walk(len(firsts))
        return [(i, min(self.piece_slots, slots - first)) for i, first in enumerate(firsts)]

    def _piece(self, index: int, slots: int) -> Piece:
        return Piece(self._baseband, self._steps[index].sync, index * self.piece_slots, slots)

    def _retune(self, piece: Piece, gains: Samples, rested_on: int) -> None:
        piece.retune(gains, 0.5 / rested_on, 12 / self.shape.tones)

    def _walk(self, pieces: int) -> None:
        while (index := len(self._steps)) < pieces:
            first, sync = index * self.piece_slots, self.sync
            if index:
                sync = self._steps[-1].sync
                elapsed = self.shape.slot_start(first) - self.shape.slot_start(
                    first - self.piece_slots
                )
                sync = replace(sync, start=sync.start + elapsed)
            piece = Piece(self._baseband, sync, first, self.piece_slots)
            tones = piece.tones()
            gains = piece.pilot_gains(tones)
            there = presence(sync, tones, gains)
            present = int(np.cumsum(there).argmax()) + 1
            if present > self.piece_slots // 2 and (index or present > sync.slots):
                self._follow(piece, tones[:present], gains[:present], first == 0)
            self._steps.append(_Step(piece.sync, there))

    def _follow(self, piece: Piece, tones: Samples, gains: Samples, opening: bool) -> None:
        """Correct a prediction by part of its error, so that noise moves it little."""
        predicted = piece.sync
        self._retune(piece, gains, self.sync.slots if opening else self.piece_slots)
        delay, cfo_hz = piece.sync.start - predicted.start, piece.sync.cfo_hz - predicted.cfo_hz
        piece.sync = predicted
        snr = predicted.signal / predicted.noise
        if self.shape.tones == 1:
            # Early and late: off the symbols' edges, a random signal loses 2 % for each 1 %.
            nudge = self.shape.fft_size / 6
            early, late = (power(piece.tones(n)[: len(tones)]).mean() for n in (-nudge, nudge))
            delay = float(np.clip((late - early) / (2.7 * predicted.signal), -0.2, 0.2))
            delay *= self.shape.fft_size * snr / (snr + 2)
        piece.shift(0.7 * delay, cfo_hz if opening else 0.7 * cfo_hz)
