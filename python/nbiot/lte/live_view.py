# SPDX-License-Identifier: GPL-3.0-or-later
"""What a live display shows of a receiver: its last 400 ms, its last burst and its last records."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..control_burst import Record
from .receiver import Receiver
from .stages import Burst, Decoded, Failed, Llrs
from .types import Reals, Samples

SPECTRUM_BINS = 1024
ROWS, ROW_SECONDS = 200, 0.002
MOST_RECORDS = 8
_MOST_SYMBOLS = 2000
_COLUMN_HZ = 15e3


class Waterfalls(NamedTuple):
    """One carrier and six subcarriers on either side, as in `Spectrogram`.

    Attributes:
        powers: Before and after cancelling, shape (2, ROWS, 24), the newest row last. It is zero
            where the carrier was not watched.
    """

    prb: int | None
    centre_hz: float
    width_hz: float
    powers: Reals


class LiveView:
    """The receiver's threads fill it, and any other may read it. It needs spectrograms kept.

    Attributes:
        changes: Rises whenever there is something new to show.
        records: The latest, the newest first.
        burst: The last format 1 burst's record, and its `soft_symbols`.
    """

    def __init__(self, receiver: Receiver, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.changes = 0
        self.records: list[Record] = []
        self.burst: tuple[Record, Samples] | None = None
        self._canceller = receiver.canceller
        self._step = max(SPECTRUM_BINS, round(ROW_SECONDS * sample_rate / 2))
        self._spectra: deque[Reals] = deque(
            maxlen=round(ROWS * ROW_SECONDS * sample_rate / self._step)
        )
        # In double precision, whose squares hold any amplitude that a file can.
        self._window = np.blackman(SPECTRUM_BINS) / np.blackman(SPECTRUM_BINS).sum()
        self._rest = np.empty(0, np.complex64)
        receiver.search.show_to(self._add_record)

    def add_samples(self, samples: Samples) -> None:
        """Takes a spectrum of the first antenna about every millisecond."""
        held = np.concatenate([self._rest, np.atleast_2d(samples)[0]])
        whole = len(held) // self._step * self._step
        self._rest = held[whole:]
        segments = held[:whole].reshape(-1, self._step)[:, :SPECTRUM_BINS]
        self._spectra.extend(abs(np.fft.fft(segments * self._window)) ** 2)
        self.changes += 1

    def spectrum(self) -> Reals | None:
        """The mean power in each bin, from the lowest frequency up. A tone of amplitude 1 has 1."""
        spectra = self._spectra.copy()
        return np.fft.fftshift(sum(spectra) / len(spectra)) if spectra else None

    def waterfalls(self) -> Waterfalls | None:
        """Of the carriers watched lately, the nearest to the last record's."""
        carriers = self._canceller.spectrograms(latest=True)
        if not carriers:
            return None
        row_samples = ROW_SECONDS * self.sample_rate
        now = max(each.samples[-1] for each in carriers)
        heard_hz = self.records[0].details["centre_hz"] if self.records else 0.0
        shown = min(
            (each for each in carriers if each.samples[-1] > now - ROWS * row_samples),
            key=lambda each: abs(each.frequencies_hz.mean() - heard_hz),
        )
        rows = ROWS - 1 - ((now - shown.samples) // row_samples).astype(int)
        kept, columns = rows >= 0, len(shown.frequencies_hz)
        sums = np.zeros((ROWS, 2, columns))
        np.add.at(sums, rows[kept], np.stack([shown.before, shown.after], axis=1)[kept])
        counts = np.maximum(np.bincount(rows[kept], minlength=ROWS), 1)
        powers = sums.swapaxes(0, 1) / counts[:, None]
        centre_hz = float(shown.frequencies_hz.mean())
        return Waterfalls(shown.prb, centre_hz, columns * _COLUMN_HZ, powers)

    def _add_record(self, record: Record, burst: Burst) -> None:
        self.records = [record, *self.records[: MOST_RECORDS - 1]]
        if isinstance(burst, Decoded) and burst.llrs is not None:
            self.burst = record, soft_symbols(burst.llrs, burst.grant.bits_per_symbol)
        elif isinstance(burst, Failed) and burst.soft.llrs.size:
            self.burst = record, soft_symbols(burst.soft.llrs, burst.soft.sync.bits_per_symbol)
        self.changes += 1


def soft_symbols(llrs: Llrs, bits_per_symbol: int) -> Samples:
    """A burst's first equalised symbols, each weighted by its reliability, at a mean size of 1.

    They are its soft bits as I and Q. BPSK has one, which lies on the diagonal.
    """
    levels = llrs.ravel()[: _MOST_SYMBOLS * bits_per_symbol].repeat(2 // bits_per_symbol)
    symbols = levels.view(np.complex64)
    return symbols / (abs(symbols).mean() or 1)
