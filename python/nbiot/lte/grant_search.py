# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the grant under which soft bits are a codeword, and decodes it.

Thousands of grants fit a burst's length. Each is scored by how much its code's structure raises
the bits' likelihood, and only the best few reach the turbo decoder.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import npusch
from .._kernels import lte as kernels
from ..npusch import Grant, codeword, turbo
from ..npusch.grant import CRC_BITS
from ..npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS, SLOTS_PER_UNIT
from .settings import Wanted

Soft = NDArray[np.float32]

_PHASES = 20
_LONGEST_CODEWORD = 2880
# Redundancy version 2 is nearly all parity, and above this rate never decodes by itself.
_HIGHEST_PARITY_RATE = 0.8
_MOST_DECODED = 8
_ITERATIONS = 12
# In bits: the least score worth decoding, and how far behind the best it may be.
_LEAST_SCORE = 3.5
_SCORE_SPAN = 10.0
# A decoded block must explain the soft bits by this many bits more than it took to name it.
_PROOF = 16.0


@dataclass(frozen=True)
class Decoded:
    grant: Grant
    payload: bytes


# Checking a grant's fields takes longer than finding it again.
_grant = lru_cache(maxsize=1024)(Grant)


class _Guess(NamedTuple):
    score: float
    passes: Soft
    scheme: Grant
    rest: tuple[int, ...]

    def grant(self, shape: Grant) -> Grant:
        rnti, repetitions, frame, slot = self.rest
        code = self.scheme.mcs, self.scheme.resource_units, repetitions, self.scheme.rv
        return _grant(rnti, shape.spacing_hz, shape.tones, shape.subcarrier, *code, frame, slot)


class GrantSearch:
    """The grants that the user's hint leaves open."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        hint = wanted.hint
        self._units = (hint.resource_units,) if hint.resource_units else RESOURCE_UNIT_COUNTS
        self._repetitions = (hint.repetitions,) if hint.repetitions else REPETITION_COUNTS
        # For one tone, and for several.
        self._repetitions_to_try = [self._first_repetitions(tones) for tones in (1, 3)]
        self._lengths = [
            sorted({units * count for units in self._units for count in counts})
            for counts in self._repetitions_to_try
        ]

    def lengths(self, tones: int) -> list[int]:
        """In resource units: those at which a burst, or its first passes, can be decoded."""
        return self._lengths[tones > 1]

    def decode(
        self, soft: Soft, shape: Grant, bits_per_symbol: int
    ) -> tuple[Decoded | None, float]:
        """Decode soft bits (slots, bits a slot) that start a burst on these tones.

        Also returns the best score, which tells a near miss from a wrong guess.
        """
        guesses: list[_Guess] = []
        for more in self._guesses(soft, shape, bits_per_symbol):
            guesses += more
            certain = more and more[0].score >= kernels.CERTAIN_SCORE
            if certain and (decoded := self._decode(shape, more[:1])):
                return decoded, more[0].score
        guesses.sort(key=lambda guess: -guess.score)
        best = guesses[0].score if guesses else 0.0
        close = [guess for guess in guesses[:_MOST_DECODED] if guess.score > best - _SCORE_SPAN]
        return self._decode(shape, close), best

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
        return kernels.support(sent.reshape(-1, soft.shape[1])[:slots], soft[:slots])

    def _first_repetitions(self, tones: int) -> list[int]:
        """The repetition counts whose bursts begin as one that the hint allows."""
        most = self._repetitions[-1]
        if len(self._repetitions) > 1 or tones == 1 or most <= 2:
            return [count for count in REPETITION_COUNTS if count <= most]
        return [count for count in REPETITION_COUNTS if min(most, 8) <= count <= most]

    def _guesses(self, soft: Soft, shape: Grant, bits: int) -> Iterator[list[_Guess]]:
        """For each way to split the slots into passes and for each RNTI, the best grants first."""
        hint = self._wanted.hint
        length = len(soft) // shape.slots_per_unit
        for repetitions in self._repetitions_to_try[shape.tones > 1]:
            units, rest = divmod(length, repetitions)
            if rest or units not in self._units:
                continue
            schemes = _schemes(shape.tones, bits, units, hint.mcs, hint.rv, repetitions == 1)
            copies = _copies(shape.tones, repetitions)
            passes = _passes(soft, copies, repetitions // copies)
            per_frame, count = shape.numerology.slots_per_frame, len(passes)
            starts, sequences = _phases(per_frame, len(soft) // count, count, hint.frame, hint.slot)
            # With few grants left open, even one whose code shows no structure is worth decoding.
            least = _LEAST_SCORE if len(starts) * len(schemes.grants) > _MOST_DECODED else -10.0
            for rnti in self._wanted.rntis if schemes.grants else ():
                flips = _flips(rnti, self._wanted.cell.cell_id)
                best = schemes.codes.likeliest(
                    passes, flips, sequences, len(starts), least, _SCORE_SPAN, _MOST_DECODED
                )
                yield [
                    _Guess(score, passes, schemes.grants[code], (rnti, repetitions, *starts[phase]))
                    for score, code, phase in best
                ]

    def _decode(self, shape: Grant, guesses: list[_Guess]) -> Decoded | None:
        """Those of one size share the decoder's lanes."""
        cell_id = self._wanted.cell.cell_id
        for _, same_size in groupby(guesses, lambda guess: guess.scheme.tbs):
            group = [(guess.grant(shape), guess.passes) for guess in same_size]
            streams = np.array([npusch.combine(passes, grant, cell_id) for grant, passes in group])
            for (grant, _), stream, bits, ok in zip(
                group, streams, *turbo.decode(streams, _ITERATIONS), strict=True
            ):
                if ok and kernels.support(turbo.encode(bits), stream) > grant.tbs + _PROOF:
                    payload = npusch.payload_of(bits)
                    if any(payload):
                        return Decoded(grant, payload)
        return None


@dataclass(frozen=True)
class _Schemes:
    """The MCSs and redundancy versions of one size of codeword, as the kernel takes them."""

    grants: list[Grant]
    codes: Any


@lru_cache(maxsize=256)
def _schemes(
    tones: int, bits: int, units: int, mcs: int | None, rv: int | None, one_pass: bool = False
) -> _Schemes:
    possible = range(14) if tones > 1 else range(2) if bits == 1 else range(2, 11)
    grants = [
        Grant(tones=tones, mcs=each, resource_units=units, rv=version)
        for version in (0, 1)
        for each in possible
        if mcs in (None, each) and rv in (None, version)
    ]
    if one_pass:
        grants = [each for each in grants if not each.rv or each.code_rate < _HIGHEST_PARITY_RATE]
    codes = [(grant.tbs + CRC_BITS, codeword.positions(grant)) for grant in grants]
    return _Schemes(grants, kernels.Codes(6 * SLOTS_PER_UNIT[tones] * units * tones * bits, codes))


@lru_cache(maxsize=64)
def _flips(rnti: int, cell_id: int) -> NDArray[np.uint32]:
    """For each bit of a codeword, the scrambling of each of 20 subframes, the first lowest."""
    grants = (Grant(rnti=rnti, frame=n // 10, slot=n % 10 * 2) for n in range(_PHASES))
    bits = [npusch.gold(grant.scrambling_seed(cell_id, 0), _LONGEST_CODEWORD) for grant in grants]
    return ((1 << np.arange(_PHASES)) @ np.array(bits)).astype(np.uint32)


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


@cache
def _copies(tones: int, repetitions: int) -> int:
    return Grant(tones=tones, repetitions=repetitions).identical_copies


def _passes(soft: Soft, copies: int, passes: int) -> Soft:
    """Add up the copies of each subframe. Shape (passes, E)."""
    if copies > 1:
        soft = soft.reshape(-1, copies, 2 * soft.shape[1]).sum(axis=1)
    return soft.reshape(passes, -1)
