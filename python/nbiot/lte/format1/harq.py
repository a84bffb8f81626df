# SPDX-License-Identifier: GPL-3.0-or-later
"""HARQ's buffer. A failed burst seldom shows its device, code or subframe, so stays scrambled."""

import math
from collections.abc import Sequence
from itertools import product

from ..._kernels.lte import Footprint
from ..budget import Budget
from ..stages import SoftBurst
from ..thresholds import SPLICED_SUMS, SPLICED_SUMS_A_SECOND
from ..types import RATE, SLOT
from .combining import BeamSearch, Combined, Reading, Transmission
from .decoder import Decoder
from .lanes import lanes_for

# A burst is kept for this long after its end, and as long again as four such transmissions last.
KEPT_SECONDS = 5
MOST_BURSTS, MOST_BYTES = 32, 16 << 20
# Decoding a sum, or filling a reading's buffers, costs as much as so many sums.
_SUMS_A_STEP = 10
_MOST_DOUBTED_DEVICES = 4


def transmission_of(
    likeliest: Sequence[SoftBurst], decoder: Decoder, cell_id: int, sure: bool = True
) -> Transmission:
    """From a burst's soft bits under its likeliest starts, frequencies and lengths."""
    readings = [
        Reading(rank, soft.sync, soft.pauses, _footprint(soft), split, schemes)
        for rank, soft in enumerate(likeliest)
        for split, schemes in decoder.codes(soft)
    ]
    # A reading off the frame clock would cost a search for each device.
    if readings and readings[0].split.due is not None:
        readings = [each for each in readings if each.split.due is not None]
    return Transmission(_footprint(likeliest[0]), cell_id, readings, sure)


def _footprint(soft: SoftBurst) -> Footprint:
    slots = len(soft.llrs)
    return soft.sync.where(slots + sum(length for stop, length in soft.pauses if stop < slots))


class HarqBuffer:
    """One carrier's failed bursts, and a count of the `sums` of them that were tried in vain.

    Searches for spliced bursts have a budget of their own, and are not counted.
    """

    def __init__(self) -> None:
        self.kept: list[Transmission] = []
        self.sums = 0
        self._spliced = Budget(SPLICED_SUMS, SPLICED_SUMS_A_SECOND)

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
        due = all(each.split.due is not None for each in new.readings)
        end = self.sums + most_sums
        # Without the frame clock each device costs a search, and most doubtful bursts are noise.
        rntis = rntis if due or new.sure else rntis[:_MOST_DOUBTED_DEVICES]
        every = lanes_for(new.cell_id, rntis, due) if partners else ()
        for spliced, lanes in product((False,) if due else (False, True), every):
            if self.sums >= end or (spliced and not (new.sure and self._spliced.left > 0)):
                break
            search = BeamSearch(new, partners, lanes, spliced)
            found = search.run()
            if found:
                return found
            if spliced:
                self._spliced.left -= search.sums
            else:
                self.sums += search.sums + _SUMS_A_STEP * (len(search.decoded) + len(search.filled))
        return None

    def release(self, where: Footprint, used: Sequence[Transmission] = ()) -> None:
        """A block has decoded here, with the help of these."""
        start = where.start
        self.kept = [
            each
            for each in self.kept
            if not (each in used or (each.end > start and _meet(each.where, where)))
        ]

    def _advance(self, time: float) -> None:
        self._spliced.refill(time)
        self.kept = [each for each in self.kept if _expiry(each.where) > self._spliced.now]

    def _keep(self, new: Transmission) -> None:
        self.kept.append(new)
        while len(self.kept) > MOST_BURSTS or sum(each.bytes for each in self.kept) > MOST_BYTES:
            self.kept.remove(min(self.kept, key=lambda each: (each.sure, each.where.end)))


def _expiry(where: Footprint) -> float:
    return where.end + KEPT_SECONDS * RATE + 4 * (where.end - where.start)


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
    ours, theirs = one.direction, other.direction
    return len(ours) == len(theirs) and bool(ours @ theirs > 0.95)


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
