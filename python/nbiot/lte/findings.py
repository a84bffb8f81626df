# SPDX-License-Identifier: GPL-3.0-or-later
"""What the search has found on a carrier lately, and so need not try again."""

import math
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from .burst import Burst
from .footprint import Footprint
from .types import RATE, SLOT

# What a burst may leak into the next tone, relative to its own power.
_LEAKAGE_ONCE_SUBTRACTED = 0.01
_LEAKAGE = 0.1
_DYNAMIC_RANGE = 0.0003
# The evidence, in nats, that makes an undecoded burst worth a record.
_CONVINCING_FIT = 32.0
_END = attrgetter("footprint.end")


@dataclass(eq=False)
class _Failure:
    detection: Any
    where: Footprint
    burst: Burst | None
    reported: bool = False
    subtracted: bool | None = None

    def __post_init__(self) -> None:
        self.known = self.burst.footprint if self.burst else self.where
        self.start = min(self.known.start, self.where.start)
        self.end = max(self.known.end, self.where.end)


class Findings:
    def __init__(self) -> None:
        # In the order of their ends.
        self._decoded: list[Burst] = []
        self._unreported: list[Burst] = []
        self._failures: list[_Failure] = []

    def add_decoded(self, burst: Burst) -> list[Any]:
        """Returns the detections that failed beside it, which deserve another try now."""
        later = self._decoded_after(burst.footprint.start + SLOT)
        if not any(_same_block(burst, other) for other in later):
            self._unreported.append(burst)
        insort(self._decoded, burst, key=_END)
        return self._forget_failures_beside(burst)

    def subtract_failures(self, until: float) -> tuple[list[Footprint], list[Any]]:
        """Take out other devices' bursts before this time. Returns them, and what to try again."""
        taken, again = [], []
        for each in sorted(
            self._failures, key=lambda each: -each.burst.footprint.signal if each.burst else 0
        ):
            fresh = each.subtracted is None and each in self._failures
            if each.burst and fresh and each.burst.footprint.start < until:
                each.subtracted = not self._outdone(each.burst) and each.burst.subtract_as_heard()
                if each.subtracted:
                    taken.append(each.burst.footprint)
                    again += self._forget_failures_beside(each.burst)
        return taken, again

    def _forget_failures_beside(self, burst: Burst) -> list[Any]:
        beside = [
            each
            for each in self._failures
            if each.end > burst.footprint.start
            and burst.footprint.shared_time(each.known) > SLOT
            and not (each.reported or each.subtracted)
        ]
        self._failures = [each for each in self._failures if each not in beside]
        return [each.detection for each in beside]

    def add_failure(self, detection: Any, where: Footprint, burst: Burst | None) -> bool:
        """Returns whether it was a burst of this cell nonetheless."""
        convincing = burst is not None and burst.fit > _CONVINCING_FIT
        self._failures.append(_Failure(detection, where, burst if convincing else None))
        return convincing

    def explain(self, detection: Any, where: Footprint) -> bool:
        """Whether a detection is of something that has been dealt with."""
        for burst in self._decoded_after(where.start):
            known = burst.footprint
            if known.start < where.end and known.lasts_through(where):
                leakage = _LEAKAGE_ONCE_SUBTRACTED if _echoes(known, where) else _DYNAMIC_RANGE
                if known.shares_tones(where) or known.drowns(where, leakage):
                    return True
        near = [
            each for each in self._failures if each.start <= where.end and where.start <= each.end
        ]
        return any(_repeats(each, detection, where) for each in near)

    def clear_from(self, where: Footprint) -> float:
        """When the last burst on these tones before this footprint's middle ended."""
        limit = (where.start + where.end) / 2 + SLOT
        earlier = reversed(self._decoded[: bisect_left(self._decoded, limit, key=_END)])
        ends = (each.footprint.end for each in earlier if each.footprint.shares_tones(where))
        latest = next(ends, -math.inf)
        for each in reversed(self._failures):
            if each.burst and latest < each.known.end < limit and each.known.shares_tones(where):
                latest = each.known.end
        return latest

    def report(self, until: float) -> list[Burst]:
        """The bursts before this time. A failure waits while a neighbour might yet be decoded."""
        ready = [burst for burst in self._unreported if burst.footprint.start < until]
        self._unreported = [burst for burst in self._unreported if burst not in ready]
        for each in self._failures:
            if each.burst and not each.reported and each.burst.footprint.end < until:
                each.reported = True
                if each.burst.format_1 and not self._outdone(each.burst):
                    ready.append(each.burst)
        return sorted(ready, key=lambda burst: burst.footprint.start)

    def forget_before(self, time: float) -> None:
        self._decoded = self._decoded_after(time)
        self._failures = [each for each in self._failures if each.end > time]

    def _decoded_after(self, time: float) -> list[Burst]:
        """Those that end later."""
        return self._decoded[bisect_right(self._decoded, time, key=_END) :]

    def _outdone(self, failure: Burst) -> bool:
        """Whether this is only another burst misread, or its leakage."""
        own = failure.footprint
        bursts = self._decoded + [each.burst for each in self._failures if each.burst]
        ranked = sorted(bursts, key=lambda burst: -burst.fit)
        return any(
            burst.footprint.lasts_through(own)
            and (burst.footprint.shares_tones(own) or burst.footprint.drowns(own, _LEAKAGE / 3))
            for burst in ranked[: ranked.index(failure)]
        )


def _same_block(burst: Burst, other: Burst) -> bool:
    """A strong burst's spurs and images carry its bits too."""
    return (
        other.footprint.lasts_through(burst.footprint)
        and burst.decoded is not None
        and other.decoded is not None
        and burst.decoded.payload == other.decoded.payload
        and burst.decoded.grant.rnti == other.decoded.grant.rnti
    )


def _echoes(known: Footprint, where: Footprint) -> bool:
    """Whether a weak detection may be a strong burst's own pilots, seen through its skirts."""
    return (
        where.bandwidth_hz > 15000 or abs(where.start - known.start) < 2 * RATE / where.bandwidth_hz
    )


def _repeats(failure: _Failure, detection: Any, where: Footprint) -> bool:
    tried, known = failure.where, failure.known
    same_tones = tried.bandwidth_hz == where.bandwidth_hz and tried.clearance_hz(where) < min(
        4000 - where.bandwidth_hz, -0.5 * where.bandwidth_hz
    )
    if (
        same_tones
        and abs(where.start - tried.start) < SLOT / 8
        and where.end - tried.end < SLOT
        and detection.sync.frame_slot == failure.detection.sync.frame_slot
    ):
        return True
    if failure.burst is None or not known.lasts_through(where):
        return False
    if not known.shares_tones(where):
        leakage = _LEAKAGE_ONCE_SUBTRACTED if failure.subtracted else _LEAKAGE / 2
        return known.drowns(where, leakage) and _echoes(known, where)
    # The burst may have been misread, so another reading that fits about as well gets its turn.
    other_reading = not same_tones or (
        where.bandwidth_hz <= 15000 and where.start < known.start + SLOT
    )
    as_good = detection.density > 0.75 * failure.detection.density
    return bool(failure.subtracted) or not (other_reading and as_good)
