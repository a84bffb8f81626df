# SPDX-License-Identifier: GPL-3.0-or-later
"""From a payload to the scrambled bits of each pass, and back."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import turbo
from .grant import CRC_BITS, Grant
from .rate_matching import codeword_positions
from .sequences import crc24a, gold


def encode(payload: bytes, grant: Grant, cell_id: int) -> NDArray[np.uint8]:
    """CRC, turbo code, rate matching, interleaver and scrambling. Shape (passes, E)."""
    if 8 * len(payload) != grant.tbs:
        raise InputError(f"this grant carries {grant.tbs // 8} bytes, not {len(payload)}")
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    streams = turbo.encode(np.concatenate([bits, crc24a(bits)])).ravel()
    return np.stack(
        [
            streams[positions(grant, index)] ^ scrambling(grant, cell_id, index)
            for index in range(grant.passes)
        ]
    )


def combine(soft: NDArray[np.float32], grant: Grant, cell_id: int) -> NDArray[np.float32]:
    """Descramble soft bits (the first passes, E) and add them up for the decoder (3, K + 4)."""
    streams = np.zeros(3 * (grant.tbs + CRC_BITS + turbo.TAIL_BITS), np.float32)
    for index, values in enumerate(soft):
        plain = np.where(scrambling(grant, cell_id, index), -values, values)
        streams += np.bincount(positions(grant, index), plain, streams.size)
    return streams.reshape(3, -1)


def payload_of(bits: NDArray[np.uint8]) -> bytes:
    """The payload of a decoded block: all but its CRC."""
    return np.packbits(bits[:-CRC_BITS]).tobytes()


def agreement(bits: NDArray[np.uint8], soft: NDArray[np.float32]) -> float:
    """How well a decoded block, encoded again, fits the decoder's input: 1 if no bit disagrees."""
    total = float(np.abs(soft).sum())
    return float(np.where(turbo.encode(bits), -soft, soft).sum()) / total if total else 0.0


def positions(grant: Grant, pass_index: int) -> NDArray[np.intp]:
    """For each bit of a pass, its position in the encoder's three streams laid end to end."""
    shape = (grant.resource_units, grant.tones, 6 * grant.slots_per_unit, grant.bits_per_symbol)
    return codeword_positions(grant.tbs + CRC_BITS, shape, grant.redundancy_version(pass_index))


def scrambling(grant: Grant, cell_id: int, pass_index: int) -> NDArray[np.uint8]:
    return gold(grant.scrambling_seed(cell_id, pass_index), grant.coded_bits)
