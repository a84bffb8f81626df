# SPDX-License-Identifier: GPL-3.0-or-later
"""The zp canceller and equaliser beside one FFTW transform of the same symbol."""

import math

import numpy as np

from .. import _kernels, zp
from ..zp.link.frame import SHARED_SYMBOLS
from .measurement import Measurement, seconds

_FRAMES = 20
_BASELINE = "one FFTW transform of 744 points"


def against_fftw(repeats: int) -> list[Measurement]:
    """From time samples to soft symbols: the DFT, whitening and `mmse`, 6 tones, SIR 20 dB."""
    geometry = zp.Geometry()
    frame = zp.simulate(geometry, symbols=SHARED_SYMBOLS)
    support, gain = frame.support, math.sqrt(frame.tone_power)
    assert support is not None
    symbols = _FRAMES * SHARED_SYMBOLS
    ready = zp.Canceller(geometry, frame.taps, frame.noise_power)

    def receive(canceller: zp.Canceller) -> zp.Equalized:
        return zp.equalize("mmse", canceller.observe(frame.samples), support, gain)

    def same_channel() -> None:
        for _ in range(_FRAMES):
            receive(ready)

    def new_channels() -> None:
        for _ in range(_FRAMES):
            receive(zp.Canceller(geometry, frame.taps, frame.noise_power))

    decided, sent = receive(ready).symbols.view(np.float32), frame.symbols.view(np.float32)
    note = f"{np.count_nonzero(decided * sent <= 0)} of {sent.size} bits wrong"
    return [
        Measurement(
            what,
            _BASELINE,
            [
                seconds(work) / _kernels.zp.fftw_seconds(frame.samples[:1], symbols)
                for _ in range(repeats)
            ],
            "× its time",
            target=4,
            lower_is_better=True,
            note=note,
        )
        for what, work in (
            ("canceller and equaliser, for each symbol", same_channel),
            (f"the same, set up anew every {SHARED_SYMBOLS} symbols", new_channels),
        )
    ]
