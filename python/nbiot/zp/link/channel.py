# SPDX-License-Identifier: GPL-3.0-or-later
"""One signal's path to the receiver: multipath, power, delay and frequency error."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from ...errors import require_between, require_choice
from .frame import FRAME_SYMBOLS, FrameFormat
from .transmitters import Draw, require_seed

SIGNALS = ("lte", "nbiot")
MAX_DELAY = 1_000_000


def received_power(signal: str, snr_db: float, sir_db: float) -> float:
    """Equation 6: the power of an LTE subcarrier or an NB-IoT tone, over noise of power 1."""
    require_between("the SNR in dB", snr_db, -60, 100)
    if sir_db != math.inf:
        require_between("the SIR in dB (or inf, for no LTE)", sir_db, -100, 200)
    return 10 ** ((snr_db - sir_db if signal == "lte" else snr_db) / 10)


class Channel:
    """Equal-power Rayleigh taps, drawn again for each frame.

    Equation 6 speaks of received power, so each frame is scaled to leave with ``power`` times
    the energy that it came with. One tap is thus a random phase.
    """

    def __init__(
        self, layout: FrameFormat, signal: str, taps: int, delay: int, cfo_hz: float, seed: int
    ) -> None:
        require_choice("the signal", signal, SIGNALS)
        require_choice("the channel's taps", taps, range(1, layout.padding + 2))
        require_choice("the delay in samples", delay, range(MAX_DELAY + 1))
        require_between("the frequency error in Hz", cfo_hz, -1e6, 1e6)
        require_seed(seed)
        self._layout = layout
        self._draw = Draw.LTE_CHANNEL if signal == "lte" else Draw.NBIOT_CHANNEL
        self._taps = taps
        self._seed = seed
        self._cfo_rad_per_symbol = 2 * np.pi * cfo_hz / layout.bin_hz
        self._index = 0
        self._delayed = np.zeros(delay, np.complex64)
        self._echo = np.zeros(taps - 1, np.complex64)

    def apply(self, samples: NDArray[np.complex64], power: float) -> NDArray[np.complex64]:
        """Take the next frame, and return as many samples."""
        size = self._layout.size
        faded = self._fade(samples.reshape(FRAME_SYMBOLS, size), power)
        if self._cfo_rad_per_symbol:
            symbols = self._index * FRAME_SYMBOLS + np.arange(FRAME_SYMBOLS)
            faded *= np.exp(1j * self._cfo_rad_per_symbol * symbols).astype(np.complex64)[:, None]
            faded *= np.exp(1j * self._cfo_rad_per_symbol / size * np.arange(size)).astype(
                np.complex64
            )
        self._index += 1
        line = np.concatenate([self._delayed, faded.ravel()])
        self._delayed = line[len(samples) :]
        return line[: len(samples)]

    def flush(self) -> NDArray[np.complex64]:
        """What the delay still holds."""
        return self._delayed

    def _fade(self, rows: NDArray[np.complex64], power: float) -> NDArray[np.complex64]:
        size, spill = rows.shape[1], self._taps - 1
        taps = self._draw.generator(self._seed, self._index).standard_normal(2 * self._taps)
        length = scipy.fft.next_fast_len(size + spill)
        response = scipy.fft.fft(taps.astype(np.float32).view(np.complex64), length)
        spread = scipy.fft.ifft(scipy.fft.fft(rows, length) * response, overwrite_x=True)
        faded, echo = spread[:, :size], spread[-1, size : size + spill]
        faded[1:, :spill] += spread[:-1, size : size + spill]
        energy = _energy(faded) + _energy(echo)
        gain = np.float32(math.sqrt(power * _energy(rows) / energy) if energy else 0)
        faded = faded * gain
        faded[0, :spill] += self._echo
        self._echo = echo * gain
        return faded


def _energy(samples: NDArray[np.complex64]) -> float:
    return float(np.square(samples.view(np.float32)).sum())
