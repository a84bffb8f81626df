# SPDX-License-Identifier: GPL-3.0-or-later
"""NB-IoT's soft bits and LTE's bits, from a frame whose support is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ...recovery import Observation, Support
from .. import equalizers
from ..canceller import Canceller
from ..lte_signal import refine_taps
from .decoding import decode
from .dmrs import ChannelEstimate, estimate_channel
from .frame import DATA_ROWS, FrameFormat, centre_of
from .transmitters import nbiot_grid

EQUALIZERS = ("auto", *equalizers.EQUALIZERS)
# Before and after NB-IoT is subtracted.
LteBits = tuple[NDArray[np.uint8], NDArray[np.uint8]]
# The pilots' LLR below which a support is a false alarm. A block needs far more to decode.
_LEAST_PILOT_LLR = 5.0
# Neighbouring supports: those tried, and the share of the pilots' LLR that they must keep.
_SHIFTS = (-2, -1, 1, 2)
_MOST_NEIGHBOURS = 2
_LEAST_LLR_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Demodulated:
    """What an equaliser made of a frame.

    Attributes:
        support: Where NB-IoT was taken to be.
        channel: Its channel there.
        symbols: Its data symbols, unbiased and of unit power, shape (data rows, tones).
        soft_bits: Their log-likelihood ratios in the order sent.
        equalizer: The one that gave them; never "auto".
    """

    support: Support
    channel: ChannelEstimate
    symbols: NDArray[np.complex64]
    soft_bits: NDArray[np.float32]
    equalizer: str


def _lte_bits(canceller: Canceller, spectrum: NDArray[np.complex64]) -> NDArray[np.uint8]:
    """LTE's hard bits, two for each subcarrier of each symbol, as if there were no NB-IoT."""
    return (canceller.lte_symbols(spectrum).view(np.float32) < 0).view(np.uint8).ravel()


class Demodulator:
    """One frame after the canceller."""

    def __init__(
        self,
        layout: FrameFormat,
        canceller: Canceller,
        observation: Observation,
        prb_reserved: bool,
    ) -> None:
        self._layout = layout
        self._canceller = canceller
        self._observation = observation
        self._prb_reserved = prb_reserved

    def run(self, equalizer: str, support: Support, movable: bool = False) -> Demodulated | None:
        """None if this cell's pilots are not on the support.

        ``auto`` is ``mmse``, then ``joint`` if the CRC fails. If it fails after ``joint``, LTE's
        taps are fitted again to the whole frame's decisions, and ``joint`` runs once more. Then
        a ``movable`` support's neighbours are tried: under strong LTE the pilots are seen only in
        the padding, which can hardly tell one bin from the next.
        """
        channel = self._channel(support)
        if channel.llr <= _LEAST_PILOT_LLR:
            return None
        first = self._equalize(equalizer.replace("auto", "mmse"), support, channel, self._canceller)
        if equalizer not in ("auto", "joint") or not self._canceller.lte_power:
            return first
        result = first
        for attempt in self._attempts(first, movable):
            if self._decode(attempt)[1]:
                return attempt
            if attempt.support == support:
                result = attempt
        return result

    def lte_bits_before_and_after(self, result: Demodulated | None) -> LteBits | None:
        """LTE's bits with NB-IoT left in and with it subtracted; None if there is no LTE."""
        if not self._canceller.lte_power:
            return None
        before = _lte_bits(self._canceller, self._observation.spectrum)
        return before, _lte_bits(self._canceller, self._without_nbiot(result)) if result else before

    def _attempts(self, first: Demodulated, movable: bool) -> Iterator[Demodulated]:
        yield first
        joint, place = first, (first.support, first.channel)
        if first.equalizer != "joint":
            yield (joint := self._equalize("joint", *place, self._canceller))
        yield self._equalize("joint", *place, self._refined_canceller(joint))
        if movable:
            for neighbour in self._neighbours(*place):
                yield self._equalize("joint", *neighbour, self._canceller)

    def _neighbours(
        self, support: Support, channel: ChannelEstimate
    ) -> list[tuple[Support, ChannelEstimate]]:
        places = range(self._layout.size - support.tones + 1)
        runs = (Support(support.first_bin + shift, support.tones) for shift in _SHIFTS)
        fits = [(run, self._channel(run)) for run in runs if run.first_bin in places]
        fits.sort(key=lambda fit: -fit[1].llr)
        least = _LEAST_LLR_SHARE * channel.llr
        return [fit for fit in fits[:_MOST_NEIGHBOURS] if fit[1].llr > least]

    def _channel(self, support: Support) -> ChannelEstimate:
        seen, pilots = self._observation, self._layout.dmrs(support.tones)
        return estimate_channel(seen.whitened, seen.precision, support.first_bin, pilots)

    def _empty(self, support: Support) -> NDArray[np.intp]:
        if not self._prb_reserved:
            return np.zeros(0, np.intp)
        return self._layout.reserved_subcarriers(centre_of(support))

    def _equalize(
        self, name: str, support: Support, channel: ChannelEstimate, canceller: Canceller
    ) -> Demodulated:
        equalized = equalizers.equalize(
            name, self._observation, support, channel.over_frame(), canceller, self._empty(support)
        )
        symbols = equalized.symbols[DATA_ROWS]
        soft_bits = npusch.soft_bits(symbols, equalized.variances[DATA_ROWS])
        return Demodulated(support, channel, symbols, soft_bits.ravel(), name)

    def _decode(self, result: Demodulated) -> tuple[bytes, bool]:
        return decode(self._layout, result.support.tones, result.soft_bits)

    def _without_nbiot(self, result: Demodulated) -> NDArray[np.complex64]:
        """The spectra less NB-IoT: exactly if its block decodes, else less its expected value."""
        layout, tones = self._layout, result.support.tones
        payload, crc_ok = self._decode(result)
        grid = nbiot_grid(
            layout, tones, npusch.encode(payload, layout.grant(tones), layout.cell_id)[0]
        )
        if not crc_ok:
            expected = np.tanh(result.soft_bits / 2) * np.float32(math.sqrt(0.5))
            grid[DATA_ROWS] = expected.view(np.complex64).reshape(-1, tones)
        spectrum = self._observation.spectrum.copy()
        spectrum[:, result.support.bins] -= result.channel.over_frame() * grid
        return spectrum

    def _refined_canceller(self, result: Demodulated) -> Canceller:
        old, empty = self._canceller, self._empty(result.support)
        spectrum = self._without_nbiot(result)
        decided = old.soft_decide(old.lte_symbols(spectrum))
        variances = 1 - np.abs(decided) ** 2
        decided[:, empty] = variances[:, empty] = 0
        taps, _ = refine_taps(spectrum, decided, old.geometry, len(old.taps), variances)
        return Canceller(old.geometry, taps, old.noise_power, old.kind)
