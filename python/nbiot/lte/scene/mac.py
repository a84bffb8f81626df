# SPDX-License-Identifier: GPL-3.0-or-later
"""An LTE base station's scheduler: what each phone sends in each subframe."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

import numpy as np

from ...errors import InputError, require_choice
from .carrier import Carrier
from .lte_tables import SRS_WIDTHS
from .traffic import Traffic

PRACH_PRBS = 6
# srs-SubframeConfig 3 and prach-ConfigIndex 3.
_SRS_SUBFRAMES = (0, 5)
_PRACH_SUBFRAME = 1
T = TypeVar("T")


@dataclass(frozen=True)
class Pusch:
    first_prbs: tuple[int, int]
    """In each slot."""
    prbs: int
    modulation: str
    cyclic_shift: int
    """The grant's field, 0 to 7."""


@dataclass(frozen=True)
class Pucch:
    first_prbs: tuple[int, int]
    format: int
    cyclic_shift: int


@dataclass(frozen=True)
class Srs:
    first_prb: int
    prbs: int
    comb: int
    cyclic_shift: int


@dataclass(frozen=True)
class Prach:
    first_prb: int
    root: int


@dataclass
class Transmission:
    """One phone's subframe. If it is shortened, PUSCH and PUCCH leave the last symbol to SRS."""

    channel: Pusch | Pucch | Prach | None = None
    srs: Srs | None = None
    shortened: bool = False


class Mac:
    """Draws subframe after subframe. Nothing but SRS ever enters an empty PRB."""

    def __init__(
        self,
        carrier: Carrier,
        empty_prbs: Collection[int],
        traffic: Traffic,
        rng: np.random.Generator,
    ) -> None:
        for prb in empty_prbs:
            require_choice("an empty PRB", prb, range(carrier.prbs))
        self._traffic, self._rng, self._empty = traffic, rng, set(empty_prbs)
        self._widths = sorted(traffic.widths)
        usable = set(range(carrier.prbs)) - self._empty
        if not usable:
            raise InputError("every PRB is empty; for no LTE, use an SIR of inf")
        top = carrier.prbs - 1
        has_pucch = traffic.pucch and {0, top} <= usable - {traffic.busy_prb}
        self._pucch_places = [(0, top), (top, 0)] if has_pucch else []
        shared = usable - {0, top} if has_pucch else usable
        if traffic.busy_prb is not None:
            require_choice("the busy PRB", traffic.busy_prb, sorted(shared))
        self._runs = _runs(shared)
        free = [
            _runs([prb for prb in prbs if prb != traffic.busy_prb]) for prbs in (shared, usable)
        ]
        room = [run for runs in free for run in runs if len(run) >= PRACH_PRBS]
        self._prach = room[0][:PRACH_PRBS] if room and traffic.prach else range(0)
        self._runs_beside_prach = _runs(shared - set(self._prach))
        # The widest region that stays clear of PUCCH, about the carrier's centre.
        table = SRS_WIDTHS[min(widest for widest in SRS_WIDTHS if widest >= carrier.prbs)]
        self._srs_widths = next(row for row in table if row[0] <= carrier.prbs - 2)
        self._srs_start = carrier.prbs // 2 - self._srs_widths[0] // 2

    def subframe(self, number: int) -> dict[int, Transmission]:
        """By phone. ``number`` is the subframe's in its frame."""
        traffic = self._traffic
        sent: defaultdict[int, Transmission] = defaultdict(Transmission)
        phones: list[int] = self._rng.permutation(traffic.users).tolist()
        prach = self._prach if number == _PRACH_SUBFRAME else range(0)
        if prach and self._chance(traffic.prach):
            sent[phones.pop()].channel = Prach(prach.start, self._pick(range(1, 839)))
        if not self._chance(traffic.idle):
            channels: list[Pusch | Pucch] = [
                *self._grants(self._runs_beside_prach if prach else self._runs),
                *(
                    Pucch(places, self._pick((1, 2)), self._pick(range(12)))
                    for places in self._pucch_places
                    if places[0] not in prach and self._chance(traffic.load)
                ),
            ]
            for phone, channel in zip(phones, channels, strict=False):
                sent[phone].channel = channel
        if traffic.srs != "off" and number in _SRS_SUBFRAMES:
            self._sound(sent)
        return dict(sent)

    def _grants(self, runs: Sequence[range]) -> list[Pusch]:
        """The one on the busy PRB first and then the widest, since phones may run out."""
        traffic, grants = self._traffic, []
        for run in runs:
            for part in self._partition(run):
                busy = traffic.busy_prb in part
                if busy or self._chance(traffic.load):
                    # Mirroring the whole run keeps its grants apart in the second slot too.
                    second = run.start + run.stop - part.stop if traffic.hopping else part.start
                    grant = Pusch(
                        (part.start, second),
                        len(part),
                        self._pick(traffic.modulations),
                        self._pick(range(8)),
                    )
                    grants.append((busy, grant))
        grants.sort(key=lambda each: (not each[0], -each[1].prbs))
        return [grant for _, grant in grants]

    def _partition(self, run: range) -> list[range]:
        """Parts of the allowed widths, until none fits in what is left."""
        widths = self._widths[: bisect_right(self._widths, len(run))]
        if not widths:
            return []
        width, busy = self._pick(widths), self._traffic.busy_prb
        starts = range(run.start, run.stop - width + 1)
        if busy is not None and busy in run:
            start = self._pick([start for start in starts if start <= busy < start + width])
        else:
            start = self._pick((starts[0], starts[-1]))
        below, above = range(run.start, start), range(start + width, run.stop)
        return [*self._partition(below), range(start, start + width), *self._partition(above)]

    def _sound(self, sent: defaultdict[int, Transmission]) -> None:
        """Up to one phone on each comb; then shorten what would meet the cell's SRS region."""
        for comb in range(2):
            phone, width = self._pick(range(self._traffic.users)), self._pick(self._srs_widths)
            first = self._srs_start + width * self._pick(range(self._srs_widths[0] // width))
            crosses = not self._empty.isdisjoint(range(first, first + width))
            if self._chance(self._traffic.load) and (self._traffic.srs == "across" or not crosses):
                sent[phone].srs = Srs(first, width, comb, self._pick(range(8)))
        low, high = self._srs_start, self._srs_start + self._srs_widths[0]
        for each in sent.values():
            channel = each.channel
            clear = isinstance(channel, Pusch) and not (
                low - channel.prbs < channel.first_prbs[1] < high
            )
            each.shortened = each.srs is not None or not clear

    def _chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _pick(self, choices: Sequence[T]) -> T:
        return choices[int(self._rng.random() * len(choices))]


def _runs(prbs: Collection[int]) -> list[range]:
    """The stretches of adjacent PRBs."""
    groups = groupby(enumerate(sorted(prbs)), lambda pair: pair[1] - pair[0])
    runs = ([prb for _, prb in group] for _, group in groups)
    return [range(run[0], run[-1] + 1) for run in runs]
