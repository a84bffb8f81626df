# SPDX-License-Identifier: GPL-3.0-or-later
"""The twenty scrambling sequences that the kernels try side by side."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..identity.directory import Identity
from ..stages import Llrs
from .schemes import SUBFRAMES, scrambling_sequences


class Split(NamedTuple):
    """Soft bits cut into passes, of shape (passes, E), and the starts that they may have.

    Attributes:
        subframes: Of each pass after each start.
        due: Which of the starts the frame clock gives, if any.
    """

    passes: Llrs
    units: int
    repetitions: int
    starts: list[tuple[int, int]]
    subframes: NDArray[np.uint8]
    due: int | None


class Lanes(NamedTuple):
    """One device at every start; or several, at the start that is due."""

    identities: tuple[Identity, ...]

    @property
    def by_device(self) -> bool:
        return len(self.identities) > 1

    def used(self, split: Split) -> int:
        return len(self.identities if self.by_device else split.starts)

    def of(self, split: Split) -> tuple[Llrs, NDArray[np.uint32], NDArray[np.uint8]]:
        """The kernels' soft bits, scrambling and sequences."""
        if not self.by_device:
            cell_id, rnti = self.identities[0]
            return split.passes, scrambling_sequences(rnti, cell_id), split.subframes
        # Scrambling is affine in its seed, so the subframe's part can be taken off first.
        passes, subframes = split.passes, split.subframes[:, split.due]
        rows = subframes if len(passes) > 1 else int(subframes[0])
        plain = passes * _subframe_signs()[rows, : passes.shape[1]]
        return plain, _device_sequences(self.identities), _own_lanes(len(passes))

    def meaning(self, split: Split, lane: int) -> tuple[Identity, int]:
        """Its device, and its start."""
        if split.due is not None and self.by_device:
            return self.identities[lane], split.due
        return self.identities[0], lane % len(split.starts)


def lanes_for(cell_id: int, rntis: Sequence[int], due: bool) -> list[Lanes]:
    """Together they try each device. A start must be `due` for them to share the lanes."""
    size = SUBFRAMES if due else 1
    return [
        _lanes(cell_id, frozenset(rntis[first : first + size]))
        for first in range(0, len(rntis), size)
    ]


@lru_cache(maxsize=256)
def _lanes(cell_id: int, rntis: frozenset[int]) -> Lanes:
    return Lanes(tuple(Identity(cell_id, rnti) for rnti in sorted(rntis)))


@lru_cache(maxsize=1)
def _subframe_signs() -> Llrs:
    """Against subframe 0. Shape (subframes, bits)."""
    bits = scrambling_sequences(0, 0) >> np.arange(SUBFRAMES, dtype=np.uint32)[:, None] & 1
    return np.asarray(1 - 2.0 * (bits ^ bits[0]), np.float32)


@lru_cache(maxsize=16)
def _device_sequences(identities: tuple[Identity, ...]) -> NDArray[np.uint32]:
    """In subframe 0. The lanes that are left over repeat the devices."""
    firsts = [scrambling_sequences(rnti, cell_id) & 1 for cell_id, rnti in identities]
    lanes = (firsts[lane % len(firsts)] << lane for lane in range(SUBFRAMES))
    return np.asarray(sum(lanes), np.uint32)


@lru_cache(maxsize=8)
def _own_lanes(passes: int) -> NDArray[np.uint8]:
    return np.tile(np.arange(SUBFRAMES, dtype=np.uint8), (passes, 1))
