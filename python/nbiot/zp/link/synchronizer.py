# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream to aligned frames.

A frame is looked for right after the last one, by LTE's training and failing that by NB-IoT's
pilots. If it is not there, the stream is searched half a frame at a time. Every decision reads
a stretch of samples that only earlier decisions chose, so the chunking cannot matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .frame import FRAME_SYMBOLS, SHARED, FrameFormat
from .lte_search import find_training
from .nbiot_search import find_pilots, fit_pilots, timing_reach
from .oscillator import oscillator
from .sample_buffer import SampleBuffer, erase_beyond, peak
from .training import GUARD, FrameEstimate, TrainingEstimator

_SEARCH_SYMBOLS = 64
_SEARCH_WINDOW_SYMBOLS = 192
_TIMING_ROUNDS = 4
# The noise is never taken to be weaker than these shares of LTE's and NB-IoT's power: further
# down lie the estimates' own errors, which would pass for signal.
_BELOW_LTE = 1e-7
_BELOW_NBIOT = 1e-5
# Over the noise, only a glitch is this large, and only rounding is this small.
_GLITCH = 1e6
_SMALLEST_AMPLITUDE = 1e-35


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
        self._layout = layout
        self._training = TrainingEstimator(layout)
        self._buffer = SampleBuffer(4 * layout.samples)
        self._restart()

    def feed(self, samples: NDArray[np.complex64]) -> Iterator[Frame]:
        """The frames that these samples complete. Read them all before the next call."""
        while len(samples):
            taken = self._buffer.append(samples, self._position - 2 * self._layout.size)
            samples = samples[taken:]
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
        self._locked = False

    def _samples_needed(self) -> int:
        return self._layout.size * (FRAME_SYMBOLS + 2 if self._locked else _SEARCH_WINDOW_SYMBOLS)

    def _step(self) -> Iterator[Frame]:
        found = self._fit_either(self._position) if self._locked else self._search()
        if found:
            start, estimate = found
            self._position = start + self._layout.samples
            self._locked = True
            yield self._correct(start, estimate)
        elif self._locked:
            self._position -= self._layout.size
            self._locked = False
        else:
            self._position += _SEARCH_SYMBOLS * self._layout.size

    def _search(self) -> tuple[int, FrameEstimate] | None:
        layout = self._layout
        samples, _ = self._read_scaled(self._position, _SEARCH_WINDOW_SYMBOLS * layout.size)
        # Silence that stands for missing samples has no offset to remove.
        present = samples != 0
        if not present.any():
            return None
        samples -= present * np.complex64(samples.sum() / np.count_nonzero(present))
        starts = _SEARCH_SYMBOLS * layout.size
        if found := self._fit_lte(self._position + find_training(samples, starts, layout)):
            return found
        start = find_pilots(samples, starts, layout)
        found = None if start is None else self._fit_nbiot(self._position + start)
        return found and (self._fit_lte(found[0]) or found)

    def _fit_either(self, start: int) -> tuple[int, FrameEstimate] | None:
        return self._fit_lte(start) or self._fit_nbiot(start)

    def _fit_lte(self, start: int) -> tuple[int, FrameEstimate] | None:
        for _ in range(_TIMING_ROUNDS):
            symbols = self._symbols(start)
            estimate = self._training.fit(symbols, complex(symbols.mean()))
            if estimate is None:
                return None
            start += estimate.shift
            if abs(estimate.shift) <= GUARD:
                return start, estimate
        return None

    def _fit_nbiot(self, start: int) -> tuple[int, FrameEstimate] | None:
        reach = timing_reach(self._layout)
        samples, scale = self._read_scaled(start - reach, self._layout.samples + 2 * reach)
        estimate = fit_pilots(samples, self._layout)
        if estimate is None:
            return None
        return start + estimate.shift, replace(
            estimate, dc=estimate.dc * scale, noise_power=estimate.noise_power * scale**2
        )

    def _correct(self, start: int, estimate: FrameEstimate) -> Frame:
        layout = self._layout
        symbols = self._symbols(start)[SHARED]
        if estimate.dc:
            symbols -= np.complex64(estimate.dc)
        # LTE has died away by a symbol's last samples, which so tell NB-IoT's power.
        tails = np.abs(symbols[:, -GUARD].astype(np.complex128)) ** 2
        noise_power = max(
            estimate.noise_power,
            _BELOW_LTE * float(np.sum(np.abs(estimate.taps) ** 2)),
            _BELOW_NBIOT * layout.size * float(np.sort(tails)[len(tails) // 2]),
            _SMALLEST_AMPLITUDE**2,
        )
        gain = 1 / math.sqrt(noise_power)
        erase_beyond(symbols, min(_GLITCH / gain, 1e38))
        symbols *= oscillator(-estimate.turn, SHARED, layout.size, gain)
        return Frame(
            sample=max(start, self._origin),
            symbols=symbols,
            cfo_hz=estimate.turn / (2 * np.pi) * layout.bin_hz,
            lte_taps=estimate.taps * gain,
            prb_reserved=estimate.prb_reserved,
        )

    def _symbols(self, start: int) -> NDArray[np.complex64]:
        return self._buffer.read(start, self._layout.samples).reshape(FRAME_SYMBOLS, -1)

    def _read_scaled(self, start: int, count: int) -> tuple[NDArray[np.complex64], float]:
        """A copy that can be squared in single precision, and what it was divided by."""
        samples = self._buffer.read(start, count)
        scale = max(peak(samples), _SMALLEST_AMPLITUDE)
        return samples * np.float32(1 / scale), scale
