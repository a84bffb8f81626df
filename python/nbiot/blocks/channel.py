# SPDX-License-Identifier: GPL-3.0-or-later
"""One ``zp`` signal's path to the receiver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..zp.link.channel import Channel, received_power
from ..zp.link.frame import FrameFormat
from ._base import StreamBlock


class channel(StreamBlock):
    """Takes a source's frames through multipath, delay and a frequency error, and sets their power.

    Add the outputs of LTE's and NB-IoT's channels, then `gaussian_noise` of power 1: the sum has
    this SNR and SIR, as the letter's equation 6 defines them.

    Args:
        signal: "lte" or "nbiot".
        snr_db: NB-IoT's power on a tone over the noise's in a bin.
        sir_db: NB-IoT's power on a tone over LTE's on a subcarrier; ``inf`` turns LTE off.
        taps: Equal-power Rayleigh taps, drawn for each frame; None is 51 for LTE, 1 for NB-IoT.
        delay: In samples.
        cfo_hz: The frequency error.
        seed: Fixes the taps. The two signals draw different ones from one seed.
    """

    def __init__(
        self,
        signal: str = "lte",
        snr_db: float = 23.0,
        sir_db: float = 20.0,
        taps: int | None = None,
        delay: int = 0,
        cfo_hz: float = 0.0,
        seed: int = 0,
        subcarriers: int = 600,
        padding: int = 144,
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding)
        if taps is None:
            taps = min(51, padding + 1) if signal == "lte" else 1
        self._channel = Channel(self._layout, signal, taps, delay, cfo_hz, seed)
        self._signal = signal
        self._set_levels(snr_db, sir_db)
        self._frame = np.zeros(self._layout.samples, np.complex64)
        self._filled = 0
        super().__init__("channel", np.complex64, [np.complex64])
        self.set_min_output_buffer(0, self._layout.samples)

    def set_snr_db(self, snr_db: float) -> None:
        self._set_levels(snr_db, self._sir_db)

    def set_sir_db(self, sir_db: float) -> None:
        self._set_levels(self._snr_db, sir_db)

    def process(self, items: NDArray[np.complex64], tags: list[tuple[int, Any, Any]]) -> None:
        while len(items):
            count = min(len(items), len(self._frame) - self._filled)
            self._frame[self._filled : self._filled + count] = items[:count]
            self._filled, items = (self._filled + count) % len(self._frame), items[count:]
            if not self._filled:
                self.emit(self._channel.apply(self._frame, self._power))

    def finish(self) -> None:
        self._frame[self._filled :] = 0
        last = self._channel.apply(self._frame, self._power)
        delayed = self._channel.flush()
        self.emit(np.concatenate([last, delayed])[: self._filled + len(delayed)])

    def _set_levels(self, snr_db: float, sir_db: float) -> None:
        self._power = received_power(self._signal, snr_db, sir_db)
        self._snr_db, self._sir_db = snr_db, sir_db
