# SPDX-License-Identifier: GPL-3.0-or-later
"""Removes LTE from synchronised frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import require_choice
from ..zp import spectrum
from ..zp.link.cancelling import KINDS, canceller_for, spectra_db
from ..zp.link.frame import SHARED_SYMBOLS, FrameFormat
from ._frame_block import CANCELLED_ITEMS, FrameBlock, FrameTags, show, vectors


class lte_canceller(FrameBlock):
    """A frame's symbols in; out, their spectra Y and then their whitened spectra z = R⁻¹·Y.

    Optional outputs 1 and 2 give each frame's spectrum before and after, in dB, 0 Hz in the
    middle. ``kind`` is "whitening", "letter" (the letter's W) or "none".
    """

    def __init__(self, kind: str = "whitening", subcarriers: int = 600, padding: int = 144) -> None:
        self._layout = FrameFormat(subcarriers, padding)
        self.set_kind(kind)
        symbol, display = (
            vectors(dtype, self._layout.size) for dtype in (np.complex64, np.float32)
        )
        super().__init__(
            "lte_canceller", symbol, SHARED_SYMBOLS, [symbol, display, display], CANCELLED_ITEMS
        )

    def set_kind(self, kind: str) -> None:
        require_choice("the canceller", kind, KINDS)
        self._kind = kind

    def process_frame(
        self, items: NDArray[np.complex64], tags: FrameTags, outputs: list[NDArray[Any]]
    ) -> Sequence[int]:
        frame, *displays = outputs
        kind = self._kind
        canceller = canceller_for(self._layout, tags["lte_taps"], kind)
        bins, whitened = frame[:SHARED_SYMBOLS], frame[SHARED_SYMBOLS:]
        canceller.whiten(spectrum(items, out=bins), out=whitened)
        self.tag_frame(tags, canceller=kind)
        if displays:
            spectra = spectra_db(canceller.observe_spectrum(bins, whitened))
            for display, powers in zip(displays, spectra, strict=False):
                show(display, powers)
        return CANCELLED_ITEMS, 1, 1
