# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the bins that NB-IoT occupies in each frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recovery import Support
from ..zp.link.frame import FrameFormat
from ..zp.link.support import SupportFinder
from ._frame_block import CANCELLED_ITEMS, FrameBlock, FrameTags, show, vectors


class support_recovery(FrameBlock):
    """Passes the canceller's frames on with tags ``method``, ``tones`` (0: none) and ``first_bin``.

    Optional output 1 gives each frame's score by bin, scaled to a peak of 1, 0 Hz in the middle.

    Args:
        method: A name in ``recovery.METHODS``.
        tones: The sparsity if it is known, else 0.
        seed: For the methods that draw random numbers.
        parameters: The method's own, in place of its defaults.
    """

    def __init__(
        self,
        method: str = "ml",
        tones: int | None = 0,
        seed: int = 0,
        parameters: Mapping[str, Any] | None = None,
        subcarriers: int = 600,
        padding: int = 144,
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding)
        self._find_support = SupportFinder(method, tones, seed, parameters)
        symbol, display = (
            vectors(dtype, self._layout.size) for dtype in (np.complex64, np.float32)
        )
        super().__init__(
            "support_recovery", symbol, CANCELLED_ITEMS, [symbol, display], CANCELLED_ITEMS
        )
        self.unconverged = 0

    def set_method(self, method: str) -> None:
        """The parameters stay with the method that they were given for."""
        self._find_support = self._find_support.with_method(method)

    def set_tones(self, tones: int | None) -> None:
        self._find_support = self._find_support.with_tones(tones)

    def process_frame(
        self, items: NDArray[np.complex64], tags: FrameTags, outputs: list[NDArray[Any]]
    ) -> Sequence[int]:
        _, observation = tags.observe(self._layout, items)
        if (cell_id := tags["cell_id"]) != self._layout.cell_id:
            self._layout = replace(self._layout, cell_id=cell_id)
        find_support = self._find_support
        detection = find_support(self._layout, observation)
        self.unconverged += not detection.converged
        support = detection.support or Support(0, 0)
        outputs[0][:] = items
        self.tag_frame(
            tags, method=find_support.method, tones=support.tones, first_bin=support.first_bin
        )
        for display in outputs[1:]:
            score = detection.score.clip(0)
            show(display, score / (score.max() or 1))
        return CANCELLED_ITEMS, 1
