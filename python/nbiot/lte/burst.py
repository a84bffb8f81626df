# SPDX-License-Identifier: GPL-3.0-or-later
"""From a detection to a burst: where it starts and ends, and what it carries."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import npusch
from .._kernels import lte as kernels
from ..npusch import Grant
from .allocation import Allocation, allocations
from .extent import Extent, likeliest_lengths, measure, other_lengths
from .footprint import Footprint
from .grant_search import Decoded, GrantSearch
from .settings import Wanted
from .types import SLOT

_FEEDBACK_ROUNDS = 5
# In bits: a grant that scores this much is a near miss rather than a wrong guess.
_NEAR_MISS = 12.0
_MOST_TRIES = 40
_MOST_READINGS = 6
_PLAIN_SNR = 8.0
_LTE_UNITS = 64
# In nats.
_RISE = 6.0


@dataclass(frozen=True, eq=False)
class Burst:
    """A burst that was decoded, or only seen.

    Attributes:
        noise: All else, in a tone's bandwidth.
        coded_bits: The decisions before decoding, in the order of `npusch.encode`.
        extent: Of one that was only seen; and then its ``track``.
    """

    allocation: Allocation
    footprint: Footprint
    noise: float
    decoded: Decoded | None = None
    coded_bits: NDArray[np.uint8] | None = None
    extent: Extent | None = None
    track: Any = None

    @property
    def fit(self) -> float:
        return self.extent.fit if self.extent else math.inf

    @property
    def format_1(self) -> bool:
        return self.extent is None or self.extent.format_1

    def subtract_as_heard(self) -> bool:
        """Take out a burst that did not decode, if its bits are plain enough without that."""
        if not self.extent or not self.format_1 or self.footprint.signal < _PLAIN_SNR * self.noise:
            return False
        self.track.subtract((self.track.soft_bits(self.extent.slots, 1) < 0).view(np.uint8))
        return True


class BurstDecoder:
    """Does a bounded amount of work on each detection."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._allocations = allocations(wanted)
        self._grants = GrantSearch(wanted)
        self._bits = 0 if wanted.hint.mcs is None else 1 if wanted.hint.mcs < 2 else 2

    def decode(self, carrier: Any, detection: Any, earliest: float) -> Burst | None:
        """Decode the burst, which starts no earlier than this, and take it out of the carrier.

        Failing that, describe what was seen.
        """
        tried: list[tuple[float, Any, int]] = []

        def attempt(track: Any, slots: int, rounds: int = 1) -> Burst | None:
            sync, soft = track.sync, track.soft_bits(slots, rounds)
            shape = self._allocations[sync.allocation]
            decoded, score = self._grants.decode(soft, shape.grant, sync.bits_per_symbol)
            tried.append((score, track, slots))
            return self._take_out(track, shape, decoded, slots) if decoded else None

        def promising() -> tuple[Any, int]:
            score, track, slots = max(tried, key=lambda each: each[0])
            return (track, slots) if score > _NEAR_MISS else tried[0][1:]

        syncs = carrier.acquire(detection, earliest, self._bits)
        steady = bool(syncs) and _is_steady(detection, syncs[0], earliest)
        # A single tone's start is known, and its other readings are seldom right.
        most = 2 if steady else _MOST_READINGS if detection.sync.allocation[1] == 1 else None
        rose = detection.rise > _RISE
        for index, sync in enumerate(syncs[:most]):
            track, shape = kernels.Track(carrier, sync), self._allocations[sync.allocation]
            # The test is as costly as an attempt, so a burst that rose gets one first.
            if index == 0 and not rose and _is_lte(track, shape):
                return _lte(track, shape)
            for slots in likeliest_lengths(track, shape, self._grants.lengths(shape.tones)):
                if len(tried) < _MOST_TRIES and (burst := attempt(track, slots)):
                    return burst
            if index == 0 and rose and _is_lte(track, shape):
                return _lte(track, shape)
        if not tried:
            return None

        track, slots = promising()
        shape = self._allocations[track.sync.allocation]
        if steady and max(score for score, _, _ in tried) < _NEAR_MISS:
            return _lte(track, shape)
        if track.cancelled(slots) and (burst := attempt(track, slots, _FEEDBACK_ROUNDS)):
            return burst
        done = {slots for _, other, slots in tried if other is track}
        for length in other_lengths(track, shape, self._grants.lengths(shape.tones)):
            if length not in done and (burst := attempt(track, length)):
                return burst
        nearer = promising()[1] != slots and track.cancelled(slots)
        if nearer and (burst := attempt(*promising(), _FEEDBACK_ROUNDS)):
            return burst
        extent = measure(track, shape)
        # What LTE's DMRS leaks holds still too, but does not start with a rise in power.
        begins = rose and extent.footprint.start > earliest + 4 * SLOT
        plain = begins or extent.footprint.signal > _PLAIN_SNR * extent.noise / 2
        return _seen(track, shape, extent if plain else replace(extent, format_1=False))

    def _take_out(self, track: Any, shape: Allocation, decoded: Decoded, slots: int) -> Burst:
        grant = self._whole_grant(track, shape, decoded, slots)
        hard = (track.soft_bits(grant.slots, 1) < 0).view(np.uint8)
        coded = hard.reshape(-1, grant.identical_copies, 2 * hard.shape[1])[:, 0]
        sync, end = track.subtract(self._sent(decoded.payload, grant))
        centre_hz = shape.centre_hz + sync.cfo_hz
        where = Footprint(sync.start, end, centre_hz, shape.bandwidth_hz, sync.signal)
        decoded = Decoded(grant, decoded.payload)
        return Burst(shape, where, sync.noise, decoded=decoded, coded_bits=coded.ravel())

    def _sent(self, payload: bytes, grant: Grant) -> NDArray[np.uint8]:
        """The bits of each slot."""
        bits = npusch.encode(payload, grant, self._wanted.cell.cell_id)
        subframes = bits.reshape(-1, 12 * grant.tones * grant.bits_per_symbol)
        return subframes.repeat(grant.identical_copies, axis=0).reshape(grant.slots, -1)

    def _whole_grant(self, track: Any, shape: Allocation, decoded: Decoded, slots: int) -> Grant:
        """The first slots of many grants are alike: see how long the block's bits go on."""
        unit, sync = shape.unit_slots, track.sync
        before, last, beyond = track.evidence(slots + unit)[[-2 * unit, -unit - 1, -1]].tolist()
        stops = beyond - last < -3 * unit and last - before > unit
        if stops and self._wanted.hint.repetitions in (None, decoded.grant.repetitions):
            return decoded.grant
        grants = sorted(self._grants.relatives(decoded.grant), key=lambda grant: grant.slots)
        # Enough slots to tell bits from noise, and to outlast a fade.
        look = round(60 * sync.noise / (sync.signal * 6 * shape.tones)) + 4 * unit
        while True:
            horizon = min(max(grants[0].slots, slots) * 9 // 8 + look, grants[-1].slots)
            soft = track.soft_bits(horizon, 1)
            scores = [self._grants.agreement(decoded.payload, grant, soft) for grant in grants]
            # Silence agrees with nothing, so a longer grant has to earn its place.
            least = max(scores) - 6
            grants = [grant for grant, score in zip(grants, scores, strict=True) if score > least]
            if grants[0].slots < horizon or grants[-1].slots <= horizon:
                return grants[0]


def _seen(track: Any, shape: Allocation, extent: Extent) -> Burst:
    return Burst(shape, extent.footprint, extent.noise, extent=extent, track=track)


def _lte(track: Any, shape: Allocation) -> Burst:
    return _seen(track, shape, replace(measure(track, shape, _LTE_UNITS), format_1=False))


def _is_steady(detection: Any, sync: Any, earliest: float) -> bool:
    """Whether weak pilots were there as far back as can be seen, as LTE's own leakage is."""
    weak = sync.allocation[1] > 1 and sync.signal < _PLAIN_SNR * sync.noise / 2
    return weak and detection.rise < _RISE and sync.start < earliest + 4 * SLOT


def _is_lte(track: Any, shape: Allocation) -> bool:
    """LTE's own DMRS can pass for NB-IoT's on a few tones, but its data there looks like noise."""
    sync = track.sync
    if shape.tones == 1 or sync.signal < _PLAIN_SNR * sync.noise:
        return False
    # It is 0.64 for noise, and above 0.8 for such QPSK.
    return bool(track.evenness(shape.unit_slots) < 0.69)
