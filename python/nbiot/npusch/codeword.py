# SPDX-License-Identifier: GPL-3.0-or-later
"""From a payload to the scrambled bits of each pass, and back."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._kernels import npusch as kernels
from ..errors import InputError
from . import turbo
from .grant import CRC_BITS, Grant
from .rate_matching import codeword_positions


def encode(payload: bytes, grant: Grant, cell_id: int) -> NDArray[np.uint8]:
    """CRC, turbo code, rate matching, interleaver and scrambling. Shape (passes, E)."""
    if 8 * len(payload) != grant.tbs:
        raise InputError(f"this grant carries {grant.tbs // 8} bytes, not {len(payload)}")
    return kernels.encode(bytes(payload), positions(grant), _seeds(grant, cell_id, grant.passes))


def combine(soft: NDArray[np.float32], grant: Grant, cell_id: int) -> NDArray[np.float32]:
    """Descramble soft bits (the first passes, E) and add them up for the decoder (3, K + 4)."""
    seeds = _seeds(grant, cell_id, len(soft))
    return kernels.combine(soft, grant.tbs + CRC_BITS, positions(grant), seeds)


def payload_of(bits: NDArray[np.uint8]) -> bytes:
    """The payload of a decoded block: all but its CRC."""
    return np.packbits(bits[:-CRC_BITS]).tobytes()


def agreement(bits: NDArray[np.uint8], soft: NDArray[np.float32]) -> float:
    """How well a decoded block, encoded again, fits the decoder's input: 1 if no bit disagrees."""
    total = float(np.abs(soft).sum())
    return float(np.where(turbo.encode(bits), -soft, soft).sum()) / total if total else 0.0


def positions(grant: Grant) -> NDArray[np.uint16]:
    """Each bit's position in the encoder's three streams laid end to end. Shape (2, E).

    The rows are for even passes and for odd.
    """
    return _positions(grant.tones, grant.mcs, grant.resource_units, grant.rv)


@lru_cache(maxsize=1024)
def _positions(tones: int, mcs: int, units: int, rv: int) -> NDArray[np.uint16]:
    grant = Grant(tones=tones, mcs=mcs, resource_units=units, rv=rv)
    shape = (units, tones, 6 * grant.slots_per_unit, grant.bits_per_symbol)
    versions = [grant.redundancy_version(index) for index in (0, 1)]
    both = np.array([codeword_positions(grant.tbs + CRC_BITS, shape, each) for each in versions])
    both.flags.writeable = False
    return both


def _seeds(grant: Grant, cell_id: int, passes: int) -> list[int]:
    return [grant.scrambling_seed(cell_id, index) for index in range(passes)]
