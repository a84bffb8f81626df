# SPDX-License-Identifier: GPL-3.0-or-later
"""Successive interference cancellation on one carrier.

The channels' candidates are taken strongest first. Each is decoded and subtracted, or else claimed,
and its time is then searched again. A candidate is so met twice only if it still passes on what is
left. Only this module subtracts from the residual; see `Channel` for what may be put back.
"""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from .._kernels.lte import Claim, Footprint, Replica, Residual
from . import thresholds
from .identity.directory import Directory
from .load import Load
from .stages import (
    Burst,
    Candidate,
    Channel,
    Control,
    Decoded,
    Failed,
    NeedSamples,
    Outcome,
    Tier,
    Waiting,
)
from .types import RATE, SLOT, PrbSignal

# In rows. A run may start up to one step of the detector's grid after its place on it.
_LOOK_AHEAD = 16
# In rows before a tier's runs: for the level before an onset, and a burst's start before its run.
_PAST = 1024
# In rows: how far back a cell or a device that has just been found is looked for, and how long such
# finds are gathered first.
HINDSIGHT, _RETRY_STEP = 4000, 512
# In samples: what two bursts that abut are taken to share.
_ABUTTING = 2 * SLOT
# A replica may remove little, as that of a cut burst on antennas whose noise is the same does. A
# block that has decoded so often in one place is claimed as well as subtracted.
_MOST_DECODINGS = 3
# In samples: how long before its strongest run a strong burst of several tones is taken to begin.
_PAST_OF_A_RUN = 32 * SLOT
# The latest blocks, among which one may recur.
_REMEMBERED = 64
_END = attrgetter("end")

Observer = Callable[[Candidate, str, Outcome | None], None]
"""Is told each candidate's fate."""


@dataclass
class _Cursor:
    """One tier of one channel. Its runs that end before `searched` have been searched once."""

    channel: Channel[Any]
    index: int
    tier: Tier
    searched: int
    due: tuple[int, int] | None = None

    def mark(self, first: int, end: int) -> None:
        """Search the runs that end in these rows."""
        if self.due:
            first, end = min(first, self.due[0]), max(end, self.due[1])
        if first < (end := min(end, self.searched)):
            self.due = first, end


@dataclass(eq=False)
class _Failure:
    """A false alarm, or a burst that is not read yet. It may be withdrawn until it is reported."""

    where: Footprint
    claim: Claim
    burst: Failed | Control | None
    replica: Replica | None

    def __post_init__(self) -> None:
        self.end = self.where.end


@dataclass(eq=False)
class _Reception:
    """A candidate that is being received. While it is set aside, `claim` hides its tones.

    Attributes:
        oldest: The earliest time that it may read.
    """

    channel: Channel[Any]
    candidate: Candidate
    steps: Waiting[Outcome]
    oldest: float
    claim: Claim | None = None

    def disturbs(self, other: Footprint) -> bool:
        """Whether a candidate lies 5 dB under this burst, and so must wait until that is gone."""
        own = self.claim.where if self.claim else self.candidate.where
        return own.shared_time(other) > SLOT and own.power > 3 * other.power


class Scheduler:
    """Takes one spell's signals in order, and returns the bursts as they are settled.

    Attributes:
        searched_until: The strong bursts that end before this time have been returned.
    """

    def __init__(
        self,
        channels: Sequence[Channel[Any]],
        directory: Directory,
        first: PrbSignal,
        observe: Observer,
        load: Load,
    ) -> None:
        self.residual = Residual(len(first.samples), first.start)
        self._observe, self._directory, self._load = observe, directory, load
        self._changes = directory.cell_changes, directory.device_changes
        self._hindsight = 0 if directory.settings.identified else HINDSIGHT
        self._retried = -math.inf
        self._now = first.start // SLOT
        self._cursors = [
            _Cursor(channel, index, tier, self._now)
            for channel in channels
            for index, tier in enumerate(channel.tiers)
        ]
        self._step = min(cursor.tier.step for cursor in self._cursors)
        self._prompt = directory.settings.prompt
        self.searched_until = float(first.start)
        self._oldest = first.start - SLOT / 2
        # In the order of their ends.
        self._claims: list[Claim] = []
        # What one channel fails to read may be a burst of another.
        self._claimants: dict[Claim, Channel[Any]] = {}
        self._failures: list[_Failure] = []
        self._set_aside: list[_Reception] = []
        self._decoded: deque[tuple[bytes, Footprint]] = deque(maxlen=_REMEMBERED)
        self._ready: list[Burst] = []
        # Whether to try only sure candidates, as if the budget were spent.
        self.frugal = False
        self._budget = float(thresholds.BUDGET)
        self._closed = False
        self._rounds = self._run()
        self._need = next(self._rounds)

    @property
    def settled(self) -> float:
        """All but the faintest bursts that start before this time have been returned."""
        ordered = (each for each in self._cursors if each.tier.in_order)
        starts = [each.candidate.where.start - _PAST_OF_A_RUN for each in self._set_aside]
        return min([SLOT * min(each.searched - each.tier.longest for each in ordered), *starts])

    def feed(self, signal: PrbSignal) -> list[Burst]:
        noise = signal.noise if signal.window_noise is None else signal.window_noise
        self.residual.append(signal.samples, noise, signal.windows)
        if signal.last:
            self.residual.close()
            self._closed = True
            for _ in self._rounds:
                pass
        while not signal.last and self.residual.holds(self._need.until):
            self._need = next(self._rounds)
        ready, self._ready = self._ready, []
        return ready

    def _run(self) -> Waiting[None]:
        while True:
            step = self._step // 4 if self._prompt else self._step
            yield NeedSamples((self._now + step + _LOOK_AHEAD) * SLOT)
            last_row = self.residual.end // SLOT + 1
            # A prompt search takes in what has arrived, without waiting for a whole step.
            step = max(min(last_row - 1 - _LOOK_AHEAD - self._now, self._step), step)
            self._now += step
            ending = self._closed and self._now + _LOOK_AHEAD >= last_row
            self._take_up()
            for cursor in self._cursors:
                tier, first = cursor.tier, cursor.searched
                # A run may overhang the stream's end by half.
                end = last_row + tier.longest // 2 if ending else self._now - tier.lag
                if tier.lag > 0 and not ending:
                    # The later tiers are for what is left once the strong bursts are gone.
                    end = min(
                        [
                            end,
                            *(int(each.candidate.where.start // SLOT) for each in self._set_aside),
                        ]
                    )
                if ending or end - first >= tier.step or tier.step == self._step:
                    cursor.searched = end
                    cursor.mark(first, end)
            # An overdraft is forgiven within a second.
            rate = thresholds.BUDGET_A_SECOND if self._budget > 0 else thresholds.OVERDRAFT
            self._budget = min(self._budget + rate * step * SLOT / RATE, thresholds.BUDGET)
            while due := self._due(ending):
                yield from self._search(due)
            self.searched_until = self._now * SLOT
            self._retire(math.inf if ending else self.settled - self._hindsight * SLOT)
            if ending:
                return

    def _due(self, ending: bool) -> _Cursor | None:
        """The first with rows to search. Once there is none, the directory's news makes more."""
        due = next((each for each in self._cursors if each.due), None)
        changes = self._directory.cell_changes, self._directory.device_changes
        new_cell = changes[0] != self._changes[0]
        waited = ending or self._now >= self._retried + _RETRY_STEP
        if due or not (new_cell or (changes != self._changes and waited)):
            return due
        self._changes, self._retried = changes, self._now
        for failure in list(self._failures):
            self._withdraw(failure)
        for cursor in self._cursors if new_cell else ():
            cursor.mark(int(self._oldest // SLOT), cursor.searched)
        return self._due(ending)

    def _search(self, cursor: _Cursor) -> Waiting[None]:
        assert cursor.due
        (first, end), cursor.due = cursor.due, None
        first = min(max(first, int(self._oldest // SLOT), end - 4 * _PAST), end)
        claims = self._claims_after((first - cursor.tier.longest - _LOOK_AHEAD) * SLOT)
        channel = cursor.channel
        claims = [each for each in claims if self._claimants.get(each, channel) is channel]
        dealt_with: list[Footprint] = []
        for candidate in channel.detect(self.residual, cursor.index, first, end, claims):
            where = candidate.where
            if any(each.shared_time(where) > SLOT for each in dealt_with):
                self._observe(candidate, "superseded", None)
                self._search_again(where, [cursor])
            elif any(each.disturbs(where) for each in self._set_aside):
                self._observe(candidate, "superseded", None)
            elif not self._affords(candidate):
                self._observe(candidate, "shed", None)
            else:
                steps = channel.receive(self.residual, candidate, self._earliest_start(where))
                # Searching on meanwhile costs time, which an overload does not have.
                if self._prompt and candidate.keeps_its_tones and not self._load.overload:
                    dealt_with.append(
                        self._advance(_Reception(channel, candidate, steps, self._oldest))
                    )
                else:
                    dealt_with.append(self._settle(channel, candidate, (yield from steps)))
                self._search_again(where, [cursor])

    def _advance(self, reception: _Reception) -> Footprint:
        """Settle it, or set it aside until its samples come. Returns where it lies."""
        try:
            while self.residual.holds(until := next(reception.steps).until):
                pass
        except StopIteration as done:
            return self._settle(reception.channel, reception.candidate, done.value)
        seen = reception.candidate.where
        first = seen.start - _PAST_OF_A_RUN * (seen.tones > 1)
        tones = Footprint(first, until, seen.centre_hz, seen.tones, seen.spacing_hz, seen.power)
        # Its power is known to within 6 dB.
        reception.claim = Claim(tones, 4, 1, first - SLOT, until - SLOT)
        insort(self._claims, reception.claim, key=_END)
        self._set_aside.append(reception)
        return seen

    def _take_up(self) -> None:
        """Those set aside whose samples have come. What their claims hid is searched again."""
        for reception in list(self._set_aside):
            if (claim := reception.claim) and self.residual.holds(int(claim.end)):
                self._set_aside.remove(reception)
                self._claims.remove(claim)
                self._advance(reception)
                if reception not in self._set_aside:
                    self._search_again(claim.where, self._cursors)

    def _affords(self, candidate: Candidate) -> bool:
        """As failures use up the budget, the threshold rises to where no false alarm reaches."""
        load = self._load
        spent = 1 if self.frugal else min(1 - self._budget / thresholds.BUDGET, 1)
        if load.halted or self._budget <= -thresholds.OVERDRAFT or not _passes(candidate, spent):
            return False
        passes = _passes(candidate, load.overload)
        load.shed += not passes
        return passes

    def _settle(self, channel: Channel[Any], candidate: Candidate, outcome: Outcome) -> Footprint:
        """Subtract or claim what the candidate turned out to be. Returns where that lies."""
        burst, replica, attempts, retry = outcome
        if retry:
            for failure in list(self._failures):
                if failure.where.shared_time(retry) > SLOT:
                    self._withdraw(failure)
        where = burst.where if burst else candidate.where
        provisional = isinstance(burst, Control) and burst.provisional and self._hindsight > 0
        if replica:
            self._withdraw_failures_beside(where, not (provisional or isinstance(burst, Failed)))
            self.residual.subtract(replica)
            self._search_again(where, self._cursors)
            *earlier, claim = (
                Claim(part, *thresholds.CANCELLED_GAINS, math.inf, -math.inf)
                for part in (replica.parts if isinstance(burst, Decoded) else [where])
            )
            for each in earlier:
                insort(self._claims, each, key=_END)
        elif burst:
            claim = _whole_claim(where)
        else:
            claim = _claim_of(candidate)
        insort(self._claims, claim, key=_END)
        if isinstance(burst, Decoded | Control):
            if isinstance(burst, Control) and provisional:
                self._failures.append(_Failure(where, claim, burst, replica))
            else:
                self._ready.append(burst)
            if isinstance(burst, Decoded):
                # Its earlier transmissions were no false alarms.
                self._budget += (burst.transmissions - 1) * thresholds.MOST_ATTEMPTS
                self._budget = min(self._budget, thresholds.BUDGET)
                self._claim_if_recurring(candidate.where, burst)
            ruled_out = isinstance(burst, Decoded) and not burst.wanted
            self._observe(candidate, "cancelled" if ruled_out else "decoded", outcome)
            return where
        self._budget -= max(attempts, 1)
        self._failures.append(_Failure(where, claim, burst, replica))
        if not replica:
            self._claimants[claim] = channel
        # The candidate may lie in a later burst of an unbroken series, which still has its turn.
        if burst and not replica and where.end > candidate.where.start + SLOT:
            insort(self._claims, claim := _claim_of(candidate), key=_END)
            self._failures.append(_Failure(candidate.where, claim, None, None))
            self._claimants[claim] = channel
        self._observe(
            candidate, "cancelled" if replica else "failed" if burst else "false_alarm", outcome
        )
        return where

    def _claim_if_recurring(self, seen: Footprint, burst: Decoded) -> None:
        """Decoding spends no budget, so nothing else ends the search for a burst that remains."""
        self._decoded.append((burst.payload, burst.where))
        own = burst.where
        places = [where for payload, where in self._decoded if payload == burst.payload]
        decodings = sum(
            abs(where.start - own.start) < SLOT and abs(where.end - own.end) < SLOT
            for where in places
        )
        if decodings >= _MOST_DECODINGS:
            insort(self._claims, _whole_claim(seen), key=_END)

    def _withdraw_failures_beside(self, where: Footprint, decoded: bool) -> None:
        """Those that this burst disturbed get another try, or were only a misreading of it."""
        earliest = where.start - _ABUTTING
        for failure in [each for each in self._failures if each.end > earliest]:
            own = failure.where
            if where.shared_time(own) <= -_ABUTTING:
                continue
            noise = failure.burst.noise * own.tones if failure.burst else own.power
            # Its frequency does not matter, since the canceller spreads it over the carrier. One
            # that ends as the other starts may have passed for its first slots.
            share = (where.shared_time(own) + _ABUTTING) / (own.end - own.start)
            disturbed = share * where.power > noise / 4
            if disturbed and (decoded or not failure.replica):
                self._withdraw(failure)

    def _withdraw(self, failure: _Failure) -> None:
        self._failures.remove(failure)
        self._claims.remove(failure.claim)
        self._claimants.pop(failure.claim, None)
        if failure.replica:
            self.residual.restore(failure.replica)
        self._search_again(failure.where, self._cursors)

    def _search_again(self, where: Footprint, cursors: Sequence[_Cursor]) -> None:
        """The runs that meet it, and those that start as it ends."""
        first, end = int(where.start // SLOT), int(where.end // SLOT) + _LOOK_AHEAD
        for cursor in cursors:
            if first < cursor.searched:
                cursor.mark(first, end + cursor.tier.longest)

    def _claims_after(self, time: float) -> list[Claim]:
        return self._claims[bisect_left(self._claims, time, key=_END) :]

    def _earliest_start(self, where: Footprint) -> float:
        """After the last burst on these tones whose pilots are still in the residual."""
        ends = (
            each.end
            for each in self._failures
            if each.burst
            and not each.replica
            and abs(each.where.centre_hz - where.centre_hz) < 7500 * each.where.tones
            and each.end < (where.start + where.end) / 2 + SLOT
        )
        return max([self._oldest, *ends])

    def _retire(self, settled: float) -> None:
        final = [each.burst for each in self._failures if each.end < settled]
        self._ready += [
            burst for burst in final if isinstance(burst, Control) or (burst and burst.genuine)
        ]
        self._failures = [each for each in self._failures if each.end >= settled]
        needed = min(each.searched - each.tier.longest for each in self._cursors)
        needed -= _PAST + self._hindsight
        kept = min([needed * SLOT, *(each.oldest for each in self._set_aside)])
        self._oldest = max(self._oldest, kept)
        stale = bisect_left(self._claims, self._oldest, key=_END)
        for claim in self._claims[:stale]:
            self._claimants.pop(claim, None)
        del self._claims[:stale]
        self.residual.forget_before(int(self._oldest))


def _passes(candidate: Candidate, strain: float) -> bool:
    least = candidate.threshold
    return candidate.llr >= least + strain**2 * max(thresholds.SURE_LLR - least, 0)


def _whole_claim(where: Footprint) -> Claim:
    """Of a signal that stays in the residual."""
    return Claim(where, 1, 1, where.start - SLOT, where.end - SLOT)


def _claim_of(candidate: Candidate) -> Claim:
    """A false alarm rules out only itself. A single tone's DMRS differs with every start."""
    where = candidate.where
    length = where.end - where.start
    reach = length / 2 if where.tones > 1 else RATE / where.spacing_hz / 2
    return Claim(where, 0, 0, where.start - reach, where.start + reach)
