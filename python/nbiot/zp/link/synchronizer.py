# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream to aligned frames.

A frame is looked for right after the last one, by LTE's training and failing that by NB-IoT's
pilots. If it is not there, the stream is searched half a frame at a time. Every decision reads
a range of samples that only earlier decisions chose, so the chunking cannot matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from .cancelling import canceller_for
from .estimate import GUARD, FrameEstimate
from .fractional_delay import read_symbols, remove_edge_tones
from .frame import FRAME_SYMBOLS, SHARED, FrameFormat
from .lte_lock import LteLock
from .lte_search import find_training
from .nbiot_search import find_pilots, fit_pilots
from .sample_buffer import SMALLEST, SampleBuffer

_SEARCH_SYMBOLS = 64
_SEARCH_WINDOW_SYMBOLS = 192
# No fit reads further than this beyond either end of a frame.
_MARGIN_SYMBOLS = 4
# Further below NB-IoT than this lies its own leakage, which would pass for more tones.
_BELOW_NBIOT = 1e-5
# Only a glitch has this many times the noise's amplitude.
_GLITCH = 1e6


@dataclass(frozen=True)
class Frame:
    """A frame with its DC and frequency error removed, scaled so that the noise has power 1.

    Attributes:
        sample: Its first sample in the stream.
        symbols: All but the training symbols, shape (shared symbols, P).
        cfo_hz: The frequency error that was removed.
        lte_taps: LTE's channel, with its amplitude; empty if there is no LTE.
        prb_reserved: Whether LTE leaves NB-IoT's PRB empty.
    """

    sample: int
    symbols: NDArray[np.complex64]
    cfo_hz: float
    lte_taps: NDArray[np.complex128]
    prb_reserved: bool


class Synchronizer:
    """Finds frames in a stream, in bounded memory."""

    def __init__(self, layout: FrameFormat) -> None:
        _keep_freed_memory()
        self._layout = layout
        self._buffer = SampleBuffer(6 * layout.samples)
        self._lte = LteLock(layout, self._buffer)
        self._restart()

    def feed(self, samples: NDArray[np.complex64]) -> Iterator[Frame]:
        """The frames that these samples complete. Read them all before the next call."""
        while len(samples):
            keep_from = (
                self._position - (self._backtrack_symbols + _MARGIN_SYMBOLS) * self._layout.size
            )
            samples = samples[self._buffer.append(samples, keep_from) :]
            while self._position + self._samples_needed() <= self._buffer.end:
                yield from self._step()

    def flush(self) -> Iterator[Frame]:
        """The frames still held, at the stream's end or at a gap. What follows starts afresh."""
        while self._position + self._layout.samples // 2 < self._buffer.end:
            yield from self._step()
        self._restart()

    def _restart(self) -> None:
        self._buffer.clear()
        self._origin = self._buffer.end
        self._position = self._origin - self._layout.size
        self._locked, self._cfo_rad_per_symbol = False, 0.0
        self._backtrack_symbols = 1

    def _samples_needed(self) -> int:
        symbols = FRAME_SYMBOLS + _MARGIN_SYMBOLS if self._locked else _SEARCH_WINDOW_SYMBOLS
        return symbols * self._layout.size

    def _step(self) -> Iterator[Frame]:
        if estimate := self._track() if self._locked else self._search():
            self._position = estimate.timing.end(self._layout.size)
            self._locked, self._cfo_rad_per_symbol = True, estimate.cfo_rad_per_symbol
            # Pilots pass even if samples went missing late in the frame; the next is then early.
            self._backtrack_symbols = 1 if len(estimate.taps) else _SEARCH_SYMBOLS
            yield self._correct(estimate)
        elif self._locked:
            self._position -= self._backtrack_symbols * self._layout.size
            self._locked = False
        else:
            self._position += _SEARCH_SYMBOLS * self._layout.size

    def _track(self) -> FrameEstimate | None:
        start = self._position
        return self._lte.fit(start) or fit_pilots(
            self._buffer, start, self._layout, self._cfo_rad_per_symbol
        )

    def _search(self) -> FrameEstimate | None:
        window = (self._buffer, self._position, _SEARCH_SYMBOLS * self._layout.size, self._layout)
        for start in find_training(*window):
            if estimate := self._lte.fit(start):
                return estimate
        guess = find_pilots(*window)
        estimate = None if guess is None else fit_pilots(self._buffer, guess, self._layout, 0.0)
        # LTE may yet be there, too weak to have been found without the timing.
        return estimate and (self._lte.fit(estimate.timing.start) or estimate)

    def _correct(self, estimate: FrameEstimate) -> Frame:
        layout, timing = self._layout, estimate.timing
        if timing.on_samples:
            rows = self._buffer.read(timing.start, layout.samples).reshape(FRAME_SYMBOLS, -1)
        else:
            rows = read_symbols(self._buffer, timing, layout.size, np.arange(FRAME_SYMBOLS))
        # LTE has died away by a symbol's last samples, which so tell NB-IoT's power.
        tails = np.sort(abs(rows[:, -GUARD] - estimate.dc))
        nbiot_power = layout.size * float(tails[len(tails) // 2]) ** 2
        gain = 1 / math.sqrt(max(estimate.noise_power, _BELOW_NBIOT * nbiot_power, SMALLEST**2))
        symbols = kernels.derotate(
            rows, SHARED, estimate.dc, gain, _GLITCH, estimate.cfo_rad_per_symbol
        )
        taps = estimate.taps * gain
        if not timing.on_samples:
            remove_edge_tones(symbols, canceller_for(layout, taps, "whitening"))
        return Frame(
            sample=max(timing.start, self._origin),
            symbols=symbols,
            cfo_hz=layout.cfo_hz(estimate.cfo_rad_per_symbol),
            lte_taps=taps,
            prb_reserved=estimate.prb_reserved,
        )


def _keep_freed_memory() -> None:
    """Spare each frame's arrays their page faults, which cost more than filling them.

    glibc returns large blocks to the kernel only until it has seen a larger one freed.
    """
    np.empty(1 << 23, np.uint8)
