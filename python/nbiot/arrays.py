# SPDX-License-Identifier: GPL-3.0-or-later
"""Scenes and receivers on NumPy arrays, with no flowgraph. See docs/python.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import lte
from .errors import require_complex_row
from .lte.scene import Scene as LteScene
from .npusch import waveform as npusch_waveform
from .transport_block import TransportBlock
from .zp import separate
from .zp.link import Scene as ZpScene
from .zp.link import receive as receive_zp

__all__ = [
    "LteScene",
    "ZpScene",
    "npusch_waveform",
    "receive_lte",
    "receive_zp",
    "separate",
    "simulate",
]


def simulate(scene: ZpScene | LteScene) -> tuple[NDArray[np.complex64], list[TransportBlock]]:
    """The scene's samples, at ``scene.sample_rate``, and the blocks that were sent."""
    chunks = list(scene.chunks())
    samples = np.concatenate([np.zeros(0, np.complex64), *(chunk for chunk, _ in chunks)])
    return samples, [block for _, sent in chunks for block in sent]


def receive_lte(
    samples: ArrayLike,
    sample_rate: float,
    *,
    cell_id: int,
    rnti: int | Sequence[int],
    **settings: Any,
) -> list[TransportBlock]:
    """Every NPUSCH format 1 burst in the samples; check each one's ``crc_ok``.

    Args:
        samples: One row of complex samples, in any scale.
        sample_rate: Any that holds the signal, in Hz.
        cell_id: 0 to 503.
        rnti: One device's, or several.
        settings: The other keywords of the block `lte_receiver`, such as ``offset``,
            ``lte_prbs`` or ``tones``.
    """
    stream = np.asarray(samples)
    require_complex_row(stream)
    receiver = lte.Receiver(sample_rate, cell_id=cell_id, rnti=rnti, **settings)
    return [*receiver.feed(stream.astype(np.complex64, copy=False)), *receiver.finish()]
