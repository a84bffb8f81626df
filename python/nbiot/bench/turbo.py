# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo decoder beside IT++'s. Both run every iteration, and scale their extrinsics by 3/4."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..npusch import turbo
from .measurement import Measurement, MissingBaseline

_Decoder = Callable[[NDArray[np.float32]], NDArray[np.uint8]]

_ITERATIONS = 8
_EBN0_DB = 0.8
_BLOCKS = 2048
# IT++ is slow, so it gets only the first blocks: so many bits for its losses, and for each timing.
_COMPARED_BITS = 1 << 19
_TIMED_BITS = 1 << 14
# The sides take turns within a repeat, so that both meet the same load.
_TURNS = 4


def against_itpp(repeats: int) -> list[Measurement]:
    try:
        from .. import _itpp
    except ImportError as error:
        raise MissingBaseline(
            "IT++ is not built in; install libitpp-dev and build again"
        ) from error

    def theirs(soft: NDArray[np.float32]) -> NDArray[np.uint8]:
        return _itpp.decode(soft, _ITERATIONS)

    def row(
        call: str, ours: _Decoder, soft: NDArray[np.float32], target: int | None, note: str = ""
    ) -> Measurement:
        size = soft.shape[2] - turbo.TAIL_BITS
        what = f"turbo decoder, K = {size}, {_ITERATIONS} iterations, {call}"
        ratios = [_speed_ratio(ours, theirs, soft) for _ in range(repeats)]
        return Measurement(what, "IT++ max-log", ratios, "× faster", target, note=note)

    rows = []
    for size, target in ((1024, 60), (40, None), (2560, None)):
        bits, soft = _noisy_blocks(size)
        lost = (_singly(soft) != bits).any(axis=1)
        few = min(_COMPARED_BITS // size, _BLOCKS)
        note = (
            f"lost at {_EBN0_DB} dB: {lost.sum()}/{_BLOCKS}; of the first {few}, {lost[:few].sum()}"
            f" and IT++ {(theirs(soft[:few]) != bits[:few]).any(axis=1).sum()}"
        )
        if target:
            rows.append(row(f"{_BLOCKS} blocks a call", _together, soft, target))
        rows.append(row("one block", _singly, soft, target, note))
    return rows


def _noisy_blocks(size: int) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (_BLOCKS, size), np.uint8)
    signs = 1 - 2 * np.array([turbo.encode(block) for block in bits], np.float32)
    deviation = (signs[0].size / size / 2 / 10 ** (_EBN0_DB / 10)) ** 0.5
    return bits, signs + deviation * rng.standard_normal(signs.shape, np.float32)


def _together(soft: NDArray[np.float32]) -> NDArray[np.uint8]:
    return turbo.decode(soft, _ITERATIONS, stop_on_crc=False)[0]


def _singly(soft: NDArray[np.float32]) -> NDArray[np.uint8]:
    """A call for each block, as the receivers make it."""
    return np.concatenate([_together(block) for block in soft[:, None]])


def _speed_ratio(ours: _Decoder, theirs: _Decoder, soft: NDArray[np.float32]) -> float:
    """Of the processor time for a block."""
    few = soft[: _TIMED_BITS // soft.shape[2]]
    times = np.zeros(2)
    for _ in range(_TURNS):
        for side, (decoder, blocks) in enumerate(((theirs, few), (ours, soft))):
            started = time.thread_time()
            decoder(blocks)
            times[side] += (time.thread_time() - started) / len(blocks)
    return float(times[0] / times[1])
