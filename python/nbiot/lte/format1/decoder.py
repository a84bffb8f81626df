# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the grant under which soft bits are a codeword, and decodes it.

Thousands of grants fit a burst's length. Each is scored, in bits, by how much its code's structure
raises the soft bits' likelihood, and only the best few reach the turbo decoder.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ..._kernels.lte import Codes, codeword_llr
from ...npusch import Grant, codeword, turbo
from ...npusch.grant import CRC_BITS
from ...npusch.numerology import NUMEROLOGIES
from ...npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS, SLOTS_PER_UNIT
from ..config import SearchSettings
from ..stages import Llrs, SoftBurst
from ..thresholds import CERTAIN_SCORE, LEAST_SCORE, PROOF, SCORE_SPAN

# Two frames' subframes, each of which scrambles differently.
_SUBFRAMES = 20
_LONGEST_CODEWORD = 2880
# Redundancy version 2 is nearly all parity, and above this rate never decodes by itself.
_HIGHEST_PARITY_RATE = 0.8
_MOST_DECODED = 8
_ITERATIONS = 12

# Checking a grant's fields takes longer than finding it again.
_grant = lru_cache(maxsize=1024)(Grant)


class Block(NamedTuple):
    """A payload, and a grant whose burst begins as the one that carried it."""

    grant: Grant
    payload: bytes


class _Guess(NamedTuple):
    score: float
    passes: Llrs
    scheme: Grant
    rest: tuple[int, int, int, int]
    """The RNTI, repetitions, frame and slot."""

    def grant(self, allocation: tuple[int, int, int]) -> Grant:
        rnti, repetitions, frame, slot = self.rest
        code = self.scheme.mcs, self.scheme.resource_units, repetitions, self.scheme.rv
        return _grant(rnti, *allocation, *code, frame, slot)


class Decoder:
    """Searches the grants that the user's hint leaves open."""

    def __init__(self, settings: SearchSettings) -> None:
        self._rntis, self._hint, self._cell_id = (
            settings.rntis,
            settings.hint,
            settings.cell.cell_id,
        )
        hint = self._hint
        self._units = (hint.resource_units,) if hint.resource_units else RESOURCE_UNIT_COUNTS
        self._repetitions = (hint.repetitions,) if hint.repetitions else REPETITION_COUNTS
        # For one tone, and for several.
        self._openings = [_openings(tones, self._repetitions) for tones in (1, 3)]
        self._lengths = [
            sorted(
                {units * each.copies * each.passes for units in self._units for each in openings}
            )
            for openings in self._openings
        ]

    def lengths(self, tones: int) -> list[int]:
        """In resource units: those at which a burst, or its first passes, can be decoded."""
        return self._lengths[tones > 1]

    def decode(self, soft: SoftBurst) -> tuple[Block | None, float]:
        """Also returns the best score, which tells a near miss from a wrong guess."""
        allocation = soft.sync.allocation
        guesses: list[_Guess] = []
        for more in self._guesses(soft, CERTAIN_SCORE):
            guesses += more[:_MOST_DECODED]
            certain = more and more[0].score >= CERTAIN_SCORE
            if certain and (block := self._decode(allocation, more[:1])):
                return block, more[0].score
        best = max((guess.score for guess in guesses), default=0.0)
        if best >= CERTAIN_SCORE:
            # Padding is nearly the all-zero word of every code, and scores most under the lowest
            # rate. Only under the true code does no parity check fail: score + size is greatest.
            guesses = [guess for more in self._guesses(soft, math.inf) for guess in more]
            guesses.sort(key=lambda guess: -guess.score - guess.scheme.tbs)
        else:
            guesses = [guess for guess in guesses if guess.score > best - SCORE_SPAN]
            guesses.sort(key=lambda guess: -guess.score)
        return self._decode(allocation, guesses[:_MOST_DECODED]), best

    def relatives(self, grant: Grant) -> Iterator[Grant]:
        """The grants that could have begun with the same bits as this one."""
        hint = self._hint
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

    def bits_sent(self, payload: bytes, grant: Grant) -> NDArray[np.uint8]:
        """Shape (slots, bits a slot)."""
        bits = npusch.encode(payload, grant, self._cell_id)
        subframes = bits.reshape(-1, 12 * grant.tones * grant.bits_per_symbol)
        return subframes.repeat(grant.identical_copies, axis=0).reshape(grant.slots, -1)

    def codeword_llr(self, payload: bytes, grant: Grant, llrs: Llrs) -> float:
        """In bits, of a burst's first soft bits being this block's rather than random."""
        slots = min(len(llrs), grant.slots)
        fewest = next(
            count
            for count in REPETITION_COUNTS
            if count * grant.codeword_slots >= slots and (count >= 8 or grant.tones == 1)
        )
        shorter = replace(grant, repetitions=min(fewest, grant.repetitions))
        return codeword_llr(self.bits_sent(payload, shorter)[:slots], llrs[:slots])

    def _guesses(self, soft: SoftBurst, stop_at: float) -> Iterator[list[_Guess]]:
        """For each way to split the slots into passes and for each RNTI, the best grants first."""
        hint, llrs, bits = self._hint, soft.llrs, soft.sync.bits_per_symbol
        spacing_hz, tones, _ = soft.sync.allocation
        for repetitions, copies, count in self._openings[tones > 1]:
            units, rest = divmod(len(llrs) // SLOTS_PER_UNIT[tones], copies * count)
            if rest or units not in self._units:
                continue
            schemes = _schemes(tones, bits, units, hint.mcs, hint.rv, count == 1)
            passes = _passes(llrs, copies, count)
            starts, subframes = _start_subframes(
                spacing_hz, len(llrs) // len(passes), len(passes), hint.frame, hint.slot
            )
            # With few grants left open, even one whose code shows no structure is worth decoding.
            few = len(starts) * len(schemes.grants) <= _MOST_DECODED
            least = -SCORE_SPAN if few else LEAST_SCORE
            for rnti in self._rntis if schemes.grants else ():
                scrambling = _scrambling_sequences(rnti, self._cell_id)
                best = schemes.codes.likeliest(
                    passes, scrambling, subframes, len(starts), least, stop_at
                )
                yield [
                    _Guess(score, passes, schemes.grants[code], (rnti, repetitions, *starts[start]))
                    for score, code, start in best
                ]

    def _decode(self, allocation: tuple[int, int, int], guesses: list[_Guess]) -> Block | None:
        """Those of one size share the turbo decoder's lanes."""
        for _, same_size in groupby(guesses, lambda guess: guess.scheme.tbs):
            group = [(guess.grant(allocation), guess.passes) for guess in same_size]
            streams = np.array(
                [npusch.combine(passes, grant, self._cell_id) for grant, passes in group]
            )
            for (grant, _), stream, bits, ok in zip(
                group, streams, *turbo.decode(streams, _ITERATIONS), strict=True
            ):
                # The all-zero word passes the CRC at every size, and no MAC PDU is all zeros.
                if (
                    ok
                    and bits.any()
                    and codeword_llr(turbo.encode(bits), stream) > grant.tbs + PROOF
                ):
                    return Block(grant, npusch.payload_of(bits))
        return None


@dataclass(frozen=True)
class _Schemes:
    """The MCSs and redundancy versions of one size of codeword, as the kernel takes them."""

    grants: list[Grant]
    codes: Codes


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
    return _Schemes(grants, Codes(6 * SLOTS_PER_UNIT[tones] * units * tones * bits, codes))


@lru_cache(maxsize=64)
def _scrambling_sequences(rnti: int, cell_id: int) -> NDArray[np.uint32]:
    """For each bit of a codeword, its scrambling in each of the subframes, the first lowest."""
    grants = (Grant(rnti=rnti, frame=n // 10, slot=n % 10 * 2) for n in range(_SUBFRAMES))
    bits = [npusch.gold(grant.scrambling_seed(cell_id, 0), _LONGEST_CODEWORD) for grant in grants]
    return ((1 << np.arange(_SUBFRAMES)) @ np.array(bits)).astype(np.uint32)


@lru_cache(maxsize=512)
def _start_subframes(
    spacing_hz: int, pass_slots: int, passes: int, frame: int | None, slot: int | None
) -> tuple[list[tuple[int, int]], NDArray[np.uint8]]:
    """The frames and slots at which a burst may start, and each pass's subframe after them."""
    per_frame = NUMEROLOGIES[spacing_hz].slots_per_frame
    slots = range(0, per_frame, 1 + per_frame // 20) if slot is None else (slot,)
    starts = [(f, s) for f in ((0, 1) if frame is None else (frame,)) for s in slots]
    firsts = np.resize([f * per_frame + s for f, s in starts], _SUBFRAMES)
    frames, within = np.divmod(firsts + pass_slots * np.arange(passes)[:, None], per_frame)
    return starts, (frames % 2 * 10 + within // 2).astype(np.uint8)


class _Opening(NamedTuple):
    """The first passes of a burst of these repetitions or more, and each subframe's copies."""

    repetitions: int
    copies: int
    passes: int


def _openings(tones: int, allowed: Sequence[int]) -> list[_Opening]:
    """The first 2ⁿ passes of each burst that is allowed, each once."""
    found: dict[tuple[int, int], _Opening] = {}
    for grant in (Grant(tones=tones, repetitions=count) for count in allowed):
        copies = grant.identical_copies
        for passes in (count for count in REPETITION_COUNTS if count <= grant.passes):
            # Half of a burst of 4 repetitions is seldom all that can be had.
            if passes > 1 or copies != 2:
                found.setdefault((copies, passes), _Opening(grant.repetitions, copies, passes))
    return list(found.values())


def _passes(llrs: Llrs, copies: int, passes: int) -> Llrs:
    """Add up the copies of each subframe. Shape (passes, E)."""
    if copies > 1:
        llrs = llrs.reshape(-1, copies, 2 * llrs.shape[1]).sum(axis=1)
    return llrs.reshape(passes, -1)
