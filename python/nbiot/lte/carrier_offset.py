# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a carrier lies from where it is watched: by the radio's crystal, or a rough placing."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..npusch import Grant
from ..npusch.numerology import NUMEROLOGIES
from .config import LARGEST_CFO_HZ, SearchSettings
from .places import WIDTH_HZ, Places
from .types import FFT_SIZE, RATE, Carrier, PrbSignal

# Devices follow the downlink to 0.2 ppm, so this mostly allows for the radio's drift.
_DEVICE_CFO_HZ = 2000.0
# In samples of baseband. After so long without a block, the error is searched for again.
_LOCK_TIME = 10 * RATE
# One that is further off may be the neighbour of a carrier within 50 kHz, and is not followed.
_FURTHEST_HZ = WIDTH_HZ - LARGEST_CFO_HZ
# The front end leaves tones up to 148 kHz off to the carrier that it assumes at 0 Hz.
_CENTRAL_PULL_IN_HZ = 66e3
_AT_THE_CENTRE = Carrier(None, 0.0, 0, RATE)


class Tuning(NamedTuple):
    """Bursts lie within `max_cfo_hz` of `cfo_hz`, and strong ones within `pull_in_hz`."""

    cfo_hz: float
    max_cfo_hz: float
    pull_in_hz: float


class CarrierOffset:
    """Follows LTE's frequency, or else that of the bursts that decode, unless the user set a limit.

    Frequencies are those of the baseband. A channel tells it what it has received through
    `see_block` or `see_tone`, and asks `subcarrier_at` when it makes the record.

    Attributes:
        cfo_hz: The carrier's own error.
        max_cfo_hz: How far from that a burst is looked for.
    """

    def __init__(
        self,
        settings: SearchSettings,
        carrier: Carrier = _AT_THE_CENTRE,
        places: Places | None = None,
    ) -> None:
        self._carrier, self._places = carrier, places or Places()
        limit, self._hint = settings.max_cfo_hz, settings.hint
        self._limit_hz = limit
        self.cfo_hz = 0.0
        self._locked_until = -math.inf

    @property
    def max_cfo_hz(self) -> float:
        if self._automatic:
            return max(self._limit_hz or 0.0, _DEVICE_CFO_HZ)
        return self._limit_hz or 0.0

    def pull_in_hz(self, time: float) -> float:
        """How far from the carrier's error a strong burst is looked for."""
        if time <= self._locked_until:
            return 0.0
        if self._sighted:
            return self._carrier.leeway_hz
        # A single tone on the next subcarrier could not be told from the given one, far off.
        hint = self._hint
        tells = hint.subcarrier is None or (hint.tones or 1) > 1
        widest_hz = min(max(self._carrier.leeway_hz, LARGEST_CFO_HZ), _CENTRAL_PULL_IN_HZ)
        return widest_hz if self._automatic and tells else 0.0

    def tuning(self, time: float) -> Tuning:
        if self._sighted and time > self._locked_until:
            # A carrier that was watched beside this one may have shown their common centre.
            known = self._places.centres_about(self._carrier.centre_hz)
            if (
                len(known) == 1
                and abs(cfo_hz := known[0] - self._carrier.centre_hz) <= self._reach_hz
            ):
                self._follow(cfo_hz)
        return Tuning(self.cfo_hz, self.max_cfo_hz, self.pull_in_hz(time))

    def sync_tuning(self, time: float) -> Tuning:
        """Wider than that: a burst that was pulled in may have any of its carrier's subcarriers."""
        pull_in_hz = self.pull_in_hz(time)
        leeway_hz = pull_in_hz and max(pull_in_hz, self._carrier.leeway_hz)
        return Tuning(self.cfo_hz, self.max_cfo_hz, leeway_hz)

    def edge_tuning(self, time: float) -> Tuning:
        """For signals on a few subcarriers, which may lie anywhere while blocks leave it open."""
        tuning = self.tuning(time)
        if tuning.pull_in_hz and len(self._places.centres_about(self._carrier.centre_hz)) > 1:
            return self.sync_tuning(time)
        return tuning

    def see_signal(self, signal: PrbSignal) -> None:
        """LTE's empty bins show where the PRB lies."""
        if signal.carrier != self._carrier:
            self._carrier = signal.carrier
            self._places.renew(signal.carrier)
        if signal.windows is not None and len(signal.windows) and signal.start > self._locked_until:
            self._follow((float(signal.windows[-1, 1]) + 5.5 / FFT_SIZE) * RATE)

    def see_block(self, cfo_hz: float, grant: Grant, time: float) -> None:
        """A tone shows the error only modulo its spacing; only several give a lock."""
        centres = [cfo_hz]
        if grant.tones == 1:
            tone_hz = cfo_hz + grant.numerology.frequency_hz(grant.subcarrier)
            told = None if self._hint.subcarrier is None else [grant.subcarrier]
            centres = self._centres(tone_hz, grant.spacing_hz, told)
            if not self.holds(tone_hz):
                self._suspect(centres)
                self._follow(self.cfo_hz + math.remainder(cfo_hz - self.cfo_hz, grant.spacing_hz))
                return
        cfo_hz = min(self._see(centres, grant.spacing_hz), key=self._distance)
        if not self._carrier.leeway_hz or abs(cfo_hz) <= self._reach_hz + _DEVICE_CFO_HZ:
            self._follow(cfo_hz)
            if grant.tones > 1 or time < self._locked_until:
                self._locked_until = time + _LOCK_TIME

    def see_tone(
        self, tone_hz: float, spacing_hz: int, subcarriers: Iterable[int] | None = None
    ) -> None:
        """Another channel has surely received a tone, which is one of these subcarriers, or any.

        A signal that hops may give its lowest tone and its highest, one after the other.
        """
        centres = self._centres(tone_hz, spacing_hz, subcarriers)
        if not self.holds(tone_hz):
            self._suspect(centres)
            return
        centres = self._see(centres, spacing_hz)
        if self._carrier.leeway_hz and len(centres) == 1 and abs(centres[0]) <= self._reach_hz:
            self._follow(centres[0])

    def see_undecoded(self, centre_hz: float, spacing_hz: int, subcarrier: int, tones: int) -> None:
        """It puts its carrier in the summary, and no more."""
        centres = (
            self._centres(centre_hz, spacing_hz, None)
            if tones == 1
            else [centre_hz - NUMEROLOGIES[spacing_hz].frequency_hz(subcarrier + (tones - 1) / 2)]
        )
        self._suspect(centres)

    def holds(self, tone_hz: float) -> bool:
        """False beyond the edges of a carrier that has its place: it may be the next PRB's."""
        return bool(self._carrier.leeway_hz) or self._distance(tone_hz) < WIDTH_HZ / 2

    def subcarrier_at(
        self, tone_hz: float, spacing_hz: int, subcarrier: int, allowed: Sequence[int] = ()
    ) -> int | None:
        """A single tone's, which was read as this one before the error was as well known.

        None while the carrier's centre is unknown.

        Args:
            allowed: If its signal allows only a few. One that puts the centre where it was assumed
                is then no chance.
        """
        numerology, carrier = NUMEROLOGIES[spacing_hz], self._carrier

        def counted_from(centre_hz: float) -> int:
            moved = round((tone_hz - numerology.frequency_hz(0) - centre_hz) / spacing_hz)
            return moved if 0 <= moved < numerology.subcarriers else subcarrier

        if carrier.leeway_hz:
            known = self._places.centres_about(carrier.centre_hz + tone_hz)
            centres = [each - carrier.centre_hz for each in known]
            if len(centres) == 1:
                return counted_from(centres[0])
            nearest_hz = min(centres, key=abs, default=math.inf)
            if allowed and carrier.assumed and abs(nearest_hz) <= _DEVICE_CFO_HZ:
                return counted_from(nearest_hz)
            near = not centres or abs(nearest_hz) <= LARGEST_CFO_HZ + _DEVICE_CFO_HZ
            if not (carrier.assumed and near and self._places.trusts_assumed):
                return None
        if allowed:
            return min(allowed, key=lambda s: self._distance(tone_hz - numerology.frequency_hz(s)))
        error_hz = tone_hz - numerology.frequency_hz(subcarrier) - self.cfo_hz
        stale = self._automatic and abs(error_hz) > 2 * self.max_cfo_hz
        return counted_from(self.cfo_hz) if stale else subcarrier

    @property
    def _sighted(self) -> bool:
        """Whether only its power has placed it. The user's limit is on the error from there."""
        return bool(self._carrier.leeway_hz) and not self._carrier.assumed

    @property
    def _automatic(self) -> bool:
        return self._limit_hz is None or self._sighted

    @property
    def _reach_hz(self) -> float:
        return min(self._carrier.leeway_hz or LARGEST_CFO_HZ, _FURTHEST_HZ)

    def _distance(self, centre_hz: float) -> float:
        return abs(centre_hz - self.cfo_hz)

    def _centres(
        self, tone_hz: float, spacing_hz: int, subcarriers: Iterable[int] | None
    ) -> list[float]:
        """Those that a tone allows. A carrier that has its place keeps the nearest."""
        numerology = NUMEROLOGIES[spacing_hz]
        allowed = range(numerology.subcarriers) if subcarriers is None else subcarriers
        centres = [tone_hz - numerology.frequency_hz(each) for each in allowed]
        return centres if self._carrier.leeway_hz else [min(centres, key=self._distance)]

    def _see(self, centres: list[float], spacing_hz: int) -> list[float]:
        own = self._carrier.centre_hz
        left = self._places.see(self._carrier, [own + each for each in centres], spacing_hz)
        return [each - own for each in left]

    def _suspect(self, centres: list[float]) -> None:
        self._places.suspect(self._carrier, [self._carrier.centre_hz + each for each in centres])

    def _follow(self, cfo_hz: float) -> None:
        if self._automatic and self.max_cfo_hz < self._distance(cfo_hz):
            self.cfo_hz = min(max(round(cfo_hz, -2), -self._reach_hz), self._reach_hz)
