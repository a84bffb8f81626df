# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate matching (TS 36.212, 5.1.4.1) and the channel interleaver, as index maps."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .turbo import TAIL_BITS

_COLUMNS = 32
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])


def rate_match_positions(block_bits: int, coded_bits: int, version: int) -> NDArray[np.intp]:
    """For each of the E bits sent, its position in the encoder's three streams laid end to end."""
    length = block_bits + TAIL_BITS
    rows = -(-length // _COLUMNS)
    padded = rows * _COLUMNS
    read = (_COLUMN_ORDER[:, None] + _COLUMNS * np.arange(rows)).ravel()
    within = np.concatenate([read, np.stack([read, (read + 1) % padded], axis=1).ravel()])
    within -= padded - length
    stream = np.concatenate([np.zeros(padded, int), np.tile([1, 2], padded)])
    circle = np.where(within < 0, -1, stream * length + within)
    circle = np.roll(circle, -rows * (24 * version + 2))
    return np.resize(circle[circle >= 0], coded_bits)


@lru_cache(maxsize=1024)
def codeword_positions(
    block_bits: int, shape: tuple[int, int, int, int], version: int
) -> NDArray[np.intp]:
    """Rate matching, then the interleaver, which fills each resource unit time first.

    The shape is (resource units, tones, data symbols a unit, bits a symbol).
    """
    positions = rate_match_positions(block_bits, int(np.prod(shape)), version)
    interleaved = positions.reshape(shape).transpose(0, 2, 1, 3).ravel()
    interleaved.flags.writeable = False
    return interleaved
