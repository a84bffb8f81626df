# SPDX-License-Identifier: GPL-3.0-or-later
"""Searches one carrier in rounds of 256 ms.

Each round tries its candidates best first. A decoded burst is subtracted and the search runs again
around it, which uncovers weaker neighbours and bursts that follow without a break.
"""

from .baseband import SLOT, Baseband, Segment, StarvedError
from .burst import Burst, BurstDecoder
from .candidate import Candidate, Footprint
from .detection import ROUND_SLOTS, Detectors
from .settings import PRB_BINS
from .survey import Survey

# What a burst may leak into the next tone, relative to its own level.
_LEAKAGE_ONCE_SUBTRACTED = 0.006
_LEAKAGE = 0.1
# The evidence, in nats, that makes an undecoded burst worth a record.
_CONVINCING_FIT = 32.0
_MOST_FAILURES = 32
_MOST_PASSES = 64
_LONGEST_WAIT = 2 * 480_000


class CarrierSearch:
    """Takes a carrier's segments in order, and returns bursts as the rounds pass them."""

    def __init__(
        self, detectors: Detectors, decoder: BurstDecoder, survey: Survey, start: int
    ) -> None:
        self._detectors, self._decoder, self._survey = detectors, decoder, survey
        self._baseband = Baseband()
        self._earliest = start - SLOT / 2
        # A burst that starts with the stream is found from just before it.
        self._slot = start // SLOT - 2
        self._energy = detectors.energy_map(self._slot)
        self._measured = self._slot
        self._needed = 0
        self._bursts: list[tuple[Burst, Footprint, float]] = []
        self._unreported: list[Burst] = []
        self._tried: list[tuple[Footprint, int, float]] = []
        self._failures = 0

    def feed(self, segment: Segment) -> list[Burst]:
        baseband = self._baseband
        baseband.append(segment)
        ready: list[Burst] = []
        while self._slot * SLOT < baseband.end and (baseband.closed or self._can_run()):
            try:
                self._run_round()
            except StarvedError as starved:
                # The round starts again, so wait for more than it asked.
                waited = starved.until - self._slot * SLOT
                self._needed = starved.until + min(waited // 2, _LONGEST_WAIT)
                break
            ready += self._advance()
        return ready + self._report(float("inf")) if baseband.closed else ready

    def _can_run(self) -> bool:
        return self._baseband.end >= max(self._needed, (self._slot + 2 * ROUND_SLOTS + 8) * SLOT)

    def _run_round(self) -> None:
        end = self._slot + ROUND_SLOTS
        self._energy.measure(self._baseband, self._measured, end + ROUND_SLOTS)
        self._measured = end + ROUND_SLOTS
        whole = range(self._slot, end)
        changed = self._try_all(self._find(whole, everywhere=True))
        thorough = False
        for _ in range(_MOST_PASSES):
            if changed:
                first = int(min(each.start for each in changed) // SLOT) - 64
                last = int(max(each.end for each in changed) // SLOT) + 8
                slots = range(max(first, self._slot - ROUND_SLOTS // 2), min(last, end))
                changed, thorough = self._try_all(self._find(slots)), False
            elif not thorough:
                changed, thorough = self._try_all(self._find(whole, thorough=True)), True
            else:
                return

    def _find(self, slots: range, **how: bool) -> list[Candidate]:
        return self._detectors.find(self._baseband, self._energy, slots, self._explained, **how)

    def _try_all(self, candidates: list[Candidate]) -> list[Footprint]:
        """Returns the footprints of the bursts that were found."""
        changed = []
        for candidate in candidates:
            where = candidate.footprint
            # The candidate may lie in a later burst of an unbroken series.
            while self._worth_trying(candidate, where) and (burst := self._try(candidate, where)):
                changed.append(burst.footprint)
        return changed

    def _worth_trying(self, candidate: Candidate, where: Footprint) -> bool:
        return (
            self._failures < _MOST_FAILURES
            and not self._explained(where, candidate.score)
            and not any(_same(where, candidate, *tried) for tried in self._tried)
        )

    def _try(self, candidate: Candidate, where: Footprint) -> Burst | None:
        before = (
            footprint.end
            for burst, footprint, score in self._bursts
            if footprint.shares_tones(where)
            and footprint.start < (where.start + where.end) / 2
            and (burst.decoded or footprint.end < where.start + SLOT)
        )
        earliest = max(self._earliest, (self._slot - ROUND_SLOTS) * SLOT, *before)
        if earliest > where.end - SLOT:
            return None
        burst = self._decoder.decode(self._baseband, candidate, earliest)
        if burst is not None and burst.decoded:
            self._forget_failures_beside(burst.footprint)
            first, end = int(burst.sync.start // SLOT) - 1, int(burst.end // SLOT) + 2
            self._energy.measure(self._baseband, first, end)
        else:
            self._failures += 1
            if burst is None or burst.end > where.start + SLOT or burst.fit < _CONVINCING_FIT:
                self._tried.append((where, candidate.frame_slot, candidate.turn))
            if burst is None or burst.fit < _CONVINCING_FIT:
                return None
        self._bursts.append((burst, burst.footprint, candidate.score))
        self._unreported.append(burst)
        return burst

    def _explained(self, where: Footprint, score: float = 0.0) -> bool:
        """A burst that did not decode may have been misread, so it bars only far worse fits."""
        return any(
            footprint.explains(where, _LEAKAGE_ONCE_SUBTRACTED)
            if burst.decoded
            else footprint.explains(where, _LEAKAGE)
            and (score < 0.6 * own_score or _same_tones(footprint, where))
            for burst, footprint, own_score in self._bursts
            if footprint.end > where.start and footprint.start < where.end
        )

    def _forget_failures_beside(self, decoded: Footprint) -> None:
        """With this burst gone, they deserve another try."""
        stale = [
            burst
            for burst in self._unreported
            if not burst.decoded and decoded.shared_time(burst.footprint) > SLOT
        ]
        self._unreported = [burst for burst in self._unreported if burst not in stale]
        self._bursts = [entry for entry in self._bursts if entry[0] not in stale]
        self._tried = [entry for entry in self._tried if decoded.shared_time(entry[0]) < SLOT]

    def _advance(self) -> list[Burst]:
        self._survey.add(self._energy.levels[ROUND_SLOTS : 2 * ROUND_SLOTS, :PRB_BINS])
        self._slot += ROUND_SLOTS
        self._energy.advance(ROUND_SLOTS)
        ready = self._report(self._slot * SLOT)
        oldest = (self._slot - ROUND_SLOTS - 8) * SLOT
        self._baseband.forget_before(oldest)
        self._bursts = [entry for entry in self._bursts if entry[1].end > oldest]
        self._tried = [entry for entry in self._tried if entry[0].end > oldest]
        self._failures = 0
        return ready

    def _report(self, until: float) -> list[Burst]:
        """A failure is held back while a neighbour might yet be subtracted."""
        ready, waiting = [], []
        for burst in sorted(self._unreported, key=lambda burst: burst.sync.start):
            if (burst.sync.start if burst.decoded else burst.end) >= until:
                waiting.append(burst)
            elif burst.decoded or not self._outdone(burst):
                ready.append(burst)
        self._unreported = waiting
        return ready

    def _outdone(self, failure: Burst) -> bool:
        """Whether this is only another burst misread, or its leakage."""
        own = failure.footprint
        return any(
            footprint.explains(own, 3 * _LEAKAGE_ONCE_SUBTRACTED if burst.decoded else _LEAKAGE)
            for burst, footprint, _ in self._bursts
            if burst.fit > failure.fit
        )


def _same_tones(one: Footprint, other: Footprint) -> bool:
    return one.bandwidth_hz == other.bandwidth_hz and abs(one.centre_hz - other.centre_hz) < 3000


def _same(where: Footprint, candidate: Candidate, tried: Footprint, slot: int, turn: float) -> bool:
    """Whether a candidate repeats one that was tried."""
    if where.centre_hz != tried.centre_hz or where.bandwidth_hz != tried.bandwidth_hz:
        return False
    shape = candidate.allocations[0]
    distance = where.start - tried.start
    slots = round(distance / SLOT) if shape.tones > 1 else 0
    return (
        where.shared_time(tried) > 0.45 * max(where.end - where.start, tried.end - tried.start)
        and abs(distance - slots * SLOT) <= shape.fft_size / (2 * shape.tones)
        and abs((candidate.turn - turn + 0.5) % 1 - 0.5) <= 0.5 / candidate.slots
        and (not shape.cell.group_hopping or (candidate.frame_slot - slot - slots) % 20 == 0)
    )
