# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates NB-IoT's channel and symbols on the support, and cleans LTE of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recovery import TONE_COUNTS
from ..zp.link.demodulation import Demodulator
from ..zp.link.equalizer import Equalizer
from ..zp.link.frame import FrameFormat
from ._frame_block import CANCELLED_ITEMS, FrameBlock, FrameTags, vectors
from ._lte_bits import publish_lte_bits


class ls_equalizer(FrameBlock):
    """Frames with a support in; out, NB-IoT's soft bits, with tags ``snr_db`` and ``equalizer``.

    Optional output 1 gives the equalised symbols. With ``lte_bits``, each frame of LTE is
    published on the port of that name: the cleaned bits, packed, with ``sample`` and ``before``
    in the metadata.
    """

    def __init__(
        self,
        equalizer: str = "auto",
        lte_bits: bool = False,
        subcarriers: int = 600,
        padding: int = 144,
        cell_id: int = 0,
        rnti: int = 1,
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        self._equalizer = Equalizer(equalizer, lte_bits)
        symbol = vectors(np.complex64, self._layout.size)
        most_bits = self._layout.grant(max(TONE_COUNTS)).coded_bits
        super().__init__(
            "ls_equalizer", symbol, CANCELLED_ITEMS, [np.float32, np.complex64], most_bits
        )
        self.announce("lte_bits")

    def set_equalizer(self, equalizer: str) -> None:
        self._equalizer = replace(self._equalizer, name=equalizer)

    def process_frame(
        self, items: NDArray[np.complex64], tags: FrameTags, outputs: list[NDArray[Any]]
    ) -> Sequence[int]:
        canceller, observation = tags.observe(self._layout, items)
        demodulator = Demodulator(self._layout, canceller, observation, tags["prb_reserved"])
        support = tags.support()
        burst, bits = self._equalizer(demodulator, support, tags["method"] if support else "")
        if bits:
            publish_lte_bits(self, tags["frame_start"], *bits)
        if not burst:
            return 0, 0
        self.tag_frame(
            tags,
            first_bin=burst.support.first_bin,
            snr_db=burst.channel.snr_db,
            cfo_hz=tags["cfo_hz"] + self._layout.cfo_hz(burst.channel.cfo_rad_per_symbol),
            equalizer=burst.equalizer,
        )
        for output, values in zip(outputs, (burst.soft_bits, burst.symbols.ravel()), strict=False):
            output[: len(values)] = values
        return burst.soft_bits.size, burst.symbols.size
