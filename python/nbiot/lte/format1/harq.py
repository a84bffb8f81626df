# SPDX-License-Identifier: GPL-3.0-or-later
"""HARQ with no grants: keeps the soft bits of failed bursts, and finds those of one block.

A failed burst seldom shows its device, code or subframe, so it is kept still scrambled. For each
known device, a beam search adds one kept burst after another to the new one, under every pair of
codes with the same block size. Each sum is scored as `decoder` scores a single burst. The time
between two bursts gives the step between their scrambling phases, so all 20 run side by side.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice, product
from typing import NamedTuple

import numpy as np

from ... import npusch
from ..._kernels.lte import Footprint, SoftBuffer, Sync, codeword_llr
from ...npusch import Grant, turbo
from ...npusch.pauses import Pauses, with_pauses
from ..identity.directory import Identity
from ..stages import SoftBurst
from ..thresholds import (
    CERTAIN_SCORE,
    NEAR_MISS_SCORE,
    PROOF,
    SCORE_SPAN,
    SPLICED_SUMS,
    SPLICED_SUMS_A_SECOND,
)
from ..types import RATE, SLOT
from .decoder import ITERATIONS, MOST_DECODED, Block, Decoder, Guess
from .lanes import Lanes, Split, lanes_for
from .schemes import Schemes

MOST_TRANSMISSIONS = 4
# A burst is kept for this long after its end, and as long again as its retransmissions would last.
KEPT_SECONDS = 5
MOST_BURSTS, MOST_BYTES = 32, 16 << 20
# Two transmissions under one grant agree under each of its 28 codes, and only a third tells which.
_BEAM = 32
# Of the kept bursts' readings, so many are tried.
_MOST_READINGS = 24
# The sums tried for a device, of two bursts, of three and of four. An attempt scores about 60.
_MOST_SUMS, _MOST_SPLICED_SUMS = (500, 200, 200), (2500, 1000, 1000)
_SUMS_A_DECODING = 10
# In nats: each further reading of a burst is about half as likely as the one before.
_RANK_COST = 0.7
# A radio's crystal.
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

    @property
    def bytes(self) -> int:
        return sum(each.split.passes.nbytes for each in self.readings)


def transmission_of(
    likeliest: Sequence[SoftBurst], decoder: Decoder, cell_id: int, sure: bool = True
) -> Transmission:
    """From a burst's soft bits under its likeliest starts, frequencies and lengths."""
    readings = [
        Reading(rank, soft.sync, soft.pauses, _place(soft), split, schemes)
        for rank, soft in enumerate(likeliest)
        for split, schemes in decoder.codes(soft)
    ]
    return Transmission(_place(likeliest[0]), cell_id, readings, sure)


def _place(soft: SoftBurst) -> Footprint:
    slots = len(soft.llrs)
    return soft.sync.where(slots + sum(length for stop, length in soft.pauses if stop < slots))


class Combined(NamedTuple):
    """A block, under the new burst's grant and reading, and the bursts that gave it, in order."""

    block: Block
    reading: Reading
    transmissions: list[Transmission]


class HarqBuffer:
    """One carrier's failed bursts, and a count of the `sums` of them that were tried."""

    def __init__(self) -> None:
        self.kept: list[Transmission] = []
        self.sums = 0
        self._budget, self._now = float(SPLICED_SUMS), 0.0

    def add(
        self, new: Transmission, rntis: Sequence[int], most_sums: float = math.inf
    ) -> Combined | None:
        """Keep this burst, and look for a block that it completes for one of these devices."""
        if not new.readings:
            return None
        self._advance(new.where.end)
        self.kept = [
            each
            for each in self.kept
            if not (each.cell_id == new.cell_id and _is_same(each.where, new.where))
            and not _is_copy(each, new)
        ]
        if not new.sure and any(_is_misread(each.where, new.where) for each in self.kept):
            return None
        partners = _partners(new, self.kept)
        self._keep(new)
        identities = [Identity(new.cell_id, rnti) for rnti in rntis]
        due = all(each.split.due is not None for each in new.readings)
        end = self.sums + most_sums
        every = lanes_for(identities, due) if partners else ()
        for spliced, lanes in product((False,) if due else (False, True), every):
            if self.sums >= end or (spliced and not (new.sure and self._budget > 0)):
                break
            search = _Search(new, partners, lanes, spliced)
            found = search.run()
            self.sums += search.sums + _SUMS_A_DECODING * len(search.decoded)
            if found:
                return found
            self._budget -= search.sums * spliced
        return None

    def release(self, where: Footprint, used: Sequence[Transmission] = ()) -> None:
        """A block has decoded here, with the help of these."""
        self.kept = [each for each in self.kept if not (each in used or _meet(each.where, where))]

    def _advance(self, time: float) -> None:
        elapsed, self._now = max(time - self._now, 0) / RATE, max(time, self._now)
        self._budget = min(self._budget + SPLICED_SUMS_A_SECOND * elapsed, SPLICED_SUMS)
        self.kept = [each for each in self.kept if _expiry(each.where) > self._now]

    def _keep(self, new: Transmission) -> None:
        self.kept.append(new)
        while len(self.kept) > MOST_BURSTS or sum(each.bytes for each in self.kept) > MOST_BYTES:
            self.kept.remove(min(self.kept, key=lambda each: (each.sure, each.where.end)))


def _expiry(where: Footprint) -> float:
    return where.end + KEPT_SECONDS * RATE + MOST_TRANSMISSIONS * (where.end - where.start)


def _meet(one: Footprint, other: Footprint) -> bool:
    return one.shared_time(other) > SLOT and one.power_in(other, 1, 0) > 0


def _is_same(one: Footprint, other: Footprint) -> bool:
    """The scheduler tries a burst again when a device is found, or a neighbour is subtracted."""
    alike = (one.tones, one.spacing_hz) == (other.tones, other.spacing_hz)
    near = abs(one.centre_hz - other.centre_hz) < one.spacing_hz / 30
    return alike and near and abs(one.start - other.start) < SLOT / 2


def _is_copy(one: Transmission, other: Transmission) -> bool:
    """A recording played in a loop brings the same noise again, which adds nothing.

    Two true transmissions correlate so well only above 13 dB.
    """
    ours, theirs = (each.readings[0].split.passes.ravel() for each in (one, other))
    return len(ours) == len(theirs) and bool(
        ours @ theirs > 0.95 * np.linalg.norm(ours) * np.linalg.norm(theirs)
    )


def _is_misread(known: Footprint, new: Footprint) -> bool:
    """A burst that was not subtracted is found again, more faintly, in other shapes."""
    return (
        known.spacing_hz == new.spacing_hz and _meet(known, new) and new.power < 0.8 * known.power
    )


def _partners(new: Transmission, kept: list[Transmission]) -> list[tuple[float, Transmission]]:
    """Those that its device may have sent, each after its cost in nats. They only order the work.

    A device keeps its spacing and roughly its frequency error, and sends one burst at a time.
    """
    where, sync = new.where, new.readings[0].sync
    possible = [
        each
        for each in kept
        if (each.cell_id, each.where.spacing_hz) == (new.cell_id, where.spacing_hz)
        and each.where.shared_time(where) <= SLOT
    ]
    possible.sort(key=lambda each: abs(each.where.start - where.start))

    def cost(rank: int, other: Transmission) -> float:
        # At the decoder's threshold, a burst gives its frequency to 0.1 cycles in its length.
        shortest = min(each.end - each.start for each in (where, other.where))
        error = (other.readings[0].sync.cfo_hz - sync.cfo_hz) / (20 + 0.1 * RATE / shortest)
        return 1.5 * math.log1p(rank) + math.log1p(error**2) + (not other.sure)

    return [(cost(rank, each), each) for rank, each in enumerate(possible)]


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


class _Search:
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
        self._filled: dict[Reading, dict[int, list[tuple[Grant, SoftBuffer]]]] = {}
        self.decoded: set[tuple[tuple[_Part, ...], int]] = set()
        self.sums = 0

    def run(self) -> Combined | None:
        batches = self._pairs()
        for most in _MOST_SPLICED_SUMS if self._spliced else _MOST_SUMS:
            beam: list[_Sum] = []
            end, hasty = self.sums + most, True
            for batch in batches:
                # The same bursts may be added in another order.
                sums = {frozenset(each.parts): each for each in (*beam, *batch)}.values()
                beam = heapq.nlargest(_BEAM, sums, key=lambda each: each.gain)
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
        """Bursts start with a subframe, or at 3.75 kHz with a slot of two."""
        if self._spliced:
            return range(self._phases)
        step, apart = 2 * SLOT if own.allocation[0] == 15000 else 4 * SLOT, other.start - own.start
        on_time = abs(math.remainder(apart, step)) < step / 10 + _CLOCK_ERROR * abs(apart)
        return [0 if self._lanes.by_device else round(apart / step) % self._phases] * on_time

    def _added(self, sums: list[_Sum], burst: Transmission, reading: Reading) -> list[_Sum]:
        """The sums have one reading of the new burst."""
        shifts = self._shifts(sums[0].parts[0].reading.sync, reading.sync) if sums else ()
        if not shifts or reading.schemes.sizes.isdisjoint(each.tbs for each in sums):
            return []
        buffers, alone, found = self._buffers(reading), self._score_alone(burst), []
        for to in sums:
            for (scheme, other), shift in product(buffers.get(to.tbs, ()), shifts):
                self.sums += 1
                buffer = to.buffer.combined(other, shift)
                if (
                    buffer
                    and (gain := to.gain + buffer.score - to.buffer.score - alone) > -SCORE_SPAN
                ):
                    parts = *to.parts, _Part(burst, reading, scheme, shift)
                    found.append(_Sum(gain, buffer, parts, to.tbs))
        return found

    def _buffers(self, reading: Reading) -> dict[int, list[tuple[Grant, SoftBuffer]]]:
        """By the block's size."""
        if reading not in self._filled:
            split, schemes = reading.split, reading.schemes
            filled = schemes.codes.buffers(*self._lanes.of(split))
            by_size = self._filled[reading] = defaultdict(list)
            for scheme, buffer in zip(schemes.grants, filled, strict=True):
                if buffer:
                    by_size[scheme.tbs].append((scheme, buffer))
        return self._filled[reading]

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
        (bits,), (ok,) = turbo.decode(total[None], ITERATIONS)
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
