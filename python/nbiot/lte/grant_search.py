# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the grant under which soft bits are a codeword, and decodes it.

Thousands of grants fit a burst's length. Each is scored by how much its code's structure raises
the bits' likelihood, and only the best few reach the turbo decoder.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from .. import npusch
from .._kernels import lte as kernels
from ..npusch import Grant, codeword, turbo
from ..npusch.grant import CRC_BITS
from ..npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS
from .settings import Wanted

Soft = NDArray[np.float32]

_PHASES = 20
_LONGEST_CODEWORD = 2880
_MOST_DECODED = 8
# In bits: the least score worth decoding, and how far behind the best it may be.
_LEAST_SCORE = 2.0
_SCORE_SPAN = 10.0
# A decoded block must explain the soft bits by this many bits more than it took to name it.
_PROOF = 16.0


@dataclass(frozen=True)
class Decoded:
    grant: Grant
    payload: bytes


class GrantSearch:
    """The grants that the user's hint leaves open."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        hint = wanted.hint
        self._units = (hint.resource_units,) if hint.resource_units else RESOURCE_UNIT_COUNTS
        self._repetitions = (hint.repetitions,) if hint.repetitions else REPETITION_COUNTS

    def lengths(self, tones: int) -> list[int]:
        """In resource units: those at which a burst, or its first passes, can be decoded."""
        return sorted(
            {units * count for units in self._units for count in self._first_repetitions(tones)}
        )

    def sizes(self) -> list[int]:
        """In resource units: those that a whole burst can have."""
        return sorted({units * count for units in self._units for count in self._repetitions})

    def decode(
        self, soft: Soft, shape: Grant, bits_per_symbol: int
    ) -> tuple[Decoded | None, float]:
        """Decode soft bits (slots, bits a slot) that start a burst on these tones.

        Also returns the best score, which tells a near miss from a wrong guess.
        """
        length = len(soft) // shape.slots_per_unit
        soft = np.nan_to_num(soft, posinf=0, neginf=0) if not np.isfinite(soft.sum()) else soft
        guesses = []
        for repetitions in self._first_repetitions(shape.tones):
            units, rest = divmod(length, repetitions)
            if not rest and units in self._units:
                sized = replace(shape, resource_units=units, repetitions=repetitions, mcs=0)
                guesses += self._score(_passes(soft, sized), sized, bits_per_symbol)
        guesses.sort(key=lambda guess: -guess[0])
        best = guesses[0][0] if guesses else 0.0
        grants = [grant for score, grant in guesses[:_MOST_DECODED] if score > best - _SCORE_SPAN]
        cell_id = self._wanted.cell.cell_id
        for _, same_size in groupby(grants, lambda grant: grant.tbs):
            group = list(same_size)
            streams = np.stack([npusch.combine(_passes(soft, g), g, cell_id) for g in group])
            for grant, stream, bits, ok in zip(
                group, streams, *turbo.decode(streams, 12), strict=True
            ):
                if (
                    ok
                    and bits.any()
                    and _support(turbo.encode(bits), stream).sum() > grant.tbs + _PROOF
                ):
                    return Decoded(grant, npusch.payload_of(bits)), best
        return None, best

    def relatives(self, grant: Grant) -> Iterator[Grant]:
        """The grants that could have begun with the same bits as this one."""
        hint = self._wanted.hint
        slots = [grant.slot]
        if grant.spacing_hz == 3750 and hint.slot is None and grant.slot < 4:
            slots.append(grant.slot ^ 1)
        for units in self._units:
            sized = _schemes(grant.tones, grant.bits_per_symbol, units, hint.mcs, hint.rv)
            for mcs in {each.mcs for each in sized.grants if each.tbs == grant.tbs}:
                for repetitions in self._repetitions:
                    for slot in slots:
                        yield replace(
                            grant, resource_units=units, mcs=mcs, repetitions=repetitions, slot=slot
                        )

    def agreement(self, payload: bytes, grant: Grant, soft: Soft) -> float:
        """In bits, how much likelier these soft bits are under this block than by chance."""
        slots = min(len(soft), grant.slots)
        fewest = next(
            count
            for count in REPETITION_COUNTS
            if count * grant.codeword_slots >= slots and (count >= 8 or grant.tones == 1)
        )
        shorter = replace(grant, repetitions=min(fewest, grant.repetitions))
        bits = npusch.encode(payload, shorter, self._wanted.cell.cell_id)
        sent = np.repeat(bits.reshape(-1, 2 * soft.shape[1]), grant.identical_copies, axis=0)
        return float(_support(sent.reshape(-1, soft.shape[1])[:slots], soft[:slots]).sum())

    def _first_repetitions(self, tones: int) -> list[int]:
        """The repetition counts whose bursts begin as one that the hint allows."""
        most = self._repetitions[-1]
        if len(self._repetitions) > 1 or tones == 1 or most <= 2:
            return [count for count in REPETITION_COUNTS if count <= most]
        return [count for count in REPETITION_COUNTS if min(most, 8) <= count <= most]

    def _score(self, passes: Soft, sized: Grant, bits: int) -> list[tuple[float, Grant]]:
        hint = self._wanted.hint
        schemes = _schemes(sized.tones, bits, sized.resource_units, hint.mcs, hint.rv)
        if not schemes.grants:
            return []
        pass_slots = sized.codeword_slots * sized.identical_copies
        starts, sequences = _phases(
            sized.numerology.slots_per_frame, pass_slots, len(passes), hint.frame, hint.slot
        )
        guesses = []
        for rnti in self._wanted.rntis:
            signs = _signs(rnti, self._wanted.cell.cell_id)
            scores = kernels.score_codes(passes, signs, sequences, schemes.sizes, schemes.positions)
            scores = scores[:, : len(starts)]
            least = max(_LEAST_SCORE, scores.max() - _SCORE_SPAN)
            for index in np.argsort(-scores, axis=None)[:_MOST_DECODED].tolist():
                scheme, phase = divmod(index, len(starts))
                if scores[scheme, phase] >= least:
                    code, (frame, slot) = schemes.grants[scheme], starts[phase]
                    grant = replace(
                        sized, rnti=rnti, mcs=code.mcs, rv=code.rv, frame=frame, slot=slot
                    )
                    guesses.append((float(scores[scheme, phase]), grant))
        return guesses


@dataclass(frozen=True)
class _Schemes:
    """The MCSs and redundancy versions of one size of codeword, as the kernel takes them."""

    grants: list[Grant]
    sizes: NDArray[np.int32]
    positions: NDArray[np.uint16]


@lru_cache(maxsize=128)
def _schemes(tones: int, bits: int, units: int, mcs: int | None, rv: int | None) -> _Schemes:
    possible = range(14) if tones > 1 else range(2) if bits == 1 else range(2, 11)
    grants = [
        Grant(tones=tones, mcs=each, resource_units=units, rv=version)
        for each in possible
        for version in (0, 1)
        if mcs in (None, each) and rv in (None, version)
    ]
    sizes = np.array([grant.tbs + CRC_BITS for grant in grants], np.int32)
    positions = [[codeword.positions(grant, index) for index in (0, 1)] for grant in grants]
    return _Schemes(grants, sizes, np.array(positions, np.uint16))


@lru_cache(maxsize=64)
def _signs(rnti: int, cell_id: int) -> Soft:
    """The scrambling of each of 20 subframes, shape (bits, 20)."""
    grants = (Grant(rnti=rnti, frame=n // 10, slot=n % 10 * 2) for n in range(_PHASES))
    bits = [npusch.gold(grant.scrambling_seed(cell_id, 0), _LONGEST_CODEWORD) for grant in grants]
    return np.ascontiguousarray(1 - 2 * np.array(bits, np.float32).T)


@lru_cache(maxsize=512)
def _phases(
    slots_per_frame: int, pass_slots: int, passes: int, frame: int | None, slot: int | None
) -> tuple[list[tuple[int, int]], NDArray[np.uint8]]:
    """The frames and slots at which a burst may start, and each pass's scrambling after them."""
    slots = range(0, slots_per_frame, 1 + slots_per_frame // 20) if slot is None else (slot,)
    starts = [(f, s) for f in ((0, 1) if frame is None else (frame,)) for s in slots]
    firsts = np.resize([f * slots_per_frame + s for f, s in starts], _PHASES)
    frames, within = np.divmod(firsts + pass_slots * np.arange(passes)[:, None], slots_per_frame)
    return starts, (frames % 2 * 10 + within // 2).astype(np.uint8)


def _passes(soft: Soft, grant: Grant) -> Soft:
    """Add up the copies of each subframe. Shape (passes, E)."""
    copies = soft.reshape(-1, grant.identical_copies, 2 * soft.shape[1])
    return copies.sum(axis=1).reshape(grant.passes, -1)


def _support(bits: NDArray[np.uint8], soft: Soft) -> Soft:
    """For each bit, log2 of twice the probability that its soft value gives it."""
    return np.log2(1 + 0.99 * np.tanh(np.where(bits, -soft, soft) / 2))
