# SPDX-License-Identifier: GPL-3.0-or-later
"""The 3GPP fading models as a block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lte.scene.channel import Channel
from ._base import StreamBlock


class fading_channel(StreamBlock):
    """EPA, EVA or ETU fading of unit mean power, a delay in samples and a frequency error."""

    def __init__(
        self,
        sample_rate: float,
        fading: str = "EPA",
        doppler_hz: float = 5.0,
        delay: int = 0,
        cfo_hz: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__("fading_channel", np.complex64, [np.complex64])
        self._channel = Channel(sample_rate, fading, doppler_hz, delay, cfo_hz, seed)
        self._delay = delay

    def process(self, items: NDArray[np.complex64], tags: list[tuple[int, Any, Any]]) -> None:
        self.emit(
            self._channel(items),
            tags=[(index + self._delay, key, value) for index, key, value in tags],
        )

    def finish(self) -> None:
        self.emit(self._channel(np.zeros(self._delay, np.complex64)))
