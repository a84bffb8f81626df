# SPDX-License-Identifier: GPL-3.0-or-later
"""Scenes and receivers on NumPy arrays, with no flowgraph. See docs/blocks.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import lte
from .errors import MOST_ANTENNAS, InputError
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
    """The scene's samples, at ``scene.sample_rate``, and the blocks that were sent.

    With several antennas the samples have shape (antennas, n).
    """
    chunks = list(scene.chunks())
    antennas = getattr(scene, "antennas", 1)
    nothing = np.zeros((antennas, 0) if antennas > 1 else 0, np.complex64)
    samples = np.concatenate([nothing, *(chunk for chunk, _ in chunks)], axis=-1)
    return samples, [block for _, sent in chunks for block in sent]


def receive_lte(
    samples: ArrayLike,
    sample_rate: float,
    *,
    cell_id: int | None = None,
    rnti: int | Sequence[int] | None = None,
    **settings: Any,
) -> list[Any]:
    """Every NPUSCH format 1 burst in the samples; check each one's ``crc_ok``.

    They are `TransportBlock`; and with ``control=True`` there is a `ControlBurst` for each preamble
    and acknowledgement too.

    Args:
        samples: Complex, in any scale: one row, or shape (antennas, n) with up to 8 antennas.
        sample_rate: Any that holds the signal, in Hz.
        cell_id: 0 to 503. None finds the cells.
        rnti: One device's, or several. None finds the devices.
        settings: The other keywords of the block `lte_receiver`, such as ``offset``,
            ``lte_prbs`` or ``tones``.
    """
    stream = np.asarray(samples)
    antennas = len(stream) if stream.ndim == 2 else 1
    if stream.ndim not in (1, 2) or stream.dtype.kind != "c" or not 0 < antennas <= MOST_ANTENNAS:
        raise InputError(
            f"samples must be one row of complex values, or a row for each of up to {MOST_ANTENNAS}"
            f" antennas, not {stream.dtype} of shape {stream.shape}"
        )
    if (stated := settings.pop("antennas", antennas)) != antennas:
        raise InputError(f"samples of shape {stream.shape} are not those of {stated} antennas")
    receiver = lte.Receiver(sample_rate, cell_id=cell_id, rnti=rnti, antennas=antennas, **settings)
    return [*receiver.feed(stream.astype(np.complex64, copy=False)), *receiver.finish()]
