# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds ``zp`` frames and estimates their timing, frequency, LTE taps and noise."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..zp.link.frame import SHARED_SYMBOLS, FrameFormat
from ..zp.link.synchronizer import Frame, Synchronizer
from ._base import StreamBlock
from ._frame_block import BUFFERED_FRAMES, FrameTags, aligned_items, vectors


class synchronizer(StreamBlock):
    """Samples in; out, each frame's 116 shared symbols as vectors of P, with noise of power 1.

    Adds the tags ``frame_start``, ``cfo_hz``, ``cell_id``, ``lte_taps`` and ``prb_reserved``.
    """

    def __init__(self, subcarriers: int = 600, padding: int = 144, cell_id: int = 0) -> None:
        layout = FrameFormat(subcarriers, padding, cell_id)
        symbol = vectors(np.complex64, layout.size)
        super().__init__("synchronizer", np.complex64, [symbol])
        self.set_min_output_buffer(0, aligned_items(symbol, BUFFERED_FRAMES * SHARED_SYMBOLS))
        self._synchronizer = Synchronizer(layout)
        self._cell_id = cell_id

    def process(self, items: NDArray[np.complex64], tags: list[tuple[int, Any, Any]]) -> None:
        self._emit_frames(self._synchronizer.feed(items))

    def gap(self, missing: int) -> None:
        self.finish()

    def finish(self) -> None:
        self._emit_frames(self._synchronizer.flush())

    def _emit_frames(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            tags = FrameTags().adding(
                frame_start=frame.sample,
                cfo_hz=frame.cfo_hz,
                cell_id=self._cell_id,
                lte_taps=frame.lte_taps,
                prb_reserved=frame.prb_reserved,
            )
            self.emit(frame.symbols, tags=tags)
