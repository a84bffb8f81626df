# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver without a flowgraph. The blocks run the same stages."""

from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ...errors import require_complex_row
from ...transport_block import TransportBlock
from .equalizer import Equalizer
from .frame import FrameFormat
from .frame_receiver import FrameReceiver
from .support import SupportFinder
from .synchronizer import Synchronizer


def receive(
    samples: ArrayLike,
    *,
    method: str = "ml",
    equalizer: str = "auto",
    cancel: bool = True,
    tones: int | None = None,
    seed: int = 0,
    subcarriers: int = 600,
    padding: int = 144,
    cell_id: int = 0,
    rnti: int = 1,
) -> list[TransportBlock]:
    """Every NB-IoT burst in a ``zp`` stream, in order; check each one's ``crc_ok``.

    Args:
        samples: One row of complex samples at 15 kHz times ``subcarriers``, in any scale.
        method: How to find the support: a name in ``recovery.METHODS``.
        equalizer: "auto", "mmse", "joint", "ls", "ls-guard" or "none".
        cancel: False leaves LTE in, for comparison.
        tones: The sparsity, if it is known.
        seed: For the methods that draw random numbers.

    The other arguments must be the transmitter's.
    """
    stream = np.asarray(samples)
    require_complex_row(stream)
    layout = FrameFormat(subcarriers, padding, cell_id, rnti)
    finder = SupportFinder(method, tones, seed)
    receive_frames = FrameReceiver(layout, finder, Equalizer(equalizer), cancel)
    synchronizer = Synchronizer(layout)
    frames = chain(synchronizer.feed(stream), synchronizer.flush())
    return [one.block for one in receive_frames(frames) if one.block]
