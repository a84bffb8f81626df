# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate matching (TS 36.212, 5.1.4.1) and the channel interleaver, as index maps."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .turbo import TAIL_BITS

_COLUMNS = 32
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])


def rate_match_positions(block_bits: int, coded_bits: int, version: int) -> NDArray[np.intp]:
    """For each of the E bits sent, its position in the encoder's three streams laid end to end."""
    circle, starts = _circular_buffer(block_bits)
    return circle.take(starts[version] + np.arange(coded_bits), mode="wrap")


def codeword_positions(
    block_bits: int, shape: tuple[int, int, int, int], version: int
) -> NDArray[np.uint16]:
    """Rate matching, then the interleaver, which fills each resource unit time first.

    The shape is (resource units, tones, data symbols a unit, bits a symbol).
    """
    positions = rate_match_positions(block_bits, math.prod(shape), version)
    return positions.astype(np.uint16).reshape(shape).transpose(0, 2, 1, 3).ravel()


@lru_cache(maxsize=128)
def _circular_buffer(block_bits: int) -> tuple[NDArray[np.intp], list[int]]:
    """Without its dummy bits; and where in it each redundancy version starts."""
    length = block_bits + TAIL_BITS
    rows = -(-length // _COLUMNS)
    padded = rows * _COLUMNS
    read = (_COLUMN_ORDER[:, None] + _COLUMNS * np.arange(rows)).ravel()
    within = np.concatenate([read, np.stack([read, (read + 1) % padded], axis=1).ravel()])
    within -= padded - length
    stream = np.concatenate([np.zeros(padded, int), np.tile([1, 2], padded)])
    real = within >= 0
    starts = [np.count_nonzero(real[: rows * (24 * version + 2)]) for version in range(4)]
    return (stream * length + within)[real], starts
