# SPDX-License-Identifier: GPL-3.0-or-later
"""Time and frequency of the NB-IoT uplink (TS 36.211, 10.1.2), in samples at 1.92 Msps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SAMPLE_RATE = 1_920_000
SYMBOLS_PER_SLOT = 7
# A device falls silent for 40 ms after each 256 ms, to listen to the downlink.
SAMPLES_BETWEEN_PAUSES = 256 * 1920
PAUSE_SAMPLES = 40 * 1920


@dataclass(frozen=True)
class Numerology:
    """The slot of one subcarrier spacing."""

    spacing_hz: int
    subcarriers: int
    fft_size: int
    prefixes: tuple[int, ...]
    slot_samples: int
    slots_per_frame: int
    dmrs_symbol: int

    @property
    def symbol_starts(self) -> NDArray[np.int64]:
        """Where in the slot each symbol's prefix ends."""
        return np.cumsum(self.prefixes) + self.fft_size * np.arange(SYMBOLS_PER_SLOT)

    @property
    def data_symbols(self) -> list[int]:
        return [symbol for symbol in range(SYMBOLS_PER_SLOT) if symbol != self.dmrs_symbol]

    def frequency_hz(self, subcarrier: float) -> float:
        """A subcarrier's distance from the carrier's centre."""
        return (subcarrier - self.subcarriers / 2 + 0.5) * self.spacing_hz

    def slot_start(self, slot: int) -> int:
        """Where a burst's slot begins, pauses included."""
        sent = slot * self.slot_samples
        return sent + sent // SAMPLES_BETWEEN_PAUSES * PAUSE_SAMPLES


NUMEROLOGIES = {
    15000: Numerology(15000, 12, 128, (10,) + (9,) * 6, 960, 20, 3),
    3750: Numerology(3750, 48, 512, (16,) * 7, 3840, 5, 4),
}
