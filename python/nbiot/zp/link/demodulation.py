# SPDX-License-Identifier: GPL-3.0-or-later
"""NB-IoT's soft bits and LTE's bits, from a frame whose support is known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ...errors import require_choice
from ...recovery import Observation, Support
from .. import equalizers
from ..canceller import Canceller
from ..lte_signal import refine_taps
from .decoding import decode
from .dmrs import estimate_channel
from .frame import DATA_ROWS, FrameFormat, centre_of
from .transmitters import nbiot_grid

EQUALIZERS = ("auto", *equalizers.EQUALIZERS)
# The pilots' evidence below which a support is a false alarm. A block needs far more to decode.
_PILOTS_PRESENT = 5.0


@dataclass(frozen=True, eq=False)
class Demodulated:
    """What an equaliser made of a frame.

    Attributes:
        symbols: NB-IoT's data symbols, unbiased and of unit power, shape (data rows, tones).
        soft_bits: Their log-likelihood ratios in the order sent.
        equalizer: The one that gave them; never "auto".
    """

    symbols: NDArray[np.complex64]
    soft_bits: NDArray[np.float32]
    equalizer: str


def lte_bits(canceller: Canceller, spectrum: NDArray[np.complex64]) -> NDArray[np.uint8]:
    """LTE's hard bits, two for each subcarrier of each symbol, as if there were no NB-IoT."""
    return (canceller.lte_symbols(spectrum).view(np.float32) < 0).view(np.uint8).ravel()


class Demodulator:
    """One frame, with NB-IoT's channel estimated from its pilots."""

    def __init__(
        self,
        layout: FrameFormat,
        canceller: Canceller,
        observation: Observation,
        support: Support,
        prb_reserved: bool,
    ) -> None:
        self._layout = layout
        self._canceller = canceller
        self._observation = observation
        self.support = support
        self._channel = estimate_channel(
            observation.whitened,
            observation.precision,
            support.first_bin,
            layout.dmrs(support.tones),
        )
        reserved = layout.reserved_subcarriers(centre_of(self.support))
        self._empty = reserved if prb_reserved else reserved[:0]
        self._gains = self._channel.over_frame()

    @property
    def pilots_found(self) -> bool:
        """False if what lies on the support is not this cell's NB-IoT."""
        return self._channel.evidence > _PILOTS_PRESENT

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(max(self._channel.power, 1e-10))

    @property
    def cfo_hz(self) -> float:
        """NB-IoT's own, beyond what the synchroniser removed."""
        return self._channel.turn / (2 * math.pi) * self._layout.bin_hz

    def run(self, equalizer: str) -> Demodulated:
        """``auto`` is ``mmse``, then ``joint`` if the CRC fails.

        If it fails after ``joint``, LTE's taps are fitted again to the whole frame's decisions,
        and ``joint`` runs once more.
        """
        require_choice("the equalizer", equalizer, EQUALIZERS)
        if equalizer == "auto":
            result = self._equalize("mmse", self._canceller)
            if not self._canceller.lte_power or self._decodes(result):
                return result
            equalizer = "joint"
        result = self._equalize(equalizer, self._canceller)
        if equalizer != "joint" or not self._canceller.lte_power or self._decodes(result):
            return result
        return self._equalize("joint", self._refined_canceller(result))

    def cleaned_lte_bits(self, result: Demodulated) -> NDArray[np.uint8]:
        """LTE's bits with NB-IoT subtracted."""
        return lte_bits(self._canceller, self._without_nbiot(result))

    def _equalize(self, name: str, canceller: Canceller) -> Demodulated:
        equalized = equalizers.equalize(
            name, self._observation, self.support, self._gains, canceller, self._empty
        )
        symbols = equalized.symbols[DATA_ROWS]
        soft_bits = npusch.soft_bits(symbols, equalized.variances[DATA_ROWS])
        return Demodulated(symbols, soft_bits.ravel(), name)

    def _decodes(self, result: Demodulated) -> bool:
        return decode(self._layout, self.support.tones, result.soft_bits)[1]

    def _without_nbiot(self, result: Demodulated) -> NDArray[np.complex64]:
        """The spectra less NB-IoT: exactly if its block decodes, else less its expected value."""
        layout, tones = self._layout, self.support.tones
        payload, crc_ok = decode(layout, tones, result.soft_bits)
        grid = nbiot_grid(
            layout, tones, npusch.encode(payload, layout.grant(tones), layout.cell_id)[0]
        )
        if not crc_ok:
            expected = np.tanh(result.soft_bits / 2) * np.float32(math.sqrt(0.5))
            grid[DATA_ROWS] = expected.view(np.complex64).reshape(-1, tones)
        spectrum = self._observation.spectrum.copy()
        spectrum[:, self.support.bins] -= self._gains * grid
        return spectrum

    def _refined_canceller(self, result: Demodulated) -> Canceller:
        old = self._canceller
        spectrum = self._without_nbiot(result)
        decided = old.soft_decide(old.lte_symbols(spectrum))
        doubt = 1 - np.abs(decided) ** 2
        decided[:, self._empty] = doubt[:, self._empty] = 0
        taps, _ = refine_taps(spectrum, decided, old.geometry, len(old.taps), doubt)
        return Canceller(old.geometry, taps, old.noise_power, old.kind)
