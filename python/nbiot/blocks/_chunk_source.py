# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams a simulated scene."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..transport_block import TransportBlock
from ._base import SourceBlock


class ChunkSource(SourceBlock):
    """Sends each chunk's samples, and publishes its blocks on port ``sent``."""

    def __init__(
        self,
        chunks: Iterable[tuple[NDArray[np.complex64], list[TransportBlock]]],
        name: str = "chunk_source",
        antennas: int = 1,
    ) -> None:
        super().__init__(name, [np.complex64] * antennas)
        self.announce("sent")
        self._chunks = iter(chunks)

    def generate(self) -> None:
        for samples, sent in self._chunks:
            for block in sent:
                self.publish("sent", block)
            if samples.size:
                self.emit_rows(samples)
                return
        self.end()
