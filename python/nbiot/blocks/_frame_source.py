# SPDX-License-Identifier: GPL-3.0-or-later
"""What the two ``zp`` sources share."""

import numpy as np
from numpy.typing import NDArray

from ..errors import require_choice
from ..zp.link.frame import FrameFormat
from ._base import SourceBlock


class FrameSource(SourceBlock):
    """Sends so many frames back to back, or with 0 never ends. Subclasses write `frame`."""

    def __init__(self, name: str, layout: FrameFormat, frames: int) -> None:
        require_choice("frames", frames, range(10**9 + 1))
        super().__init__(name, [np.complex64])
        self.set_min_output_buffer(0, layout.samples)
        self._frames = frames
        self._index = 0

    def frame(self, index: int) -> NDArray[np.complex64]:
        raise NotImplementedError

    def generate(self) -> None:
        self.emit(self.frame(self._index))
        self._index += 1
        if self._index == self._frames:
            self.end()
