# SPDX-License-Identifier: GPL-3.0-or-later
"""Several NB-IoT devices that share one PRB, as a cell would schedule them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, tee, zip_longest

import numpy as np

from ...errors import require_between
from ...npusch import SAMPLE_RATE, Grant, GrantHint
from ...npusch.pauses import postponed
from ...npusch.tables import TONE_COUNTS
from ...transport_block import TransportBlock
from .carrier import Carrier
from .channel import ArrayChannel
from .device import Chunk, Device

# The PRB's subcarriers of 3.75 kHz, and the unit in which tones are booked.
_LANES = 48
_CHUNK_MS = 8
_NARROW_SHARE = 0.2


@dataclass(frozen=True)
class Others:
    """The devices after a scene's first. Each draws its own values.

    Attributes:
        tones: None draws them for each burst.
        spacing: None draws it for each device: 3750 for one in five, if it may send one tone.
        resource_units: None draws 1 or 2 for each burst.
        level_db: A tone's power over one of the first device's.
        spread_db: Each level lies within plus or minus this of ``level_db``.
        cfo_hz: Each frequency lies within plus or minus this of the first device's.
        delay_us: Each device lags the first by up to this.
        known: Whether a receiver is told their RNTIs.
    """

    tones: int | None = None
    spacing: int | None = None
    resource_units: int | None = None
    level_db: float = 0.0
    spread_db: float = 6.0
    cfo_hz: float = 200.0
    delay_us: float = 2.0
    known: bool = True

    def __post_init__(self) -> None:
        GrantHint(self.spacing, self.tones, resource_units=self.resource_units)
        require_between("the other devices' level in dB", self.level_db, -100, 100)
        require_between("the spread of the devices' levels in dB", self.spread_db, 0, 40)
        require_between("the other devices' frequency error in Hz", self.cfo_hz, 0, 50_000)
        require_between("the other devices' delay in µs", self.delay_us, 0, 1000)

    def hints(self, rng: np.random.Generator) -> list[GrantHint]:
        """The grants from which one device draws."""
        narrow = rng.random() < _NARROW_SHARE and self.tones in (None, 1)
        spacing = self.spacing or (3750 if narrow else 15000)
        return [
            GrantHint(spacing, tones, resource_units=units)
            for tones in ((1,) if spacing == 3750 else (self.tones,) if self.tones else TONE_COUNTS)
            for units in ((self.resource_units,) if self.resource_units else (1, 2))
        ]


@dataclass(frozen=True)
class Member:
    """A device, the grants that it may get, and its way to the antennas."""

    device: Device
    hints: Sequence[GrantHint]
    channel: ArrayChannel
    delay: int
    gain: complex = 1

    def heard(self, transmission: Iterable[Chunk]) -> Iterator[Chunk]:
        """The transmission at the antennas, to its last sample."""
        flush: list[Chunk] = [(np.zeros(self.delay, np.complex64), [])] if self.delay else []
        for clean, sent in chain(transmission, flush):
            samples = self.channel(clean)
            late = [replace(block, sample=block.sample + self.delay) for block in sent]
            yield samples if self.gain == 1 else samples * np.complex64(self.gain), late


@dataclass(frozen=True)
class _Booking:
    member: Member
    start_ms: int
    grant: Grant


def mixed(
    carrier: Carrier, members: Sequence[Member], blocks: int, idle_ms: int, rng: np.random.Generator
) -> Iterator[Chunk]:
    """The devices take turns to be granted a burst, until ``blocks`` are sent in all."""
    plans = tee(_bookings(members, blocks, idle_ms, rng), len(members))
    size = _CHUNK_MS * carrier.subframe_samples
    streams = [
        _in_chunks(member.heard(_transmission(member, plan, idle_ms)), size)
        for member, plan in zip(members, plans, strict=True)
    ]
    for parts in zip_longest(*streams):
        chunks = [part for part in parts if part]
        total = np.zeros(max(samples.shape for samples, _ in chunks), np.complex64)
        for samples, _ in chunks:
            total[..., : samples.shape[-1]] += samples
        sent = (block for _, blocks_of_one in chunks for block in blocks_of_one)
        yield total, sorted(sent, key=lambda block: block.sample)


def _turns(members: Sequence[Member], blocks: int) -> Iterator[tuple[int, Member, bool]]:
    """Each burst's device, and whether its block is new."""
    for granted in range(0, blocks, len(members)):
        for transmission in range(members[0].device.transmissions):
            for index, member in enumerate(members[: blocks - granted]):
                yield index, member, not transmission


def _bookings(
    members: Sequence[Member], blocks: int, idle_ms: int, rng: np.random.Generator
) -> Iterator[_Booking]:
    """Each burst starts once its device has rested and its tones are free, in the order granted."""
    free_ms = np.zeros(_LANES, np.int64)
    rested_ms = [idle_ms] * len(members)
    start_ms, clock_ms = 0, None
    for index, member, new in _turns(members, blocks):
        if new:
            member.device.use(member.hints[rng.integers(len(member.hints))])
        grants = member.device.grants
        slots_per_frame = grants[0].numerology.slots_per_frame
        if clock_ms is None:
            # The cell's time at sample 0: the first burst has its hint's frame and slot.
            clock_ms = 10 * grants[0].frame + 10 * grants[0].slot // slots_per_frame - idle_ms
        # A scheduling delay, so that bursts of equal length do not keep in step.
        wait_ms = int(rng.integers(idle_ms // 2 + 1)) if index else 0
        earliest = max(start_ms, rested_ms[index] + wait_ms)
        starts = np.maximum([free_ms[_lanes(grant)].max() for grant in grants], earliest)
        grant = grants[rng.choice(np.flatnonzero(starts == starts.min()))]
        start_ms = int(starts.min())
        if grant.spacing_hz == 3750:
            start_ms += (clock_ms + start_ms) % 2
        frame, subframe = divmod(clock_ms + start_ms, 10)
        grant = replace(grant, frame=frame % 1024, slot=subframe * slots_per_frame // 10)
        free_ms[_lanes(grant)] = end_ms = start_ms + _duration_ms(member, grant)
        rested_ms[index] = end_ms + idle_ms
        yield _Booking(member, start_ms, grant)


def _lanes(grant: Grant) -> slice:
    width = _LANES // grant.numerology.subcarriers
    return slice(width * grant.subcarrier, width * (grant.subcarrier + grant.tones))


def _duration_ms(member: Member, grant: Grant) -> int:
    delay, sent = postponed(grant, member.device.nprach)
    return 1000 * (delay * grant.numerology.slot_samples + sent.samples) // SAMPLE_RATE


def _transmission(member: Member, plan: Iterable[_Booking], idle_ms: int) -> Iterator[Chunk]:
    now_ms = 0
    for booking in plan:
        if booking.member is member:
            yield from member.device.silence(booking.start_ms - now_ms)
            yield from member.device.send(booking.grant)
            now_ms = booking.start_ms + _duration_ms(member, booking.grant)
    yield from member.device.silence(idle_ms)


def _in_chunks(chunks: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    """Cut anew to this size but for the last, each block with the chunk in which it starts."""
    held, start = np.zeros(0, np.complex64), 0
    waiting: list[TransportBlock] = []
    for samples, sent in chunks:
        held = np.concatenate([held, samples], axis=-1) if held.size else samples
        waiting += sent
        while held.shape[-1] >= size:
            start += size
            yield held[..., :size], [block for block in waiting if block.sample < start]
            held, waiting = held[..., size:], [block for block in waiting if block.sample >= start]
    if held.size:
        yield held, waiting
