# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to a burst: where it starts and ends, and what it carries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import npusch
from ..npusch import Grant
from .acquisition import Sync, acquire
from .baseband import Baseband, Reals, Samples, power
from .candidate import Candidate, Footprint
from .demodulation import Piece
from .grant_search import Decoded, GrantSearch
from .settings import Wanted
from .track import Track, presence

# In nats of presence: an edge this much less likely than the best is still tried, and a burst has
# ended once its evidence has fallen so far.
_PLAUSIBLE = 6.0
_ENDED = 40.0
_MOST_EDGES = 3
_FIRST_LOOK_UNITS = 24
_FEEDBACK_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Burst:
    """A burst that was decoded, or only seen.

    Attributes:
        sync: At its first slot.
        end: The time at which it ends.
        fit: The evidence, in nats, that its pilots are this cell's.
        coded_bits: The decisions before decoding, in the order of `npusch.encode`.
    """

    sync: Sync
    end: float
    fit: float
    decoded: Decoded | None = None
    coded_bits: NDArray[np.uint8] | None = None

    @property
    def footprint(self) -> Footprint:
        shape, sync = self.sync.allocation, self.sync
        level = (sync.signal + sync.noise) * shape.fft_size
        centre_hz = shape.centre_hz + sync.cfo_hz
        return Footprint(sync.start, self.end, centre_hz, shape.bandwidth_hz, level)


class BurstDecoder:
    """Does a bounded amount of work on each candidate."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._grants = GrantSearch(wanted)

    def decode(self, baseband: Baseband, candidate: Candidate, earliest: float) -> Burst | None:
        """Decode the burst, which starts no earlier than this, and take it out of the baseband.

        Failing that, describe what was seen.
        """
        seen = None
        for sync in acquire(baseband, candidate, self._wanted):
            for start in _starts(baseband, sync, earliest):
                track = Track(baseband, start)
                burst = self._decode_track(track, thorough=seen is None)
                if burst is not None:
                    return self._finish(track, *burst)
                seen = seen or self._describe(track)
        return seen

    def _decode_track(self, track: Track, thorough: bool) -> tuple[Decoded, int] | None:
        shape, sync = track.shape, track.sync
        nearest, best = 0, 0.0
        for slots in self._lengths(track, thorough):
            soft = track.soft_bits(slots)
            decoded, score = self._grants.decode(soft, shape.grant, sync.bits_per_symbol)
            if decoded:
                return decoded, slots
            if not nearest or score > max(best, 12):
                nearest, best = slots, score
        if nearest and track.cancelled(nearest) and (thorough or best > 12):
            soft = track.soft_bits(nearest, _FEEDBACK_ROUNDS)
            decoded, _ = self._grants.decode(soft, shape.grant, sync.bits_per_symbol)
            if decoded:
                return decoded, nearest
        return None

    def _lengths(self, track: Track, thorough: bool) -> Iterator[int]:
        """In slots: the likeliest lengths of the burst, then every other that it may begin with."""
        unit, sync = track.shape.unit_slots, track.sync
        # Fewer slots could not carry even the smallest block.
        capacity = 6 * track.shape.tones * np.log2(1 + 2 * sync.signal / sync.noise)
        lengths = [n * unit for n in self._grants.lengths(track.shape.tones)]
        lengths = [slots for slots in lengths if slots * capacity > 40] or lengths[-1:]
        evidence, ended = _walk(track, max(_FIRST_LOOK_UNITS * unit, 64))
        likeliest = []
        if ended:
            within = [slots for slots in lengths if slots <= len(evidence)] or lengths[:1]
            evidence = np.cumsum(track.presence(max(within[-1], len(evidence))))
            within.sort(key=lambda slots: -evidence[slots - 1])
            least = evidence[within[0] - 1] - _PLAUSIBLE
            likeliest = [slots for slots in within[:_MOST_EDGES] if evidence[slots - 1] >= least]
            yield from likeliest
            if not thorough:
                return
        for slots in lengths:
            if not ended and slots > len(evidence):
                evidence, ended = _walk(track, slots)
            if ended and slots > 1.4 * (evidence.argmax() + 1):
                return
            if slots not in likeliest:
                yield slots

    def _finish(self, track: Track, decoded: Decoded, slots: int) -> Burst:
        grant = self._whole_grant(track, decoded, slots)
        cell = self._wanted.cell
        hard = (track.soft_bits(grant.slots) < 0).view(np.uint8)
        coded = hard.reshape(-1, grant.identical_copies, 2 * hard.shape[1])[:, 0]
        grid = npusch.resource_grid(
            npusch.encode(decoded.payload, grant, cell.cell_id), grant, cell
        )
        grid = grid.reshape(grant.slots, 7, -1)
        grid[:, track.shape.pilot_symbol] = track.shape.pilots(
            track.sync.frame_slot, 0, grant.slots
        )
        sync, end = track.subtract(grid)
        decoded = replace(decoded, grant=grant)
        return Burst(sync, end, np.inf, decoded, coded.ravel())

    def _whole_grant(self, track: Track, decoded: Decoded, slots: int) -> Grant:
        """The first slots of many grants are alike: see how long the block's bits go on."""
        unit = track.shape.unit_slots
        there = track.presence(slots + unit)
        stops = there[slots:].sum() < -4 * unit and there[slots - unit : slots].sum() > unit
        if stops and decoded.grant.repetitions == 1 and self._wanted.hint.repetitions in (None, 1):
            return decoded.grant
        grants = sorted(self._grants.relatives(decoded.grant), key=lambda grant: grant.slots)
        horizon = slots if stops else 2 * slots
        while True:
            horizon = min(horizon, grants[-1].slots)
            soft = track.soft_bits(horizon)
            scores: dict[tuple[int, ...], float] = {}
            ranked = []
            for grant in grants:
                key = (
                    grant.resource_units,
                    grant.identical_copies,
                    grant.slot,
                    min(grant.slots, horizon),
                )
                if key not in scores:
                    scores[key] = self._grants.agreement(decoded.payload, grant, soft)
                ranked.append(scores[key])
            # Silence agrees with nothing, so a longer grant has to earn its place.
            best = max(ranked)
            grants = [
                grant for grant, score in zip(grants, ranked, strict=True) if score > best - 4
            ]
            if stops or grants[0].slots < horizon or grants[-1].slots <= horizon:
                return grants[0]
            horizon *= 2

    def _describe(self, track: Track) -> Burst:
        shape, sync = track.shape, track.sync
        sizes = [size * shape.unit_slots for size in self._grants.sizes()]
        evidence, _ = _walk(track, sizes[-1])
        slots = max(int(evidence.argmax()) + 1, shape.unit_slots)
        pieces = track.pilot_gains(slots)
        if shape.tones > 1 and (jump := _first_jump(pieces[0], shape.unit_slots)):
            slots, pieces = jump, [pieces[0][:jump]]
        gains = np.concatenate(pieces)
        # Coherent over a few slots only, since the channel may fade.
        run = min(len(pieces[0]), max(16, track.piece_slots // 2) // (1 + shape.tones // 6))
        groups = gains[: len(gains) // run * run].reshape(-1, run * shape.tones)
        total = float(power(groups).mean()) + 1e-30
        signal = (power(groups.mean(axis=1)).mean() * groups.shape[1] - total) / (
            groups.shape[1] - 1
        )
        share = float(np.clip(signal / total, 1e-3, 0.999))
        fit = -groups.size * np.log1p(-share) - 0.5 * len(groups)
        sync = replace(sync, signal=share * total, noise=(1 - share) * total, slots=slots)
        return Burst(sync, sync.start + shape.duration(slots), fit)


def _walk(track: Track, limit: int) -> tuple[Reals, bool]:
    """The running sum of the track's presence up to about this slot, and whether it has ended."""
    slots = track.piece_slots
    while True:
        evidence = np.cumsum(track.presence(slots))
        top = int(evidence.argmax())
        # A long burst may pass through a fade.
        fallen = evidence[top] - evidence[-1] > _ENDED and slots > 1.5 * top
        if fallen or slots > 2 * top + 2 * track.piece_slots:
            return evidence, True
        if slots >= limit:
            return evidence, False
        slots += max(track.piece_slots, slots // (4 * track.piece_slots) * track.piece_slots)


def _starts(baseband: Baseband, sync: Sync, earliest: float) -> Iterator[Sync]:
    """Several tones carry the same DMRS in every slot, so their start has to be found."""
    shape = sync.allocation
    if shape.tones == 1:
        yield sync
        return
    most = max(int((sync.start - earliest) / shape.slot_size + 0.5), -sync.slots + 1)
    back = min(most, max(24, sync.slots))
    while True:
        moved = replace(
            sync, start=sync.start - back * shape.slot_size, frame_slot=sync.frame_slot - back
        )
        piece = Piece(baseband, moved, 0, max(back + sync.slots, 2))
        tones = piece.tones()
        evidence = np.cumsum(presence(sync, tones, piece.pilot_gains(tones))[::-1])[::-1]
        if back == most or evidence.max() - evidence[0] > _ENDED / 2:
            break
        back = min(4 * back, most)
    for slot in np.argsort(-evidence)[: _MOST_EDGES + 1].tolist():
        if evidence[slot] > evidence.max() - _PLAUSIBLE:
            start = moved.start + slot * shape.slot_size
            yield replace(moved, start=start, frame_slot=moved.frame_slot + slot)


def _first_jump(gains: Samples, unit: int) -> int:
    """The slot at which another device plainly takes over the tones, or 0."""
    means = gains.mean(axis=1)
    noise = np.median(power(gains - means[:, None]).mean(axis=1)) / gains.shape[1]
    steps = power(np.diff(means))[unit - 1 :: unit]
    jumps = np.flatnonzero(
        steps > np.maximum(25 * noise, 0.1 * power(means[:-1])[unit - 1 :: unit])
    )
    return (int(jumps[0]) + 1) * unit if len(jumps) else 0
