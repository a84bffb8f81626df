# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's front end: from a recording to each watched carrier's baseband, free of LTE."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from . import extraction
from .baseband import FFT_SIZE, RATE, SLOT, Carrier, Reals, Samples, Segment, phasors, power
from .occupancy import active_prbs, empty_prbs
from .segmenter import MARGIN_SLOTS, Segmenter, Stretch
from .settings import PRB_BINS, PRB_HZ, SPACING_HZ, Place
from .spectrogram import BINS, Spectrogram, SpectrogramRecorder
from .symbol_timing import AlignedFft, Lock

# A PRB stays watched for 2 s, in which the longest 12-tone burst can hide that it is empty.
_WATCH_SLOTS = 4000
_MARGIN = MARGIN_SLOTS * SLOT


@dataclass
class _Watch:
    carrier: Carrier
    end: int
    last_seen_slot: int
    filter: extraction.Filter | None = None


class Canceller:
    """Finds LTE anew every 40 ms and keeps its empty bins; with no LTE, it only filters."""

    def __init__(self, place: Place, cancel: bool = True, spectrogram: bool = False) -> None:
        self._place = place
        self.cancel = cancel
        self._segmenter = Segmenter(place)
        self._fft = AlignedFft(place, self._segmenter.size, self._segmenter.offset_hz)
        self._margin = MARGIN_SLOTS * self._fft.slot
        self._columns = _columns_needed(place, self._fft.size)
        self._recorders: dict[int, SpectrogramRecorder] | None = {} if spectrogram else None
        self._watches: dict[int, _Watch] = {}
        self._ever_watched: set[int] = set()
        self._lte_found = False
        self._samples = self._origin = self._gaps = 0

    def feed(self, samples: Samples) -> Iterator[Segment]:
        self._samples += len(samples)
        for stretch in self._segmenter.feed(samples):
            yield from self._process(stretch)

    def gap(self) -> Iterator[Segment]:
        """Samples are missing here. What is fed next is locked on afresh."""
        self._gaps += 1
        return self.flush()

    def flush(self) -> Iterator[Segment]:
        """The stream has ended or broken."""
        for stretch in self._segmenter.flush():
            yield from self._process(stretch)
        yield from self._close(list(self._watches))
        self._origin = self._samples

    def summary(self) -> dict[str, Any]:
        watched = sorted(self._ever_watched) if self._place.lte_prbs else None
        return {"lte_found": self._lte_found, "watched_prbs": watched, "gaps": self._gaps}

    def spectrograms(self) -> list[Spectrogram]:
        return [recorder.result() for _, recorder in sorted((self._recorders or {}).items())]

    def _process(self, stretch: Stretch) -> Iterator[Segment]:
        span = self._margin, self._margin + stretch.count
        lock = self._fft.find(stretch.samples, *span)
        self._lte_found |= lock is not None
        cancelling = self.cancel and lock is not None
        known = self._place.known_prb
        grid = lock or Lock(0, 0.0, 0)
        starts = self._fft.starts(grid, *span)
        if not len(starts):
            return
        if cancelling or known is None:
            spectra = self._fft.transform(stretch.samples, starts, grid, self._columns)
        if known is None:
            choose = empty_prbs if lock else active_prbs
            seen = choose(spectra)
        yield from self._watch(seen if known is None else [known], stretch.first_slot)
        if self._recorders is not None:
            self._record(self._recorders, stretch, starts, grid, cancelling)
        for prb, watch in self._watches.items():
            if cancelling and grid.leaks_into(prb):
                segment = self._from_empty_bins(prb, stretch, starts, grid, spectra)
            else:
                segment = self._filtered(prb, stretch)
            if segment is not None:
                watch.end = segment.end
                yield segment

    def _watch(self, prbs: Iterable[int], slot: int) -> Iterator[Segment]:
        for prb in prbs:
            if prb not in self._watches:
                named = prb if self._place.lte_prbs else None
                centre_hz = self._place.centre_hz(prb)
                carrier = Carrier(named, centre_hz, self._origin, self._place.sample_rate)
                self._watches[prb] = _Watch(carrier, slot * SLOT, slot)
                self._ever_watched.add(prb)
            self._watches[prb].last_seen_slot = slot
        oldest = slot - _WATCH_SLOTS
        return self._close(
            [p for p, watch in self._watches.items() if watch.last_seen_slot < oldest]
        )

    def _close(self, prbs: list[int]) -> Iterator[Segment]:
        for prb in prbs:
            watch = self._watches.pop(prb)
            yield Segment(watch.carrier, watch.end, np.zeros(1, np.complex64), last=True)

    def _centre_hz(self, prb: int) -> float:
        """Within the stretches, which may have been shifted."""
        return self._place.centre_hz(prb) - self._place.offset_hz + self._segmenter.offset_hz

    def _times(self, stretch: Stretch, samples: NDArray[np.int64]) -> Reals:
        return stretch.first_slot * SLOT - _MARGIN + samples * (FFT_SIZE / self._fft.size)

    def _from_empty_bins(
        self, prb: int, stretch: Stretch, starts: NDArray[np.int64], lock: Lock, spectra: Samples
    ) -> Segment | None:
        watch, times = self._watches[prb], self._times(stretch, starts)
        count = math.ceil(times[-1]) + FFT_SIZE - watch.end
        if count <= 0:
            return None
        lowest = prb * PRB_BINS - self._columns.start
        bins = spectra[:, lowest : lowest + PRB_BINS].copy()
        self._fft.remove_dc(bins, prb, lock)
        kernels.remove_user_offsets(bins, spectra, lowest, self._fft.size)
        bins *= phasors(-self._centre_hz(prb) / RATE * times)[:, None]
        kept = kernels.unbroken(bins) & (times > watch.end - 1)
        windows = np.empty((np.count_nonzero(kept), 2))
        windows[:, 0] = times[kept]
        windows[:, 1] = (lock.cfo_hz + (SPACING_HZ - PRB_HZ) / 2) / RATE
        samples = extraction.from_bins(bins[kept], windows - (watch.end, 0), count)
        return Segment(watch.carrier, watch.end, samples, windows)

    def _filtered(self, prb: int, stretch: Stretch) -> Segment | None:
        watch, first = self._watches[prb], stretch.first_slot * SLOT - _MARGIN
        end = _MARGIN + math.ceil(stretch.count * FFT_SIZE / self._fft.size)
        if first + end <= watch.end:
            return None
        if watch.filter is None:
            centre_hz = self._centre_hz(prb)
            watch.filter = extraction.Filter(self._fft.rate, centre_hz, self._place.max_cfo_hz)
        samples = watch.filter(stretch.samples, first)
        return Segment(watch.carrier, watch.end, samples[watch.end - first : end])

    def _record(
        self,
        recorders: dict[int, SpectrogramRecorder],
        stretch: Stretch,
        starts: NDArray[np.int64],
        lock: Lock,
        cancelling: bool,
    ) -> None:
        """The ordinary spectrum's tapered window is two symbols long, so it spans their edges."""
        size = self._fft.size
        taper = np.hanning(2 * size) / np.sqrt(0.75) / size
        mixer = taper * phasors(-self._fft.lowest_hz(lock) / self._fft.rate * np.arange(2 * size))
        ordinary = kernels.spectra(stretch.samples, starts - size // 2, mixer, 0, 2 * size)[:, ::2]
        aligned = self._fft.transform(stretch.samples, starts, lock) if cancelling else ordinary
        samples = self._origin + self._times(stretch, starts) * (self._place.sample_rate / RATE)
        for prb, watch in self._watches.items():
            distances = np.arange(BINS) - (BINS - PRB_BINS) // 2
            if prb not in recorders:
                frequencies = watch.carrier.centre_hz + (distances - 5.5) * SPACING_HZ
                recorders[prb] = SpectrogramRecorder(watch.carrier.prb, frequencies)
            before, after = (
                power(spectra[:, (prb * PRB_BINS + distances) % size]).astype(float)
                / stretch.gain**2
                for spectra in (ordinary, aligned)
            )
            recorders[prb].add(samples, before, after)


def _columns_needed(place: Place, size: int) -> range:
    """Of LTE's FFT. A carrier given by its offset has LTE beside it as far as the FFT goes."""
    end = place.lte_prbs * PRB_BINS if place.lte_prbs else size
    if place.known_prb is None:
        return range(end)
    lowest, reach = place.known_prb * PRB_BINS, kernels.FAR_USERS
    return range(max(lowest - reach, 0), min(lowest + PRB_BINS + reach, end))
