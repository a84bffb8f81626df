# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver without a flowgraph. The blocks run the same stages."""

from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, require_choice
from ...transport_block import TransportBlock
from .cancelling import canceller_for
from .decoding import transport_block
from .demodulation import EQUALIZERS, Demodulator
from .frame import FrameFormat
from .support import SupportFinder, is_correctable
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
    require_choice("the equalizer", equalizer, EQUALIZERS)
    stream = np.asarray(samples)
    if stream.ndim != 1 or stream.dtype.kind != "c":
        raise InputError(
            f"samples must be one row of complex values, not {stream.dtype} of shape {stream.shape}"
        )
    layout = FrameFormat(subcarriers, padding, cell_id, rnti)
    find_support = SupportFinder(method, tones, seed)
    synchronizer = Synchronizer(layout)

    blocks = []
    for frame in chain(synchronizer.feed(stream), synchronizer.flush()):
        canceller = canceller_for(layout, frame.lte_taps, "whitening" if cancel else "none")
        observation = canceller.observe(frame.symbols)
        if not (support := find_support(layout, observation).support):
            continue
        demodulator = Demodulator(layout, canceller, observation, frame.prb_reserved)
        if burst := demodulator.run(equalizer, support, is_correctable(method)):
            blocks.append(
                transport_block(
                    layout,
                    burst.support,
                    burst.soft_bits,
                    sample=frame.sample,
                    snr_db=burst.channel.snr_db,
                    cfo_hz=frame.cfo_hz + layout.hertz(burst.channel.turn),
                )
            )
    return blocks
