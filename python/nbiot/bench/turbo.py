# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo decoder beside IT++'s."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..npusch import turbo
from .measurement import Measurement, MissingBaseline, seconds

_BLOCK_BITS = 1024
_ITERATIONS = 8
_EBN0_DB = 0.8
_OUR_BLOCKS = 2048
_THEIR_BLOCKS = 128
_SINGLE_BLOCKS = 128


def against_itpp(repeats: int) -> list[Measurement]:
    try:
        from .. import _itpp
    except ImportError as error:
        raise MissingBaseline(
            "IT++ is not built in; install libitpp-dev and build again"
        ) from error

    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (_OUR_BLOCKS, _BLOCK_BITS), np.uint8)
    signs = 1.0 - 2 * np.array([turbo.encode(block) for block in bits])
    deviation = np.sqrt(signs[0].size / _BLOCK_BITS / 2 / 10 ** (_EBN0_DB / 10))
    soft = (signs + deviation * rng.standard_normal(signs.shape)).astype(np.float32)

    def ours() -> NDArray[np.uint8]:
        return turbo.decode(soft, _ITERATIONS, stop_on_crc=False)[0]

    def lost(decoder: Callable[[], NDArray[np.uint8]]) -> str:
        decided = decoder()
        return f"{(decided != bits[: len(decided)]).any(axis=1).sum()}/{len(decided)}"

    theirs = partial(_itpp.decode, soft[:_THEIR_BLOCKS], _ITERATIONS)
    note = f"lost at {_EBN0_DB} dB: {lost(ours)}, IT++ {lost(theirs)}"

    def singly() -> None:
        for block in soft[:_SINGLE_BLOCKS]:
            turbo.decode(block[None], _ITERATIONS, stop_on_crc=False)

    batched, single = [], []
    for _ in range(repeats):
        baseline = seconds(theirs) / _THEIR_BLOCKS
        batched.append(baseline / (seconds(ours) / _OUR_BLOCKS))
        single.append(baseline / (seconds(singly) / _SINGLE_BLOCKS))
    what = f"turbo decoder, K = {_BLOCK_BITS}, {_ITERATIONS} iterations"
    return [
        Measurement(
            what,
            "IT++ max-log",
            batched,
            "× faster",
            target=60,
            note=f"{_OUR_BLOCKS} blocks a call; {note}",
        ),
        Measurement(f"{what}, one block a call", "IT++ max-log", single, "× faster"),
    ]
