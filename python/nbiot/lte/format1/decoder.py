# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the device and the grant under which soft bits are a codeword, and decodes it.

Thousands of grants fit a burst's length. Each is scored, in bits, by how much its code's structure
raises the soft bits' likelihood, and only the best few reach the turbo decoder. A strong burst's
device is solved for; for a weak one, each known device is tried.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ..._kernels.lte import Sync, codeword_llr
from ...npusch import Cell, Grant, turbo
from ...npusch.pauses import with_pauses
from ...npusch.tables import REPETITION_COUNTS, RESOURCE_UNIT_COUNTS, SLOTS_PER_UNIT
from ..identity.directory import Directory, Identity
from ..stages import Llrs, SoftBurst
from ..thresholds import CERTAIN_SCORE, LEAST_SCORE, PROOF, SCORE_SPAN, SOLVED_SNR
from .frame_clock import FrameClock
from .lanes import Split, lanes_for
from .schemes import (
    Schemes,
    openings_of,
    passes_of,
    schemes_of,
    scrambling_sequences,
    start_subframes,
)

# Of the best guesses at a grant, so many reach the turbo decoder.
MOST_DECODED = 8
TURBO_ITERATIONS = 12

# Checking a grant's fields takes longer than finding it again.
_grant = lru_cache(maxsize=1024)(Grant)


class Block(NamedTuple):
    """A payload, its device, and a grant whose burst begins as the one that carried it."""

    grant: Grant
    payload: bytes
    identity: Identity


class Guess(NamedTuple):
    score: float
    split: Split
    scheme: Grant
    identity: Identity
    start: int

    def grant(self, allocation: tuple[int, int, int]) -> Grant:
        split, scheme = self.split, self.scheme
        code = scheme.mcs, split.units, split.repetitions, scheme.rv
        return _grant(self.identity.rnti, *allocation, *code, *split.starts[self.start])


class Decoder:
    """Searches the devices and grants that the user's settings leave open.

    Attributes:
        scorings: Counts the sets of lanes that were scored, which take most of its time.
    """

    def __init__(self, directory: Directory) -> None:
        self._directory, self.clock = directory, FrameClock()
        self.scorings = 0
        self._hint = hint = directory.settings.hint
        self._units = (hint.resource_units,) if hint.resource_units else RESOURCE_UNIT_COUNTS
        self._repetitions = (hint.repetitions,) if hint.repetitions else REPETITION_COUNTS
        # For one tone, and for several.
        self._openings = [openings_of(tones, self._repetitions) for tones in (1, 3)]
        self._lengths = [
            sorted(
                {units * each.copies * each.passes for units in self._units for each in openings}
            )
            for openings in self._openings
        ]

    def lengths(self, tones: int) -> list[int]:
        """In resource units: those at which a burst, or its first passes, can be decoded."""
        return self._lengths[tones > 1]

    def decode(
        self, soft: SoftBurst, cell: Cell, likely: bool = True
    ) -> tuple[Block | None, float]:
        """Of a burst with this cell's DMRS. The best score tells a near miss from a wrong guess.

        Args:
            likely: Whether this is the burst's likeliest reading.
        """
        splits = list(self._splits(soft))
        cell_id, untried = cell.cell_id, self._directory.rntis(cell.cell_id)
        best = 0.0
        on_time = all(split.due is not None for split in splits)
        # Trying one set of lanes costs less than solving for the device.
        at_once = len(lanes_for(cell_id, untried, on_time)) == 1
        if at_once:
            block, best = self._decode_as(soft, cell, splits, cell_id, untried)
            if block:
                return block, best
        for identity, sure in self._solved(soft, splits):
            if not (at_once and identity.cell_id == cell_id and identity.rnti in untried):
                block, score = self._decode_as(
                    soft, cell, splits, identity.cell_id, [identity.rnti]
                )
                best = max(best, score)
                if block:
                    return block, best
            if sure:
                return None, best
        if at_once:
            return None, best
        # The solver would have named a strong burst's device, so this reading is probably wrong.
        strong = soft.sync.signal > SOLVED_SNR * soft.sync.noise
        if strong and not (likely or on_time):
            untried = untried[:2]
        block, score = self._decode_as(soft, cell, splits, cell_id, untried)
        return block, max(best, score)

    def is_timed(self, sync: Sync) -> bool:
        """Whether the clock holds for this burst. Two cells' frames need not be aligned."""
        return self.clock.is_trusted(sync.start) and len(self._directory.cells) == 1

    def codes(self, soft: SoftBurst) -> Iterator[tuple[Split, Schemes]]:
        """Every code that these soft bits may have, whether or not it could decode alone."""
        hint, tones, bits = self._hint, soft.sync.allocation[1], soft.sync.bits_per_symbol
        for split in self._splits(soft):
            yield split, schemes_of(tones, bits, split.units, hint.mcs, hint.rv)

    def relatives(self, grant: Grant) -> Iterator[Grant]:
        """The grants that could have begun with the same bits as this one."""
        hint, tbs, bits = self._hint, grant.tbs, grant.bits_per_symbol
        slots = [grant.slot]
        if grant.spacing_hz == 3750 and hint.slot is None and grant.slot < 4:
            slots.append(grant.slot ^ 1)
        for units in self._units:
            sized = schemes_of(grant.tones, bits, units, hint.mcs, hint.rv)
            pairs = zip(sized.grants, sized.each_size, strict=True) if tbs in sized.sizes else ()
            for mcs in {each.mcs for each, size in pairs if size == tbs}:
                for repetitions in self._repetitions:
                    for slot in slots:
                        yield _recoded(grant, mcs, units, repetitions, slot)

    def _splits(self, soft: SoftBurst) -> Iterator[Split]:
        spacing_hz, tones, _ = soft.sync.allocation
        slots, hint = len(soft.llrs), self._hint
        start = self.clock.start_of(soft.sync) if self.is_timed(soft.sync) else None
        for repetitions, copies, count in self._openings[tones > 1]:
            units, rest = divmod(slots // SLOTS_PER_UNIT[tones], copies * count)
            if not rest and units in self._units:
                starts, subframes = start_subframes(
                    spacing_hz, slots // count, count, hint.frame, hint.slot, soft.pauses
                )
                due = starts.index(start) if start in starts else None
                passes = passes_of(soft.llrs, copies, count)
                yield Split(passes, units, repetitions, starts, subframes, due)

    def _solved(self, soft: SoftBurst, splits: list[Split]) -> Iterator[tuple[Identity, bool]]:
        """The devices that the parity checks point to, and whether beyond doubt."""
        tones, bits = soft.sync.allocation[1], soft.sync.bits_per_symbol
        for split in splits:
            # Below 0 dB in each redundancy version's sum, it is not worth setting the solver up.
            added = soft.llrs.size / split.passes.shape[1] / min(len(split.passes), 2)
            if soft.sync.signal * added * 2 / bits < soft.sync.noise:
                continue
            solver = schemes_of(tones, bits, split.units, self._hint.mcs, None, True).solver
            for combined in _each_version(split):
                if solution := solver.solve(combined):
                    c_init, sure = solution
                    if (cell_id := c_init % 512) < 504:
                        yield Identity(cell_id, c_init >> 14), sure

    def _decode_as(
        self, soft: SoftBurst, cell: Cell, splits: list[Split], cell_id: int, rntis: Sequence[int]
    ) -> tuple[Block | None, float]:
        guesses: list[Guess] = []
        for more in self._guesses(soft, splits, cell_id, rntis, CERTAIN_SCORE):
            guesses += more[:MOST_DECODED]
            certain = more and more[0].score >= CERTAIN_SCORE
            if certain and (block := self._decode(soft, cell, more[:1])):
                return block, more[0].score
        best = max((guess.score for guess in guesses), default=0.0)
        if best >= CERTAIN_SCORE:
            # Padding is nearly the all-zero word of every code, and scores most under the lowest
            # rate. Only under the true code does no parity check fail: score + size is greatest.
            likely = {
                guess.identity.rnti: None for guess in guesses if guess.score >= CERTAIN_SCORE
            }
            every = self._guesses(soft, splits, cell_id, list(likely), math.inf)
            guesses = [guess for more in every for guess in more]
            guesses.sort(key=lambda guess: -guess.score - guess.scheme.tbs)
        else:
            guesses = [guess for guess in guesses if guess.score > best - SCORE_SPAN]
            guesses.sort(key=lambda guess: -guess.score)
        return self._decode(soft, cell, guesses[:MOST_DECODED]), best

    def _guesses(
        self,
        soft: SoftBurst,
        splits: list[Split],
        cell_id: int,
        rntis: Sequence[int],
        stop_at: float,
    ) -> Iterator[list[Guess]]:
        """For each split and device, the best grants first."""
        hint, tones, bits = self._hint, soft.sync.allocation[1], soft.sync.bits_per_symbol
        for split in splits:
            one_pass = len(split.passes) == 1
            schemes = schemes_of(tones, bits, split.units, hint.mcs, hint.rv, one_pass)
            for lanes in lanes_for(cell_id, rntis if schemes.grants else (), split.due is not None):
                self.scorings += 1
                used = lanes.used(split)
                # With few grants left open, even one whose code shows no structure is decoded.
                least = -SCORE_SPAN if used * len(schemes.grants) <= MOST_DECODED else LEAST_SCORE
                best = schemes.codes.likeliest(*lanes.of(split), used, least, stop_at)
                yield [
                    Guess(score, split, schemes.grants[code], *lanes.meaning(split, lane))
                    for score, code, lane in best
                ]

    def _decode(self, soft: SoftBurst, cell: Cell, guesses: list[Guess]) -> Block | None:
        """Those of one size share the turbo decoder's lanes."""
        allocation = soft.sync.allocation
        for _, same_size in groupby(guesses, lambda guess: guess.scheme.tbs):
            group = [(guess.grant(allocation), guess) for guess in same_size]
            if soft.pauses:
                group = [(with_pauses(grant, soft.pauses), guess) for grant, guess in group]
            streams = np.array(
                [
                    npusch.combine(each.split.passes, grant, each.identity.cell_id)
                    for grant, each in group
                ]
            )
            for (grant, guess), stream, bits, ok in zip(
                group, streams, *turbo.decode(streams, TURBO_ITERATIONS), strict=True
            ):
                # The all-zero word passes the CRC at every size, and no MAC PDU is all zeros.
                if ok and bits.any():
                    block = Block(grant, npusch.payload_of(bits), guess.identity)
                    if self._is_proven(
                        block, cell, guess, codeword_llr(turbo.encode(bits), stream)
                    ):
                        return block
        return None

    def _is_proven(self, block: Block, cell: Cell, guess: Guess, stream_llr: float) -> bool:
        """A new device's block is held to every bit sent, since its copies are evidence too."""
        grant, payload, identity = block
        if self._directory.knows(identity):
            return stream_llr > grant.tbs + PROOF
        passes = guess.split.passes
        sent = npusch.encode(payload, grant, identity.cell_id)[: len(passes)]
        spare_bits = codeword_llr(sent, passes) - grant.tbs
        return stream_llr > grant.tbs + PROOF and self._directory.proves(
            identity, grant, payload, cell, spare_bits
        )


@lru_cache(maxsize=32)
def bits_sent(block: Block, grant: Grant) -> NDArray[np.uint8]:
    """Under this grant. Shape (slots, bits a slot)."""
    bits = npusch.encode(block.payload, grant, block.identity.cell_id)
    subframes = bits.reshape(-1, 12 * grant.tones * grant.bits_per_symbol)
    return subframes.repeat(grant.identical_copies, axis=0).reshape(grant.slots, -1)


def burst_llrs(block: Block, grants: Sequence[Grant], llrs: Llrs) -> list[float]:
    """In bits, of a burst's first soft bits being this block's under each grant, not random."""
    shortest = [_shortest_alike(grant, len(llrs)) for grant in grants]
    scores = {
        grant: codeword_llr(bits_sent(block, grant)[: len(llrs)], llrs[: grant.slots])
        for grant in set(shortest)
    }
    return [scores[grant] for grant in shortest]


def first_bits(block: Block, grant: Grant, slots: int) -> NDArray[np.uint8]:
    """Those of `bits_sent` in so many slots, or fewer if the grant ends sooner."""
    return bits_sent(block, _shortest_alike(grant, slots))[:slots]


def _shortest_alike(grant: Grant, slots: int) -> Grant:
    """With the fewest repetitions that send these first slots in the same way."""
    needed = max(-(-slots // grant.codeword_slots), 1 if grant.tones == 1 else 8)
    fewest = 1 << (needed - 1).bit_length()
    if fewest >= grant.repetitions:
        return grant
    return _recoded(grant, grant.mcs, grant.resource_units, fewest, grant.slot)


def _recoded(grant: Grant, mcs: int, units: int, repetitions: int, slot: int) -> Grant:
    """As `dataclasses.replace`, but these fields are known to be valid."""
    other = object.__new__(type(grant))
    vars(other).update(
        vars(grant), mcs=mcs, resource_units=units, repetitions=repetitions, slot=slot
    )
    return other


def _each_version(split: Split) -> Llrs:
    """The even passes added up, and the odd ones, each scrambled as by one seed.

    Passes differ only in their subframe's part of the scrambling. The start that makes them add up
    to the most is the true one, or as good.
    """
    passes = split.passes
    if len(passes) <= 2:
        return passes
    subframes = split.subframes[:, : len(split.starts), None].astype(np.uint32)
    scrambling = (scrambling_sequences(0, 0)[: passes.shape[1]] >> subframes & 1).astype(bool)
    aligned = np.where(scrambling ^ scrambling[:1], -passes[:, None], passes[:, None])
    sums = aligned.reshape(-1, 2, *aligned.shape[1:]).sum(axis=0)
    best: Llrs = sums[:, np.square(sums).sum(axis=(0, 2)).argmax()]
    return best
