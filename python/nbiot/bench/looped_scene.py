# SPDX-License-Identifier: GPL-3.0-or-later
"""A short scene played round and round, because simulating a long one costs more than decoding."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lte.scene import Scene as LteScene
from ..transport_block import TransportBlock
from ..zp.link import Scene as ZpScene

WAVEFORMS = ("zp", "lte")
_BLOCKS_OF_EACH_SIZE = 12


class LoopedScene:
    """About half a second with every tone count, cut where LTE's symbols continue across a seam."""

    def __init__(self, waveform: str, lte_prbs: int = 6) -> None:
        self.blocks: list[TransportBlock] = []
        parts: list[NDArray[np.complex64]] = []
        for tones in (1, 3, 6, 12):
            shared: Any = {"tones": tones, "seed": tones, "blocks": _BLOCKS_OF_EACH_SIZE}
            scene: Any
            if waveform == "zp":
                scene = ZpScene(snr_db=23, sir_db=20, **shared)
                period = scene.layout.samples
            else:
                scene = LteScene(snr_db=23, sir_db=-20, lte_prbs=lte_prbs, **shared)
                period = round(scene.sample_rate / 1000)
            chunks, start = list(scene.chunks()), sum(map(len, parts))
            self.blocks += [replace(b, sample=b.sample + start) for _, sent in chunks for b in sent]
            samples = np.concatenate([chunk for chunk, _ in chunks], dtype=np.complex64)
            parts.append(samples[: len(samples) // period * period])
        self.sample_rate: float = scene.sample_rate
        self.settings: dict[str, Any] = scene.settings()
        self.samples = np.concatenate(parts)

    def between(self, start: int, end: int) -> Iterator[NDArray[np.complex64]]:
        """These samples of the endless stream, in chunks."""
        while start < end:
            chunk = self.samples[start % len(self.samples) :][: end - start]
            start += len(chunk)
            yield chunk
