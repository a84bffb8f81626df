# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a stream's samples and gaps to Python."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._base import StreamBlock


class SampleSink(StreamBlock):
    """Calls these functions in the block's own thread. The samples last only for the call."""

    def __init__(
        self,
        on_samples: Callable[[NDArray[np.complex64]], None],
        on_gap: Callable[[int], None],
        antennas: int = 1,
    ) -> None:
        super().__init__("sample_sink", np.complex64, antennas=antennas)
        self._on_samples, self._on_gap = on_samples, on_gap

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        self._on_samples(items)

    def gap(self, missing: int) -> None:
        self._on_gap(missing)
