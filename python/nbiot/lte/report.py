# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns all carriers' bursts into records: in order of time, and one for each transmission.

Carriers, and the two sides of a gap, share no residual, so one burst may be found twice. It gives
no record if it is the same block at the same time as a stronger one, or the rest of one that was
cut off or faint, or if it did not decode and lies within another burst or its sidelobes.
"""

import math
from collections import deque
from collections.abc import Callable

from ..control_burst import ControlBurst, Record
from ..npusch.numerology import NUMEROLOGIES
from ..transport_block import TransportBlock
from .carrier_offset import CarrierOffset
from .nprach.thresholds import IMAGE_GAIN, LEAKAGE_GAIN
from .places import WIDTH_HZ
from .stages import Burst, Control, Decoded, Failed
from .thresholds import PROMPT_SNR
from .types import RATE, SLOT, UPLINK_GAP, Carrier

# In samples of baseband: 10 units of 3 tones, each subframe sent four times, and an uplink gap.
_LONGEST_PASS = 320 * SLOT + UPLINK_GAP
# The latest records, of which a later burst may be a duplicate.
_REMEMBERED = 64


class Report:
    """A burst on its carrier.

    Attributes:
        where: In the recording's own frequencies and time, in which a gap has no length.
        partial: Whether it may be only a part of its transmission. Several tones decode from any
            pass on, so a repeated burst comes in parts if it is cut off, or too faint to follow.
        strength: Of two that repeat each other, the stronger gives the record.
        reach: Until when the same block is still the same transmission.
    """

    def __init__(self, burst: Burst, carrier: Carrier, offset: CarrierOffset, cut: bool) -> None:
        self.burst, self.carrier, self.offset = burst, carrier, offset
        repeated = isinstance(burst, Decoded) and burst.grant.identical_copies > 2
        self.partial = cut or (repeated and burst.where.power < burst.noise * burst.where.tones)
        origin = carrier.origin * RATE / carrier.sample_rate
        self.where = burst.where.moved(origin, carrier.centre_hz)
        parts = burst.parts if isinstance(burst, Decoded) else ()
        self.parts = [each.moved(origin, carrier.centre_hz) for each in parts] or [self.where]
        self.start, self.end = self.where.start, self.where.end
        self.strength = burst.where.power * (1 if offset.holds(burst.where.centre_hz) else 0.25)
        self.strength *= 2 if _is_read(burst) else 1
        self.reach = self.end + _LONGEST_PASS * self.partial

    def repeats(self, other: "Report") -> bool:
        """The rule against duplicates: this is an image, a sidelobe or the rest of the other."""
        own, known = self.burst, other.burst
        if isinstance(own, Control) and (own.type == "preamble" or _is_read(own)):
            alike = self._is_same_preamble if own.type == "preamble" else self._is_same_ack
            return (
                isinstance(known, Control)
                and known.type == own.type
                and self.where.shared_time(other.where) > SLOT
                and alike(own, known, other)
            )
        if not isinstance(own, Decoded):
            # It may be the other, misread; or its sidelobes, which a fade or a transmitter's filter
            # may raise 6 dB above their model.
            return self.where.power < 4 * sum(
                each.power_in(self.where, 0.5, 1) for each in other.parts
            )
        if not isinstance(known, Decoded) or own.payload != known.payload:
            return False
        # A fade may have hidden a long burst's start, and so the place of its uplink gap.
        after_gap = (
            own.grant.repetitions >= 8 and abs(self.start - other.end - UPLINK_GAP) < 2 * SLOT
        )
        meets = after_gap or min(self.reach, other.reach) - max(self.start, other.start) > SLOT
        return meets and own.grant.rnti == known.grant.rnti

    def _is_same_ack(self, own: Control, known: Control, other: "Report") -> bool:
        """One that was read is no sidelobe. A device sends one at a time, and a tone holds one."""
        apart_hz = abs(self.where.centre_hz - other.where.centre_hz)
        same_tone = apart_hz < own.where.spacing_hz / 4 and abs(self.start - other.start) < SLOT / 2
        return same_tone or bool(known.details["rnti"] == own.details["rnti"])

    def _is_same_preamble(self, own: Control, known: Control, other: "Report") -> bool:
        """Preambles share their band. This is the other on another carrier, its image or a part."""
        apart_hz = self.carrier.centre_hz + own.tone_hz - other.carrier.centre_hz - known.tone_hz
        same = abs(apart_hz) < own.where.spacing_hz / 2 and abs(self.start - other.start) < SLOT
        distance_hz = abs(self.where.centre_hz - other.where.centre_hz)
        next_door = self.carrier.centre_hz != other.carrier.centre_hz and distance_hz < WIDTH_HZ / 2
        faint = own.where.power < (LEAKAGE_GAIN if next_door else IMAGE_GAIN) * known.where.power
        # Those of one resource start together.
        inside = other.start + 4 * SLOT < self.start and self.end < other.end + SLOT
        part = inside and distance_hz < 6 * own.where.spacing_hz
        return same or faint or part


class Reporter:
    """Holds reports until they are released in order, and drops the duplicates among them."""

    def __init__(self, on_duplicate: Callable[[Report], None]) -> None:
        self.on_record: Callable[[Record, Burst], None] | None = None
        self._on_duplicate = on_duplicate
        self._waiting: list[Report] = []
        self._released: deque[Report] = deque(maxlen=_REMEMBERED)

    def add(self, report: Report) -> None:
        """A burst that has proved to go on after a pause replaces its first part."""
        if len(report.parts) > 1:
            self._waiting = [
                each
                for each in self._waiting
                if not (
                    abs(each.start - report.start) < SLOT
                    and each.end < report.end
                    and report.repeats(each)
                )
            ]
        self._waiting.append(report)

    def latest_strong(self, searched_until: Callable[[Carrier], float]) -> float:
        """Just after the start of the last strong block that no other carrier can still repeat."""
        starts = (
            burst.where.start + 1
            for burst, carrier in ((each.burst, each.carrier) for each in self._waiting)
            if isinstance(burst, Decoded)
            and burst.where.power > PROMPT_SNR * burst.noise * burst.where.tones
            and burst.where.end < searched_until(carrier)
        )
        return max(starts, default=-math.inf)

    def release(self, until: float) -> list[Record]:
        """Of the bursts that start before this time of the baseband."""
        ready = [each for each in self._waiting if each.burst.where.start < until]
        kept = []
        for report in sorted(ready, key=lambda each: each.start):
            self._waiting.remove(report)
            earliest = report.start - 2 * UPLINK_GAP
            rivals = [each for each in self._released if each.reach > earliest] + [
                each
                for each in self._waiting
                if each.start < report.reach and each.strength > report.strength
            ]
            if original := next(filter(report.repeats, rivals), None):
                if original.partial:
                    original.reach = max(original.reach, report.end + _LONGEST_PASS)
                self._on_duplicate(report)
            else:
                self._released.append(report)
                kept.append(report)
                # Only now is it known to be no image of another.
                if isinstance(burst := report.burst, Control) and burst.allowed:
                    report.offset.see_tone(burst.tone_hz, burst.where.spacing_hz, burst.allowed)
        records = [_record(report) for report in kept]
        if self.on_record:
            for record, report in zip(records, kept, strict=True):
                self.on_record(record, report.burst)
        return records


def _is_read(burst: Burst) -> bool:
    """Whether it is an acknowledgement whose device is known."""
    return isinstance(burst, Control) and burst.details.get("rnti") is not None


def _record(report: Report) -> Record:
    if isinstance(report.burst, Control):
        return _control_burst(report, report.burst)
    return _transport_block(report, report.burst)


def _error_hz(tone_hz: float, spacing_hz: int, subcarrier: int | None) -> float | None:
    if subcarrier is None:
        return None
    return tone_hz - NUMEROLOGIES[spacing_hz].frequency_hz(subcarrier)


def _control_burst(report: Report, burst: Control) -> ControlBurst:
    where, scale = burst.where, report.carrier.sample_rate / RATE
    subcarrier = report.offset.subcarrier_at(
        burst.tone_hz, where.spacing_hz, burst.subcarrier, burst.allowed
    )
    return ControlBurst(
        burst.type,
        sample=max(round(report.start * scale), 0),
        length=round((report.end - report.start) * scale),
        subcarrier=subcarrier,
        repetitions=burst.repetitions,
        snr_db=10 * math.log10((where.power + 1e-30) / (burst.noise + 1e-30)),
        cfo_hz=_error_hz(burst.tone_hz, where.spacing_hz, subcarrier),
        details={
            **burst.details,
            "prb": report.carrier.prb,
            "centre_hz": round(report.where.centre_hz, 1),
            "bandwidth_hz": where.tones * where.spacing_hz,
            "spacing_hz": where.spacing_hz,
        },
    )


def _transport_block(report: Report, burst: Decoded | Failed) -> TransportBlock:
    carrier, where = report.carrier, burst.where
    decoded = burst if isinstance(burst, Decoded) and burst.wanted else None
    if isinstance(burst, Decoded):
        spacing_hz, tones, subcarrier = (
            burst.grant.spacing_hz,
            burst.grant.tones,
            burst.grant.subcarrier,
        )
    else:
        spacing_hz, tones, subcarrier = burst.soft.sync.allocation
        report.offset.see_undecoded(where.centre_hz, spacing_hz, subcarrier, tones)
    lowest: int | None = subcarrier
    if tones == 1:
        lowest = report.offset.subcarrier_at(where.centre_hz, spacing_hz, subcarrier)
    scale = carrier.sample_rate / RATE
    details = {
        "prb": carrier.prb,
        "centre_hz": round(report.where.centre_hz, 1),
        "bandwidth_hz": tones * spacing_hz,
        "spacing_hz": spacing_hz,
    }
    if decoded:
        names = "rnti", "mcs", "resource_units", "repetitions", "rv", "frame", "slot"
        details |= {name: getattr(decoded.grant, name) for name in names}
        details["cell_id"] = decoded.cell_id
    details["transmissions"] = decoded.transmissions if decoded else 1
    return TransportBlock(
        sample=max(round(report.start * scale), 0),
        length=round((report.end - report.start) * scale),
        tones=tones,
        subcarrier=lowest,
        payload=decoded.payload if decoded else b"",
        crc_ok=decoded is not None,
        snr_db=10 * math.log10((where.power / tones + 1e-30) / (burst.noise + 1e-30)),
        cfo_hz=_error_hz(where.centre_hz - (tones - 1) / 2 * spacing_hz, spacing_hz, lowest),
        coded_bits=decoded.coded_bits if decoded else None,
        details=details,
    )
