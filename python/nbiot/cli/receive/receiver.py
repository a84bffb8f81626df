# SPDX-License-Identifier: GPL-3.0-or-later
"""Each waveform's receiver, as the last blocks of the flowgraph."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...control_burst import Record
from ...errors import InputError
from ...recordings.plot import Row
from ...recordings.power_grid import PowerGrid, Reals

# zp fills its whole band, so the filter can only fall off outside it, over this share of its rate.
_ZP_TRANSITION = 0.1
_CLOCK_ERROR = 1e-5


class LteChain:
    """`blocks` go in a row, the last with `_deliver_to` and `summary`."""

    def __init__(self, sample_rate: float, plot: bool = False, **options: Any) -> None:
        from ...blocks.lte_receiver import lte_receiver

        self._sample_rate = sample_rate
        self.blocks = [lte_receiver(sample_rate, **options, spectrogram=plot)]

    def in_input_terms(self, block: Record) -> Record:
        return block

    def plot_rows(self) -> list[Row]:
        rows = []
        for part in self.blocks[0].spectrograms():
            band = "The carrier" if part.prb is None else f"PRB {part.prb}"
            powers = {
                f"{band} before cancelling": part.before,
                f"{band} after cancelling": part.after,
            }
            times = part.samples / self._sample_rate
            rows.append(Row(times, part.frequencies_hz, powers, part.prb))
        return rows


class ZpChain:
    """As `LteChain`. The receiver has one rate, so a resampler may go before it."""

    def __init__(
        self, sample_rate: float, plot: bool = False, offset: float = 0.0, **options: Any
    ) -> None:
        from ...blocks.zp_receiver import zp_receiver
        from ...zp.link.frame import FrameFormat
        from ...zp.link.frame import sample_rate as rate_of

        receiver = zp_receiver(**options)
        sizes = {key: options[key] for key in ("subcarriers", "padding") if key in options}
        layout = FrameFormat(**sizes)
        self._own_rate = rate_of(layout.subcarriers)
        # The receiver follows a clock's error, and a filter would cost it the band's edges.
        if math.isclose(sample_rate, self._own_rate, rel_tol=_CLOCK_ERROR):
            self._own_rate = sample_rate
        self._stride, self._offset_hz = sample_rate / self._own_rate, offset
        self.blocks = [*_to_own_rate(sample_rate, self._own_rate, offset), receiver]
        self._cancelled = PowerGrid(layout.size)
        self._bins_hz = np.fft.fftshift(np.fft.fftfreq(layout.size, 1 / self._own_rate))
        if plot:
            receiver._watch_cancelled(self._keep_cancelled)

    def in_input_terms(self, block: Record) -> Record:
        return replace(
            block,
            sample=round(block.sample * self._stride),
            length=round(block.length * self._stride),
            details=block.details | {"centre_hz": block.details["centre_hz"] + self._offset_hz},
        )

    def plot_rows(self) -> list[Row]:
        starts, power = self._cancelled.means()
        title = "The frames after cancelling, against what is left in each bin"
        return [Row(starts / self._own_rate, self._bins_hz + self._offset_hz, {title: power})]

    def _keep_cancelled(self, starts: NDArray[np.intp], _: Reals, power: Reals) -> None:
        self._cancelled.add(starts, np.fft.fftshift(power, axes=1))


def _to_own_rate(sample_rate: float, own_rate: float, offset_hz: float) -> list[Any]:
    if sample_rate < own_rate:
        raise InputError(
            f"a rate of {sample_rate:.10g} is too low for the zp waveform, which is "
            f"{own_rate:.10g} Hz wide; record at that rate or above"
        )
    if abs(offset_hz) > sample_rate / 2:
        raise InputError(
            f"--offset {offset_hz:.10g} lies outside the input, which spans ±{sample_rate / 2:.10g}"
        )
    if sample_rate == own_rate and not offset_hz:
        return []
    from ...blocks._resampling import Resampling
    from ...resampler import Resampler

    edges = {}
    if sample_rate != own_rate:
        transition = _ZP_TRANSITION * own_rate
        passband = min(own_rate, sample_rate - transition) / 2
        edges = {"passband_hz": passband, "stopband_hz": passband + transition}
    return [Resampling(Resampler(sample_rate, own_rate, shift_hz=-offset_hz, **edges))]


Chain = LteChain | ZpChain
CHAINS: dict[str, type[Chain]] = {"lte": LteChain, "zp": ZpChain}
