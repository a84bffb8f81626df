# SPDX-License-Identifier: GPL-3.0-or-later
"""Each waveform's receiver, as the last blocks of the flowgraph."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...blocks._resampling import Resampling
from ...control_burst import Record
from ...errors import InputError
from ...recordings.plot import Row
from ...recordings.power_grid import PowerGrid, Reals
from ...resampler import Resampler

if TYPE_CHECKING:
    from ...zp.link.frame import FrameFormat
    from .advice import ExcerptKeeper

# zp fills its whole band, so the filter can only fall off outside it, over this share of its rate.
_ZP_TRANSITION = 0.1
_CLOCK_ERROR = 1e-5


class LteChain:
    """`blocks` go in a row, the last with `_deliver_to` and `summary`."""

    def __init__(self, sample_rate: float, plot: bool = False, **options: Any) -> None:
        from ...blocks.lte_receiver import lte_receiver

        self._sample_rate = sample_rate
        self.blocks = [lte_receiver(sample_rate, **options, spectrogram=plot)]

    def copy_input_to(self, keeper: "ExcerptKeeper") -> None:
        self.blocks[0]._watch_input(keeper.see_carriers, keeper.add)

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

        receiver, layout = zp_receiver(**options), _zp_layout(options)
        self._own_rate, resampler = zp_input(sample_rate, offset, options)
        self._stride, self._offset_hz = sample_rate / self._own_rate, offset
        self.blocks = [Resampling(resampler), receiver] if resampler else [receiver]
        self._cancelled = PowerGrid(layout.size)
        self._bins_hz = np.fft.fftshift(np.fft.fftfreq(layout.size, 1 / self._own_rate))
        if plot:
            receiver._watch_cancelled(self._keep_cancelled)

    def copy_input_to(self, keeper: "ExcerptKeeper") -> None:
        self.blocks[0].after_process = keeper.add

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


def _zp_layout(options: dict[str, Any]) -> "FrameFormat":
    from ...zp.link.frame import FrameFormat

    return FrameFormat(
        **{key: options[key] for key in ("subcarriers", "padding") if key in options}
    )


def zp_input(
    sample_rate: float, offset_hz: float, options: dict[str, Any]
) -> tuple[float, Resampler | None]:
    """The receiver's own rate, and what brings the input to it."""
    from ...zp.link.frame import sample_rate as rate_of

    own_rate = rate_of(_zp_layout(options).subcarriers)
    # The receiver follows a clock's error, and a filter would cost it the band's edges.
    if math.isclose(sample_rate, own_rate, rel_tol=_CLOCK_ERROR):
        own_rate = sample_rate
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
        return own_rate, None
    edges = {}
    if sample_rate != own_rate:
        transition = _ZP_TRANSITION * own_rate
        passband = min(own_rate, sample_rate - transition) / 2
        edges = {"passband_hz": passband, "stopband_hz": passband + transition}
    return own_rate, Resampler(sample_rate, own_rate, shift_hz=-offset_hz, **edges)


Chain = LteChain | ZpChain
CHAINS: dict[str, type[Chain]] = {"lte": LteChain, "zp": ZpChain}
