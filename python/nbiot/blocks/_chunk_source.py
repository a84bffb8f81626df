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
    ) -> None:
        super().__init__(name, [np.complex64])
        self.announce("sent")
        self._chunks = iter(chunks)

    def generate(self) -> None:
        for samples, sent in self._chunks:
            for block in sent:
                self.publish("sent", block)
            if len(samples):
                self.emit(samples)
                return
        self.end()
