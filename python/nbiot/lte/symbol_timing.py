# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds LTE's symbols from their cyclic prefix, and takes the FFT that is aligned to them."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from .baseband import Reals, Samples, phasors, power
from .settings import PRB_BINS, PRB_HZ, SPACING_HZ, Place

# In FFT lengths: where each prefix of a slot ends, and the shorter prefix.
_PREFIX_ENDS = (10 + 137 * np.arange(7)) / 128
_PREFIX = 9 / 128
_EXCERPT_SLOTS = 8
_WEAKEST_CORRELATION = 0.2
# NB-IoT's symbol edges splash past the notch, and correlate by about this share of its power.
_SPLATTER = 0.03
_TIMING_SYMBOLS = 21
_TIMING_STEPS = 8
_TIMING_LIFE = 4
# What an ordinary receiver sees of the next PRB.
_LEAKAGE = 0.02


@dataclass(frozen=True)
class Lock:
    """LTE's timing and frequency.

    Attributes:
        slot_start: The sample at which some slot begins.
        cfo_hz: The subcarriers' distance from their nominal place.
        advance: How many samples before the prefix ends each FFT window opens.
        harmless: The PRBs into which LTE leaks far less than there is noise.
    """

    slot_start: int
    cfo_hz: float
    advance: int
    harmless: frozenset[int] = frozenset()

    def leaks_into(self, prb: int) -> bool:
        return prb not in self.harmless


class AlignedFft:
    """LTE's FFT at ``size`` × 15 kHz. Column 0 of its output is the band's lowest subcarrier."""

    def __init__(self, place: Place, size: int, offset_hz: float) -> None:
        self.size = size
        self.slot = size * 15 // 2
        self.rate = size * SPACING_HZ
        self._place = place
        self._offset_hz = offset_hz
        self._prefix = round(size * _PREFIX)
        self._prefix_ends = np.rint(size * _PREFIX_ENDS).astype(int)
        self._advances = np.unique(np.rint(np.linspace(0, self._prefix, _TIMING_STEPS)).astype(int))
        self._reach_hz = 0.75 * PRB_HZ + place.max_cfo_hz
        apart = np.abs(np.arange(1 - place.width, place.width))
        self._leakage = (apart > 0) * _LEAKAGE / (3 * apart**2 - 2)
        self._timed, self._age = Lock(0, 0.0, 0), _TIMING_LIFE

    def lowest_hz(self, lock: Lock) -> float:
        return self._offset_hz + lock.cfo_hz + (SPACING_HZ - self._place.width * PRB_HZ) / 2

    def starts(self, lock: Lock, first: float, end: float) -> NDArray[np.int64]:
        """The windows that open in this span."""
        origin = lock.slot_start - lock.advance
        earliest = int(first - (first - origin) % self.slot) - self.slot
        starts = np.arange(earliest, end, self.slot, np.int64)[:, None] + self._prefix_ends
        return starts[(starts >= first) & (starts < end)]

    def transform(
        self, samples: Samples, starts: NDArray[np.int64], lock: Lock, columns: range | None = None
    ) -> Samples:
        columns = columns or range(self.size)
        return kernels.spectra(samples, starts, self._mixer(lock), columns.start, columns.stop)

    def remove_dc(self, bins: Samples, prb: int, lock: Lock) -> None:
        """Take from a PRB's bins the pattern that a constant leaves in every window."""
        kernels.remove_constant(bins, self.lowest_hz(lock) / SPACING_HZ + prb * PRB_BINS, self.size)

    def find(self, samples: Samples, first: int, end: int) -> Lock | None:
        """Look for LTE in this span of the samples, which must run on for two slots either side."""
        slots = min(_EXCERPT_SLOTS // (1 + (self.size > 512)), -(-(end - first) // self.slot))
        first = self._loudest(samples, first, end, slots)
        excerpt = samples[first : first + slots * self.slot + self.size]
        lock = self._from_prefix(excerpt)
        if lock is None or (lock := self._without_nbiot(excerpt, lock)) is None:
            return None
        lock = replace(lock, slot_start=first + lock.slot_start)
        starts = self.starts(lock, first, min(end, first + slots * self.slot))
        return self._refine(samples, starts, lock) if len(starts) else None

    def _mixer(self, lock: Lock) -> Samples:
        return _mixer(self.lowest_hz(lock) / self.rate, self.size)

    def _loudest(self, samples: Samples, first: int, end: int, slots: int) -> int:
        """Where to take the excerpt: in the middle, unless LTE is much louder elsewhere."""
        count = max(slots, (end - first) // self.slot)
        sparse = samples[first : first + count * self.slot].reshape(count, -1)[
            :, :: self.slot // 60
        ]
        loudness = np.convolve(power(sparse).sum(axis=1), np.ones(slots), "valid")
        loudness[len(loudness) // 2] *= 1.5
        return first + int(loudness.argmax()) * self.slot

    def _from_prefix(self, excerpt: Samples, weakest: float = _WEAKEST_CORRELATION) -> Lock | None:
        """The half-subcarrier shift makes each prefix the negative of its symbol's tail."""
        start, correlation, level = kernels.find_prefixes(
            excerpt, self.size, self._prefix, self._prefix_ends.tolist()
        )
        count = 7 * self._prefix * (len(excerpt) - self.size) // self.slot
        if not abs(correlation) > max(weakest, 4.5 / count**0.5) * level:
            return None
        turns = cmath.phase(-correlation) / math.tau - self._offset_hz / SPACING_HZ
        return Lock(start, (turns - round(turns)) * SPACING_HZ, self._prefix // 2)

    def _without_nbiot(self, excerpt: Samples, lock: Lock) -> Lock | None:
        """NB-IoT has a prefix too. If it is loud, look again with it notched out."""
        starts = np.arange(0, len(excerpt) - self.size, 2 * self.size)
        spectrum, totals = kernels.powers(excerpt, starts, _mixer(0.0, self.size))
        centres_hz, near = self._carriers
        shares = spectrum[near].sum(axis=1)
        loudest = int(shares.argmax())
        share = shares[loudest] / (totals.sum() + 1e-30)
        if share < 0.15:
            return lock
        if share > 0.9:
            return None
        low, high = ((centres_hz[loudest] + side * self._reach_hz) / self.rate for side in (-1, 1))
        weakest = _WEAKEST_CORRELATION + _SPLATTER * share / (1 - share)
        return self._from_prefix(kernels.remove_band(excerpt, low, high), weakest)

    @cached_property
    def _carriers(self) -> tuple[Reals, NDArray[np.int64]]:
        """Where NB-IoT may be centred, and the bins that it then reaches."""
        known = self._place.known_prb
        prbs = np.arange(self._place.width) if known is None else np.array([known])
        centres_hz = self._offset_hz + (prbs + 0.5 - self._place.width / 2) * PRB_HZ
        reach = round(self._reach_hz / SPACING_HZ)
        near = np.rint(centres_hz / SPACING_HZ).astype(int)[:, None] + np.arange(-reach, reach + 1)
        return centres_hz, near % self.size

    def _refine(self, samples: Samples, starts: NDArray[np.int64], lock: Lock) -> Lock:
        """Settle the frequency, and where the windows open."""
        sums, totals = kernels.powers(samples, starts, self._mixer(lock))
        means = sums / len(starts)
        levels = np.log(means + 1e-30)
        shift = self._whole_bins_off(levels, lock.cfo_hz)
        harmless = self._harmless(np.roll(means, -shift))
        lock = replace(lock, cfo_hz=lock.cfo_hz + shift * SPACING_HZ, harmless=harmless)
        # While the prefixes stay where they were, so does the best place for the windows.
        moved = (lock.slot_start - self._timed.slot_start + 1) % self.slot
        self._age += 1
        if self._age < _TIMING_LIFE and moved <= 2:
            return replace(lock, advance=self._timed.advance)

        prb = self._place.known_prb
        if prb is None:
            band = np.roll(levels, -shift)[: self._place.width * PRB_BINS]
            prb = int(band.reshape(-1, PRB_BINS).mean(axis=1).argmin())
        loudest = starts[np.argsort(totals)[-_TIMING_SYMBOLS:]]
        advance = self._best_advance(samples, loudest + lock.advance, lock, prb)
        self._timed, self._age = replace(lock, advance=advance), 0
        return self._timed

    def _best_advance(self, samples: Samples, ends: NDArray[np.int64], lock: Lock, prb: int) -> int:
        """The middle of those that leave the least in this PRB, for prefixes that end here."""
        advances = self._advances
        starts = (ends - advances[:, None]).ravel()
        bins = self.transform(samples, starts, lock, range(prb * PRB_BINS, (prb + 1) * PRB_BINS))
        self.remove_dc(bins, prb, lock)
        # Logarithms, so that neither NB-IoT's own tones nor one bad symbol decides.
        cost: Reals = np.log(power(bins) + 1e-30).reshape(len(advances), -1).mean(axis=1)
        weights = np.exp(8 * (cost.min() - cost))
        return round(weights @ advances / weights.sum())

    def _harmless(self, powers: Reals) -> frozenset[int]:
        """Cancelling has its price: the prefixes are lost. The guard band shows the noise."""
        used = self._place.width * PRB_BINS
        if not self._place.lte_prbs or self.size < used + PRB_BINS:
            return frozenset()
        # The lower quartile, since other carriers may lie there too.
        noise = np.sort(powers[used:])[(self.size - used) // 4]
        levels = powers[:used].reshape(-1, PRB_BINS).mean(axis=1) - noise
        leakage = np.convolve(levels, self._leakage, "valid")
        return frozenset(np.flatnonzero(leakage < noise / 5).tolist())

    def _whole_bins_off(self, levels: Reals, cfo_hz: float) -> int:
        """The prefix gives the frequency within a subcarrier. PRB edges give the rest."""
        shifts = np.arange(-4, 5)
        possible = np.abs(cfo_hz + shifts * SPACING_HZ) <= self._place.max_cfo_hz + 1000
        shifts = shifts[possible | (shifts == 0)]
        edges = shifts[:, None] + PRB_BINS * np.arange(self._place.width + 1)
        steps = np.square(levels[edges % self.size] - levels[(edges - 1) % self.size])
        return int(shifts[steps.sum(axis=1).argmax()])


@lru_cache(maxsize=4)
def _mixer(frequency: float, size: int) -> Samples:
    return phasors(-frequency * np.arange(size)) * np.float32(1 / size)
