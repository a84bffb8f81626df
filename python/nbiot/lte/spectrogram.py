# SPDX-License-Identifier: GPL-3.0-or-later
"""A watched carrier's power before and after cancelling, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .baseband import Reals

BINS = 24
_MOST_ROWS = 4096


@dataclass(frozen=True)
class Spectrogram:
    """A PRB and six subcarriers on either side.

    Attributes:
        prb: None if the carrier was given by its offset.
        frequencies_hz: Of each column, in the recording.
        samples: The recording's sample at which each row begins.
        before: Power in an ordinary spectrum, shape (rows, 24).
        after: Power in the FFT that is aligned to LTE's symbols, on the same scale.
    """

    prb: int | None
    frequencies_hz: Reals
    samples: NDArray[np.int64]
    before: NDArray[np.float32]
    after: NDArray[np.float32]


class SpectrogramRecorder:
    """Starts with a row for each symbol, and merges pairs of rows whenever there are too many."""

    def __init__(self, prb: int | None, frequencies_hz: Reals) -> None:
        self._prb = prb
        self._frequencies_hz = frequencies_hz
        self._symbols = 0
        self._symbols_a_row = 1
        self._starts = np.zeros(_MOST_ROWS, np.int64)
        self._sums = np.zeros((_MOST_ROWS, 2, BINS))

    def add(self, samples: Reals, before: Reals, after: Reals) -> None:
        while self._symbols + len(samples) > _MOST_ROWS * self._symbols_a_row:
            self._starts[: _MOST_ROWS // 2] = self._starts[::2]
            self._sums[: _MOST_ROWS // 2] = self._sums[::2] + self._sums[1::2]
            self._sums[_MOST_ROWS // 2 :] = 0
            self._symbols_a_row *= 2
        rows, places = np.divmod(self._symbols + np.arange(len(samples)), self._symbols_a_row)
        self._starts[rows[places == 0]] = samples[places == 0]
        np.add.at(self._sums, rows, np.stack([before, after], axis=1))
        self._symbols += len(samples)

    def result(self) -> Spectrogram:
        firsts = np.arange(0, self._symbols, self._symbols_a_row)
        counts = np.minimum(self._symbols - firsts, self._symbols_a_row)
        means = (self._sums[: len(firsts)] / counts[:, None, None]).astype(np.float32)
        starts = np.maximum(self._starts[: len(firsts)], 0)
        return Spectrogram(self._prb, self._frequencies_hz, starts, means[:, 0], means[:, 1])
