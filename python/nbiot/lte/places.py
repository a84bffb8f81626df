# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the carriers' centres lie in the recording, as far as their tones have shown it."""

from dataclasses import dataclass
from typing import Any

from .types import Carrier

WIDTH_HZ = 180e3
# Two devices that are 2 kHz off, each its own way.
_SAME_CENTRE_HZ = 4000.0
_MOST_PLACES = 128


@dataclass(eq=False)
class _Place:
    """One carrier.

    Attributes:
        watched: Where it was last heard.
        centres: In Hz, each centre that would put all its tones on subcarriers.
        sure: False if only doubtful bursts have shown it.
        reported: Whether a record came from it, and not only duplicates of other carriers' bursts.
    """

    watched: Carrier
    centres: list[float]
    sure: bool
    reported: bool = False

    def holds(self, hz: float) -> bool:
        return any(abs(hz - centre) < WIDTH_HZ / 2 for centre in self.centres)

    def overlaps(self, other: "_Place") -> bool:
        """Wherever their centres lie; or for one that is not sure, at any of them."""
        apart = [abs(own - theirs) for own in self.centres for theirs in other.centres]
        return (max if self.sure and other.sure else min)(apart) < WIDTH_HZ - _SAME_CENTRE_HZ

    def record(self) -> dict[str, Any]:
        watched, middle = self.watched, sorted(self.centres)[len(self.centres) // 2]
        known, given = len(self.centres) == 1, watched.assumed and not watched.leeway_hz
        if watched.lte_prbs is not None:
            keywords = {"offset": watched.lte_centre_hz, "lte_prbs": watched.lte_prbs}
            keywords |= {} if watched.prb is None else {"prb": watched.prb}
        else:
            keywords = {"offset": watched.centre_hz if given else round(middle, -1) + 0.0}
        return {
            "centre_hz": round(middle, 1) if known else None,
            "prb": watched.prb,
            "lte_prbs": watched.lte_prbs,
            "lte_centre_hz": watched.lte_centre_hz,
            "place_flags": keywords,
        }


class Places:
    """Of all watched carriers, since two of them may hold parts of one.

    Attributes:
        trusts_assumed: Whether a carrier that may lie where it was assumed is taken to lie there.
    """

    def __init__(self, trusts_assumed: bool = True) -> None:
        self.trusts_assumed = trusts_assumed
        self._places: list[_Place] = []

    @property
    def in_doubt(self) -> bool:
        """Whether the only carriers that were heard have no known centre."""
        return not self.trusts_assumed and all(
            len(each.centres) > 1 for each in self._places if each.sure
        )

    def see(self, watched: Carrier, centres: list[float], spacing_hz: float) -> list[float]:
        """A signal allows these centres. Returns those that its carrier's others allow too."""
        tolerance = min(_SAME_CENTRE_HZ, spacing_hz / 2)
        reported = False
        for place in sorted(self._places, key=lambda each: len(each.centres)):
            common = [
                centre
                for centre in centres
                if any(abs(centre - known) <= tolerance for known in place.centres)
            ]
            if common and place.sure:
                centres, reported = common, place.reported
                watched = place.watched if place.watched.lte_prbs else watched
                self._places.remove(place)
                break
        seen = _Place(watched, centres, True, reported)
        # One that would overlap it has drifted or was misread.
        seen.reported |= any(each.reported and each.overlaps(seen) for each in self._places)
        self._places = [each for each in self._places if not each.overlaps(seen)]
        self._add(seen)
        return centres

    def suspect(self, watched: Carrier, centres: list[float]) -> None:
        """As `see`, for a burst that may be misread or misplaced, and so narrows nothing."""
        seen = _Place(watched, centres, False)
        if not any(each.overlaps(seen) for each in self._places):
            self._add(seen)

    def centres_about(self, hz: float) -> list[float]:
        """Those of the carrier that holds this frequency; none if nothing was seen there."""
        holding = (each.centres for each in reversed(self._places) if each.sure and each.holds(hz))
        return min(holding, key=len, default=[])

    def report(self, hz: float) -> None:
        """A burst at this frequency has given a record."""
        holding = [each for each in reversed(self._places) if each.holds(hz)]
        if holding:
            min(holding, key=lambda each: len(each.centres)).reported = True

    def lie_elsewhere(self, watched: Carrier) -> bool:
        """Whether carriers are known, and none of them near this one."""
        sure = [each for each in self._places if each.sure]
        return bool(sure) and not any(
            each.watched.centre_hz == watched.centre_hz or each.holds(watched.centre_hz)
            for each in sure
        )

    def renew(self, watched: Carrier) -> None:
        """The front end has learnt more of it, such as LTE's width."""
        for place in self._places:
            if place.watched.centre_hz == watched.centre_hz:
                place.watched = watched

    def records(self) -> list[dict[str, Any]]:
        """The summary's ``carriers``, from the lowest up. Doubtful ones only if none is sure."""
        reported = [each for each in self._places if each.reported]
        listed = [each for each in reported if each.sure] or reported
        return [each.record() for each in sorted(listed, key=lambda each: min(each.centres))]

    def _add(self, place: _Place) -> None:
        self._places = [*self._places[1 - _MOST_PLACES :], place]
