# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches one carrier in rounds of 128 ms.

A decoded burst is subtracted and the search runs again around it, which uncovers weaker neighbours.
The stages for weak bursts follow behind, on what the strong ones have left.
"""

import math
from collections import Counter, deque
from itertools import pairwise
from typing import Any

from .._kernels import lte as kernels
from .burst import Burst, BurstDecoder
from .findings import Findings
from .footprint import Footprint
from .survey import SLOTS_A_LOOK, Survey
from .types import RATE, SLOT, PrbSignal

_STRONG = (kernels.Stage.SEVERAL_TONES, kernels.Stage.SINGLE_TONES)
# In slots of 0.5 ms. A stage lags by the longest run that it adds up.
_ROUND = 256
_LOOK_AHEAD = 144
_WEAK_LAG = 128
_FAINT_LAG = _WEAK_LAG + 512
# Plain bursts go ahead of the round, since the other stages' runs reach past its end.
_PLAIN_LEAD = 96
_BESIDE = 8
_KEPT = _FAINT_LAG + 1024
# A detection's score, in nats.
_BEYOND_DOUBT = 36.0
# In a round. Interference that repeats with the slots gives doubtful detections without end, so
# each stage tries only the best of them.
_MOST_PASSES = 64
_MOST_TRIES = 512
_MOST_FALSE_ALARMS = 24
_MOST_DOUBTFUL_FAILURES = 5


class CarrierSearch:
    """Takes a carrier's segments in order, and returns bursts as the rounds pass them."""

    def __init__(self, plan: Any, decoder: BurstDecoder, survey: Survey, start: int) -> None:
        self._decoder, self._survey = decoder, survey
        self._carrier = kernels.Carrier(plan, start)
        self._findings = Findings()
        self._start = start
        # A burst that starts with the stream is found from just before it.
        self._slot = start // SLOT - 1
        self._needed = self._patience = 0
        self._tries = 0
        self._failures: Counter[bool] = Counter()
        self._doubtful: list[Any] = []

    @property
    def reported(self) -> int:
        """All but the faintest bursts that start before this time have been returned."""
        return (self._slot - _WEAK_LAG) * SLOT

    def feed(self, segment: PrbSignal) -> list[Burst]:
        self._carrier.append(segment.samples[0], segment.windows)
        if segment.last:
            self._carrier.close()
        ready: list[Burst] = []
        while self._can_run(segment):
            try:
                self._run_round()
            except kernels.StarvedError:
                # The round starts again, so each time wait longer than it asked.
                self._needed = self._carrier.needed() + self._patience
                self._patience = min(2 * self._patience + 64 * SLOT, RATE)
                break
            ready += self._advance()
        return ready + self._findings.report(math.inf) if segment.last else ready

    def _can_run(self, newest: PrbSignal) -> bool:
        if newest.last:
            return (self._slot - _FAINT_LAG) * SLOT < newest.end
        return newest.end >= max(self._needed, (self._slot + _ROUND + _LOOK_AHEAD) * SLOT)

    def _run_round(self) -> None:
        self._tries = 0
        self._failures.clear()
        first, end = self._slot, self._slot + _ROUND
        self._search(_STRONG, self._take_plain(first, end), end, ripe_before=-math.inf)
        ripe_before = (end - _WEAK_LAG) * SLOT
        taken, again = self._findings.subtract_failures(end * SLOT)
        self._doubtful += again
        ripe = [each for each in self._doubtful if each.sync.start < ripe_before]
        if found := taken + self._try_all(ripe):
            self._search(_STRONG, *_around(found, first - 2 * _WEAK_LAG, end), ripe_before)
        self._doubtful = [each for each in self._doubtful if each.sync.start >= ripe_before]
        for stage, lag in (kernels.Stage.WEAK, _WEAK_LAG), (kernels.Stage.FAINT, _FAINT_LAG):
            self._failures.clear()
            self._search((stage,), first - lag, end - lag)

    def _take_plain(self, first: int, end: int) -> int:
        """Take out the bursts that show by their power, which would each set off many scans.

        Returns the slot from which the other stages must run.
        """
        fresh = first + _PLAIN_LEAD if first * SLOT > self._start else first
        plain = self._carrier.find(kernels.Stage.PLAIN, fresh, end + _PLAIN_LEAD)
        found = self._try_all([each for each in plain if each.score > _BEYOND_DOUBT])
        return min(first, _around(found, first - _WEAK_LAG, end)[0]) if found else first

    def _search(
        self, stages: tuple[Any, ...], first: int, end: int, ripe_before: float = math.inf
    ) -> None:
        """Run these stages over the slots, and again wherever a burst has been taken out.

        A doubtful detection is often a strong burst's skirt, so it waits until those are gone.
        """
        due = dict.fromkeys(stages, (first, end))
        for _ in range(_MOST_PASSES):
            if not due:
                return
            stage = next(iter(due))
            detections: list[Any] = []
            for each in self._carrier.find(stage, *due.pop(stage)):
                now = each.score > _BEYOND_DOUBT or each.sync.start < ripe_before
                (detections if now else self._doubtful).append(each)
            if found := self._try_all(detections):
                low, high = _around(found, first - _WEAK_LAG, end)
                for each in stages:
                    earlier = due.get(each, (low, high))
                    due[each] = min(earlier[0], low), max(earlier[1], high)

    def _try_all(self, detections: list[Any]) -> list[Footprint]:
        """The sure ones in their order, then the others best first.

        Returns where a decoded burst may have hidden another.
        """
        decoded = []
        queue = deque(sorted(detections, key=lambda each: -min(each.score, _BEYOND_DOUBT)))
        oldest = max(self._start - SLOT / 2, (self._slot - _KEPT) * SLOT)
        while queue and self._tries < _MOST_TRIES:
            detection = queue.popleft()
            where, sure = Footprint(*detection.footprint), detection.score > _BEYOND_DOUBT
            if self._failures[sure] >= (_MOST_FALSE_ALARMS if sure else _MOST_DOUBTFUL_FAILURES):
                continue
            if where.end < oldest + SLOT or self._findings.explain(detection, where):
                continue
            earliest = max(oldest, self._findings.clear_from(where))
            burst = self._decoder.decode(self._carrier, detection, earliest)
            self._tries += 1
            if burst is None:
                self._findings.add_failure(detection, where, None)
                continue
            # The detection may lie in a later burst of an unbroken series.
            earlier = burst.footprint.end < where.start + SLOT
            if burst.decoded:
                decoded += [] if self._is_alone(burst) else [burst.footprint]
                queue.extend(self._findings.add_decoded(burst))
                self._failures[sure] -= 1
            else:
                tried = burst.footprint if earlier else where
                convincing = self._findings.add_failure(detection, tried, burst)
                self._failures[sure] += not (sure and convincing)
                earlier &= convincing
            if earlier:
                queue.appendleft(detection)
        return decoded

    def _is_alone(self, burst: Burst) -> bool:
        """Whether there is only noise where it was, and just before and after."""
        first, end = int(burst.footprint.start // SLOT), int(burst.footprint.end // SLOT) + 1
        if end - first > _ROUND or end + _BESIDE > self._slot + _ROUND + _LOOK_AHEAD:
            return False
        noise = burst.noise * RATE / burst.allocation.grant.spacing_hz
        return all(
            self._carrier.loudest(low, high) < noise * (1.1 + 1.3 / (high - low) ** 0.5)
            for low, high in pairwise((first - _BESIDE, first, end, end + _BESIDE))
        )

    def _advance(self) -> list[Burst]:
        if self._survey.wanted:
            self._survey.add(self._carrier.levels(self._slot, self._slot + _ROUND, SLOTS_A_LOOK))
        self._slot += _ROUND
        self._patience = 0
        ready = self._findings.report(self.reported)
        self._carrier.forget_before((self._slot - _KEPT - 8) * SLOT)
        self._findings.forget_before((self._slot - _FAINT_LAG - _ROUND) * SLOT)
        return ready


def _around(found: list[Footprint], first: int, end: int) -> tuple[int, int]:
    """Of these slots, those in which a run that meets one of the bursts may start."""
    low = min(max(int(min(each.start for each in found) // SLOT) - _WEAK_LAG, first), end)
    return low, max(min(int(max(each.end for each in found) // SLOT) + 4, end), low)
