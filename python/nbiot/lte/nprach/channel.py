# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH in the search: any one repetition is detected, and the preamble is followed from there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._kernels.lte import Claim, Footprint, Residual
from ..._kernels.nprach import (
    Estimate,
    Followed,
    Repetition,
    find_repetitions,
    fit_tones,
    refine,
    significance,
)
from ...npusch.nprach import BAND, BAND_STARTS, GROUPS, NUMEROLOGY, PATTERNS, SPACING_HZ
from ..carrier_offset import CarrierOffset
from ..stages import Candidate, Control, Outcome, Tier, Waiting
from ..types import SLOT
from .follower import complete, follow
from .thresholds import PREAMBLE_LLR, SEED_LLR
from .timing import GROUP_SIZES, SYMBOL

# It runs ahead of NPUSCH's tiers, which so meet no preamble that it can find.
_TIER = Tier(longest=16, step=128, lag=-10, in_order=True)
# In nats: a seed that falls below this once its groups share one gain is not followed.
_LEAST_LLR = 14.0
# The bound on the error in a seed's frequency.
_SEED_ERROR_HZ = 300.0
# A seed has a rival in another reading of the same time that explains this share of its energy, or
# whose LLR is this close. The wrong format explains 0.76.
_RIVAL_SHARE, _RIVAL_LLR, _MOST_RIVALS = 0.85, 8.0, 2
# Tones of two preambles can make up a third, one subcarrier off the grid. This ranks it lower.
_OFF_GRID_WEIGHT = 0.8
# In nats, against a format 0 whose phases put it 7.5 kHz from the carrier's frequency.
_OFF_TUNE_LLR = 4.0


@dataclass(frozen=True, eq=False)
class Seeds(Candidate):
    """Readings of one repetition, likeliest first."""

    readings: list[Repetition]

    def trace_fields(self) -> dict[str, Any]:
        return {"channel": "nprach", "format": self.readings[0].format}


class _Seed(NamedTuple):
    """One repetition. The LLRs, in nats, are those of its samples and of its frequency."""

    estimate: Estimate
    llr: float
    prior: float


class _Reading(NamedTuple):
    """A preamble, as it was followed from one seed."""

    seed: _Seed
    found: Followed


class Nprach:
    """A `Channel`."""

    tiers: Sequence[Tier] = (_TIER,)

    def __init__(self, offset: CarrierOffset) -> None:
        self._offset = offset

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> list[Seeds]:
        centre_hz, max_cfo_hz, pull_in_hz = self._offset.tuning(end * SLOT)
        leeway_hz = max(max_cfo_hz, pull_in_hz) + _SEED_ERROR_HZ
        reach_hz = NUMEROLOGY.frequency_hz(47) + leeway_hz
        band = centre_hz - reach_hz, centre_hz + reach_hz
        ranked = []
        for seed in find_repetitions(residual, first, end, *band, claims, SEED_LLR):
            error_hz = abs(self._place(seed)[1] - centre_hz)
            if error_hz < leeway_hz:
                weight = 1 if error_hz < max_cfo_hz + _SEED_ERROR_HZ else _OFF_GRID_WEIGHT
                ranked.append((weight * seed.where.power * GROUP_SIZES[seed.format], seed))
        # The others at one time are found again once the first has been dealt with.
        leaders: list[tuple[float, list[Repetition]]] = []
        for energy, seed in sorted(ranked, key=lambda each: -each[0]):
            met = (each for each in leaders if each[1][0].where.shared_time(seed.where) > SLOT)
            most, readings = next(met, (0.0, []))
            if not readings:
                leaders.append((energy, [seed]))
            elif (
                (energy > _RIVAL_SHARE * most or 0 < readings[0].llr - seed.llr < _RIVAL_LLR)
                and len(readings) <= _MOST_RIVALS
                and not any(_on_one_grid(seed, each) for each in readings)
            ):
                readings.append(seed)
        return [Seeds(each[0].where, each[0].llr, SEED_LLR, each) for _, each in leaders]

    def receive(self, residual: Residual, candidate: Seeds, earliest: float) -> Waiting[Outcome]:
        estimates = [self._estimate(each) for each in candidate.readings]
        # Format 0's phases show its subcarriers modulo four.
        estimates += [each.renumbered(2) for each in estimates if each.format == 0]
        seeds = [self._seed(residual, each) for each in estimates]
        leader = max(seeds, key=lambda each: each.llr + each.prior)
        readings = yield from _follow_rivals(residual, seeds, leader)
        if not readings:
            return Outcome(None, None, 0)

        # LLRs saturate, and then do not tell a preamble from half of one.
        def explained(reading: _Reading) -> float:
            return reading.found.energy / leader.estimate.noise + reading.seed.prior

        # One repetition's second half and the next one's first can make up a repetition too.
        seed = max(readings, key=explained).seed
        own = seed.estimate
        earlier, hops = own.start - own.offsets[2], own.subcarriers
        halfway = Estimate(own.format, earlier, own.cfo_hz, own.offsets, hops[2:] + hops[:2])
        readings += yield from _follow_rivals(residual, [self._seed(residual, halfway)], seed)
        seed, found = max(readings, key=explained)
        found = yield from complete(residual, seed.estimate, found)
        if found.estimate.format == 0 and seed.prior:
            self._resolve_alias(residual, found)
        burst = self._burst(found)
        return Outcome(burst, fit_tones(residual, found.estimate, burst.where), 0)

    def _seed(self, residual: Residual, estimate: Estimate) -> _Seed:
        estimate = refine(residual, estimate)
        off_tune = abs(math.remainder(estimate.cfo_hz - self._offset.cfo_hz, 15e3)) > SPACING_HZ
        return _Seed(estimate, significance(residual, estimate), -_OFF_TUNE_LLR * off_tune)

    def _resolve_alias(self, residual: Residual, found: Followed) -> None:
        """Two subcarriers on, if all the repetitions fit that better than its seed did."""
        other = self._seed(residual, found.estimate.renumbered(2))
        if other.llr + other.prior >= significance(residual, found.estimate) - _OFF_TUNE_LLR:
            found.estimate, found.band_start = other.estimate, found.band_start + 2

    def _place(self, seed: Repetition) -> tuple[int, float]:
        """The nearest subcarrier that its lowest tone can have, which is even; and its error."""
        lowest_hz = _lowest_hz(seed) - NUMEROLOGY.frequency_hz(0)
        lowest = 2 * round((lowest_hz - self._offset.cfo_hz) / (2 * SPACING_HZ))
        return lowest, lowest_hz - lowest * SPACING_HZ

    def _estimate(self, seed: Repetition) -> Estimate:
        (lowest, cfo_hz), size = self._place(seed), GROUP_SIZES[seed.format]
        hops = (lowest + PATTERNS[seed.first_tone]).tolist()
        return Estimate(seed.format, seed.where.start, cfo_hz, range(0, GROUPS * size, size), hops)

    def _burst(self, found: Followed) -> Control:
        """Its subcarriers are counted from the nearest centre that puts its band on the carrier."""
        estimate, offset = found.estimate, self._offset
        step, hops = 2 if estimate.format else 4, estimate.subcarriers
        fitting = range(max(hops) - BAND + 1, min(hops) + 1, 2)
        places = [
            (band_start - own, band_start)
            for own in sorted(fitting, key=lambda each: abs(each - found.band_start))
            for band_start in range(own % step, NUMEROLOGY.subcarriers - BAND + 1, step)
        ]

        def unlikelihood(place: tuple[int, int]) -> tuple[bool, bool, float]:
            error_hz = abs(estimate.cfo_hz - place[0] * SPACING_HZ - offset.cfo_hz)
            return error_hz > offset.max_cfo_hz, place[1] not in BAND_STARTS, error_hz

        shift, band_start = min(places, key=unlikelihood)
        shifts = {shift} | {each for each, start in places if start in BAND_STARTS}
        allowed = tuple(hops[0] + each for each in sorted(shifts))
        estimate = estimate.renumbered(shift)
        centre_hz = NUMEROLOGY.frequency_hz(band_start + (BAND - 1) / 2) + estimate.cfo_hz
        return Control(
            Footprint(estimate.start, estimate.end, centre_hz, BAND, SPACING_HZ, estimate.power),
            estimate.noise,
            "preamble",
            NUMEROLOGY.frequency_hz(hops[0] + shift) + estimate.cfo_hz,
            hops[0] + shift,
            found.repetitions,
            {"format": estimate.format},
            allowed,
        )


def _follow_rivals(
    residual: Residual, seeds: list[_Seed], leader: _Seed
) -> Waiting[list[_Reading]]:
    """The preambles that come of those seeds that rival this one."""
    readings = []
    for seed in seeds:
        close = seed.llr + seed.prior > leader.llr + leader.prior - _RIVAL_LLR
        as_strong = seed.estimate.power > _RIVAL_SHARE * leader.estimate.power
        if seed.llr > _LEAST_LLR and (close or (as_strong and 2 * seed.llr > leader.llr)):
            found = yield from follow(residual, seed.estimate)
            if seed.llr + found.llr > PREAMBLE_LLR:
                readings.append(_Reading(seed, found))
    return readings


def _lowest_hz(seed: Repetition) -> float:
    return seed.where.centre_hz - seed.first_tone * SPACING_HZ


def _on_one_grid(one: Repetition, other: Repetition) -> bool:
    """Whether they may belong to one preamble, or to two of one resource."""
    period = GROUPS * GROUP_SIZES[one.format]
    apart = math.remainder(one.where.start - other.where.start, period)
    apart_hz = math.remainder(_lowest_hz(one) - _lowest_hz(other), 2 * SPACING_HZ)
    return one.format == other.format and abs(apart) < 2 * SYMBOL and abs(apart_hz) < SPACING_HZ / 2
