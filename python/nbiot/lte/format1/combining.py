# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the failed bursts that carry one block, with no grants, and decodes their sum.

A beam search adds one kept burst after another to the new one, under every pair of codes with the
same block size. Each sum is scored as `decoder` scores a single burst. The time between two bursts
gives the step between their scrambling phases, so all 20 run side by side.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice, product
from typing import NamedTuple

import numpy as np

from ... import npusch
from ..._kernels.lte import Footprint, SoftBuffer, Sync, codeword_llr
from ...npusch import Grant, turbo
from ...npusch.pauses import Pauses, with_pauses
from ..stages import Llrs
from ..thresholds import CERTAIN_SCORE, NEAR_MISS_SCORE, PROOF, SCORE_SPAN
from ..types import SLOT, SUBFRAME
from .decoder import MOST_DECODED, TURBO_ITERATIONS, Block, Guess
from .lanes import Lanes, Split
from .schemes import Schemes

# Two transmissions under one grant agree under each of its 28 codes, and only a third tells which.
_BEAM = 32
# Of the kept bursts' readings, so many are tried.
_MOST_READINGS = 24
# The sums tried for a device, of two bursts, of three and of four. An attempt scores about 60.
_MOST_SUMS, _MOST_SPLICED_SUMS = (500, 200, 200), (2500, 1000, 1000)
# In nats: each further reading of a burst is about half as likely as the one before.
_RANK_COST = 0.7
# The relative error of a radio's crystal.
_CLOCK_ERROR = 30e-6


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to cut a burst into passes.

    Attributes:
        rank: Of its start, frequency and length among the burst's; 0 is the likeliest.
    """

    rank: int
    sync: Sync
    pauses: Pauses
    where: Footprint
    split: Split
    schemes: Schemes


@dataclass(frozen=True, eq=False)
class Transmission:
    """A burst that did not decode. If it is not `sure`, it may be a false alarm."""

    where: Footprint
    cell_id: int
    readings: list[Reading]
    sure: bool = True

    @cached_property
    def end(self) -> float:
        return self.where.end

    @cached_property
    def bytes(self) -> int:
        return sum(each.split.passes.nbytes for each in self.readings)

    @cached_property
    def direction(self) -> Llrs:
        """Its likeliest reading's soft bits, with norm 1."""
        llrs = self.readings[0].split.passes.ravel()
        return llrs / np.float32(math.sqrt(llrs @ llrs) + 1e-30)


class Combined(NamedTuple):
    """A block, under the new burst's grant and reading, and the bursts that gave it, in order."""

    block: Block
    reading: Reading
    transmissions: list[Transmission]


class _Part(NamedTuple):
    """A burst's place in a sum. Its phase is `shift` after the new burst's."""

    burst: Transmission
    reading: Reading
    scheme: Grant
    shift: int


def _apart(part: _Part, burst: Transmission, reading: Reading) -> bool:
    return part.burst is not burst and part.reading.where.shared_time(reading.where) <= SLOT


class _Sum(NamedTuple):
    """`gain` is its best phase's score, less the scores of its bursts as unrelated ones."""

    gain: float
    buffer: SoftBuffer
    parts: tuple[_Part, ...]
    tbs: int


class BeamSearch:
    """For these lanes. If `spliced`, the time between bursts is taken to say nothing."""

    def __init__(
        self,
        new: Transmission,
        partners: list[tuple[float, Transmission]],
        lanes: Lanes,
        spliced: bool,
    ) -> None:
        self._new, self._lanes, self._spliced = new, lanes, spliced
        self._phases = lanes.used(new.readings[0].split)
        syncs = {each.rank: each.sync for each in new.readings}.values()
        on_time = (
            (cost + _RANK_COST * reading.rank, burst, reading)
            for cost, burst in partners
            for reading in burst.readings
            if any(self._shifts(own, reading.sync) for own in syncs)
            and not (lanes.by_device and reading.split.due is None)
        )
        self._partners = heapq.nsmallest(_MOST_READINGS, on_time, key=lambda each: each[0])
        self._alone: dict[Transmission, float] = {}
        self.filled: dict[Reading, dict[int, list[tuple[Grant, SoftBuffer]]]] = {}
        self.decoded: set[tuple[tuple[_Part, ...], int]] = set()
        self.sums = 0
        # The gain that a sum needs to enter the beam.
        self._least = -SCORE_SPAN

    def run(self) -> Combined | None:
        batches = self._pairs()
        for most in _MOST_SPLICED_SUMS if self._spliced else _MOST_SUMS:
            beam: list[_Sum] = []
            kept: dict[frozenset[_Part], _Sum] = {}
            end, hasty, self._least = self.sums + most, True, -SCORE_SPAN
            for batch in batches:
                if batch:
                    # The same bursts may be added in another order.
                    kept |= {frozenset(each.parts): each for each in batch}
                    kept = dict(sorted(kept.items(), key=lambda each: -each[1].gain)[:_BEAM])
                    beam = list(kept.values())
                    self._least = beam[-1].gain if len(beam) == _BEAM else self._least
                if hasty and beam and beam[0].gain > NEAR_MISS_SCORE:
                    hasty = False
                    if found := self._decode(beam):
                        return found
                if self.sums >= end:
                    break
            if found := self._decode(beam):
                return found
            batches = self._extended(beam)
        return None

    def _pairs(self) -> Iterator[list[_Sum]]:
        order = [
            (cost + _RANK_COST * own.rank, own, burst, reading)
            for cost, burst, reading in self._partners
            for own in self._new.readings
        ]
        firsts: dict[Reading, list[_Sum]] = {}
        for _, own, burst, reading in sorted(order, key=lambda each: each[0]):
            if (
                self._shifts(own.sync, reading.sync)
                and own.where.shared_time(reading.where) <= SLOT
            ):
                if own not in firsts:
                    alone = self._score_alone(self._new)
                    firsts[own] = [
                        _Sum(buffer.score - alone, buffer, (_Part(self._new, own, scheme, 0),), tbs)
                        for tbs, buffers in self._buffers(own).items()
                        for scheme, buffer in buffers
                    ]
                yield self._added(firsts[own], burst, reading)

    def _extended(self, beam: list[_Sum]) -> Iterator[list[_Sum]]:
        least = min(beam[0].gain - SCORE_SPAN, CERTAIN_SCORE) if beam else 0
        least = max(least, NEAR_MISS_SCORE) if self._spliced else least
        beam = [each for each in beam if each.gain > least]
        for _, burst, reading in self._partners if beam else ():
            apart = [
                each for each in beam if all(_apart(part, burst, reading) for part in each.parts)
            ]
            for _, alike in groupby(apart, lambda each: each.parts[0].reading):
                yield self._added(list(alike), burst, reading)

    def _shifts(self, own: Sync, other: Sync) -> Sequence[int]:
        """Bursts start with a subframe, or at 3.75 kHz with a slot, which lasts two."""
        if self._spliced:
            return range(self._phases)
        step = SUBFRAME if own.allocation[0] == 15000 else 2 * SUBFRAME
        apart = other.start - own.start
        on_time = abs(math.remainder(apart, step)) < step / 10 + _CLOCK_ERROR * abs(apart)
        return [0 if self._lanes.by_device else round(apart / step) % self._phases] * on_time

    def _added(self, sums: list[_Sum], burst: Transmission, reading: Reading) -> list[_Sum]:
        """The sums have one reading of the new burst."""
        shifts = self._shifts(sums[0].parts[0].reading.sync, reading.sync) if sums else ()
        if not shifts or reading.schemes.sizes.isdisjoint(each.tbs for each in sums):
            return []
        buffers, alone, found = self._buffers(reading), self._score_alone(burst), []
        for gain, own, parts, tbs in sums:
            offset = gain - own.score - alone
            for (scheme, other), shift in product(buffers.get(tbs, ()), shifts):
                self.sums += 1
                if buffer := own.combined(other, shift, self._least - offset):
                    more = *parts, _Part(burst, reading, scheme, shift)
                    found.append(_Sum(buffer.score + offset, buffer, more, tbs))
        return found

    def _buffers(self, reading: Reading) -> dict[int, list[tuple[Grant, SoftBuffer]]]:
        """By the block's size."""
        if reading not in self.filled:
            split, schemes = reading.split, reading.schemes
            filled = schemes.codes.buffers(*self._lanes.of(split))
            by_size = self.filled[reading] = defaultdict(list)
            for scheme, tbs, buffer in zip(schemes.grants, schemes.each_size, filled, strict=True):
                if buffer:
                    by_size[tbs].append((scheme, buffer))
        return self.filled[reading]

    def _score_alone(self, burst: Transmission) -> float:
        """A burst's own repetitions agree whatever it is added to."""
        if burst not in self._alone:
            usable = (
                each
                for each in burst.readings
                if each.split.due is not None or not self._lanes.by_device
            )
            likeliest = (self._buffers(each) for each in usable if not each.rank)
            scores = (each.score for one in likeliest for same in one.values() for _, each in same)
            self._alone[burst] = max([0.0, *scores])
        return self._alone[burst]

    def _decode(self, beam: list[_Sum]) -> Combined | None:
        guesses = [
            (gain, each.parts, phase)
            for each in beam
            if each.buffer.decodable
            for offset in [each.gain - each.buffer.score]
            for phase, score in enumerate(each.buffer.scores[: self._phases])
            if (gain := score + offset) > -SCORE_SPAN
        ]
        guesses.sort(key=lambda guess: -guess[0])
        # Padding scores under every code, and most under the lowest rate: see `decoder`.
        padded = [guess for guess in guesses[1:] if guess[0] >= CERTAIN_SCORE]
        padded.sort(key=lambda guess: -guess[0] - guess[1][0].scheme.tbs)
        near = [guess for guess in guesses if guess[0] > guesses[0][0] - SCORE_SPAN]
        chosen = dict.fromkeys([*near[:1], *padded[: MOST_DECODED // 2], *near[1:]])
        for _, parts, phase in islice(chosen, MOST_DECODED):
            if (parts, phase) not in self.decoded and (found := self._block(parts, phase)):
                return found
            self.decoded.add((parts, phase))
        return None

    def _block(self, parts: Sequence[_Part], phase: int) -> Combined | None:
        grants, streams = [], []
        for _, reading, scheme, shift in parts:
            guess = Guess(
                0, reading.split, scheme, *self._lanes.meaning(reading.split, phase + shift)
            )
            grant = guess.grant(reading.sync.allocation)
            grants.append(with_pauses(grant, reading.pauses) if reading.pauses else grant)
            streams.append(npusch.combine(reading.split.passes, grants[-1], guess.identity.cell_id))
        total = np.sum(streams, axis=0)
        (bits,), (ok,) = turbo.decode(total[None], TURBO_ITERATIONS)
        if not (ok and bits.any()):
            return None
        word = turbo.encode(bits)
        llrs = [codeword_llr(word, stream) for stream in streams]
        # The kept bursts may decode by themselves, so the new one must prove that it is theirs.
        is_theirs = llrs[0] > math.log2(self.sums * self._phases)
        if not (is_theirs and codeword_llr(word, total) > grants[0].tbs + PROOF):
            return None
        used = [part.burst for part, llr in zip(parts, llrs, strict=True) if llr > 0]
        block = Block(grants[0], npusch.payload_of(bits), guess.identity)
        return Combined(block, parts[0].reading, sorted(used, key=lambda each: each.where.start))
