# SPDX-License-Identifier: GPL-3.0-or-later
"""Acknowledgements that a scene's devices send while they rest between their blocks."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...control_burst import ControlBurst, Record
from ...npusch import SAMPLE_RATE, format2
from ...npusch.format2 import AckGrant
from ...transport_block import TransportBlock
from .carrier import Carrier
from .channel import Oscillator
from .crowd import Member

Samples = NDArray[np.complex64]
# A whole slot at either spacing. A device is silent for so long before and after it acknowledges.
_TURNAROUND_MS = 2


def rest_ms(spacing_hz: int, repetitions: int) -> int:
    """How long a device must rest to send an acknowledgement."""
    grant = _first_grant(spacing_hz, repetitions)
    return 1000 * grant.samples // SAMPLE_RATE + 2 * _TURNAROUND_MS


def _first_grant(spacing_hz: int, repetitions: int) -> AckGrant:
    lowest = format2.SUBCARRIERS[spacing_hz][0]
    return AckGrant(spacing_hz=spacing_hz, subcarrier=lowest, repetitions=repetitions)


@dataclass(frozen=True)
class _Transmission:
    """From the time at which it leaves the device."""

    rnti: int
    start: int
    samples: Samples


class Acknowledgements:
    """After each of its blocks, a device sends an ACK or a NACK once a tone is free for it.

    It sends none if that, and NPRACH, would take it past its rest. The blocks stay as they are.
    """

    def __init__(
        self,
        carrier: Carrier,
        prb: int,
        cell_id: int,
        members: Mapping[int, Member],
        repetitions: int,
        idle_ms: int,
        srs_config: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._carrier, self._prb, self._cell_id, self._rng = carrier, prb, cell_id, rng
        self._repetitions, self._idle_ms, self._srs_config = repetitions, idle_ms, srs_config
        # Copies of the devices' channels, which fade as the originals do.
        self._members = {
            rnti: replace(member, channel=deepcopy(member.channel))
            for rnti, member in members.items()
        }
        self._oscillator = Oscillator(carrier.sample_rate, carrier.prb_centre_hz(prb))
        self._unanswered: list[TransportBlock] = []
        self._booked: list[Record] = []
        self._unannounced: list[ControlBurst] = []
        self._sending: list[_Transmission] = []
        self._position = 0

    def added_to(
        self, chunks: Iterable[tuple[Samples, list[TransportBlock]]]
    ) -> Iterator[tuple[Samples, list[Record]]]:
        # The blocks that will start during a rest must be known before it begins.
        ahead = (self._idle_ms + 1) * self._carrier.subframe_samples
        ahead += max(member.delay for member in self._members.values())
        held: deque[tuple[Samples, list[TransportBlock]]] = deque()
        read = 0
        for samples, sent in chunks:
            held.append((samples, sent))
            read += samples.shape[-1]
            self._unanswered += sent
            self._booked += sent
            while self._position + held[0][0].shape[-1] + ahead <= read:
                yield self._add(*held.popleft())
        while held:
            yield self._add(*held.popleft())

    def _add(self, samples: Samples, sent: list[TransportBlock]) -> tuple[Samples, list[Record]]:
        first, end = self._position, self._position + samples.shape[-1]
        for block in list(self._unanswered):
            if block.sample + block.length - self._members[block.details["rnti"]].delay < end:
                self._unanswered = [each for each in self._unanswered if each is not block]
                self._answer(block)
        carrier_wave = self._oscillator(np.ones(end - first, np.complex64))
        for rnti, member in self._members.items():
            own = np.zeros(end - first, np.complex64)
            for each in self._sending:
                if each.rnti == rnti and each.start < end:
                    part = each.samples[max(first - each.start, 0) : end - each.start]
                    own[max(each.start - first, 0) :][: len(part)] = part
            samples = samples + member.channel(own * carrier_wave) * np.complex64(member.gain)
        self._position = end
        self._sending = [each for each in self._sending if each.start + len(each.samples) > end]
        self._booked = [each for each in self._booked if each.sample + each.length > end]
        begun = [each for each in self._unannounced if each.sample < end]
        self._unannounced = [each for each in self._unannounced if each.sample >= end]
        records: list[Record] = [*sent, *begun]
        return samples, sorted(records, key=lambda each: each.sample)

    def _answer(self, block: TransportBlock) -> None:
        rnti, spacing_hz = block.details["rnti"], block.details["spacing_hz"]
        tones, subframe = format2.SUBCARRIERS[spacing_hz], self._carrier.subframe_samples
        shape = replace(_first_grant(spacing_hz, self._repetitions), rnti=rnti)
        per_frame = shape.numerology.slots_per_frame
        first_slot = block.details["frame"] * per_frame + block.details["slot"]
        ack, member = bool(self._rng.integers(2)), self._members[rnti]
        latest = block.sample + block.length + (self._idle_ms - _TURNAROUND_MS) * subframe
        spare_ms = self._idle_ms - rest_ms(spacing_hz, self._repetitions)
        for wait_ms in range(_TURNAROUND_MS, _TURNAROUND_MS + spare_ms + 1, _TURNAROUND_MS):
            later_ms = block.length // subframe + wait_ms
            frame, slot = divmod(first_slot + later_ms * per_frame // 10, per_frame)
            for tone in self._rng.permutation(tones):
                grant = replace(shape, subcarrier=int(tone), frame=frame % 1024, slot=slot)
                delay, grant = grant.around(member.device.nprach)
                sample = block.sample + (later_ms + delay * 10 // per_frame) * subframe
                truth = self._describe(ack, grant, sample)
                if sample + truth.length <= latest and not any(
                    _collide(truth, each, subframe // 2) for each in self._booked
                ):
                    samples = format2.waveform(
                        ack, grant, self._cell_id, self._carrier.oversampling, self._srs_config
                    )
                    start = sample - member.delay
                    self._sending.append(_Transmission(rnti, start, samples))
                    self._booked.append(truth)
                    self._unannounced.append(truth)
                    return

    def _describe(self, ack: bool, grant: AckGrant, sample: int) -> ControlBurst:
        tone_hz = grant.numerology.frequency_hz(grant.subcarrier)
        return ControlBurst(
            "ack",
            sample,
            grant.samples * self._carrier.oversampling,
            grant.subcarrier,
            grant.repetitions,
            details={
                "ack": ack,
                **{name: getattr(grant, name) for name in ("rnti", "spacing_hz", "frame", "slot")},
                "cell_id": self._cell_id,
                "prb": self._prb,
                "centre_hz": self._carrier.prb_centre_hz(self._prb) + tone_hz,
                "bandwidth_hz": float(grant.spacing_hz),
            },
        )


def _collide(one: Record, other: Record, slack: int) -> bool:
    """Whether they share a tone for longer than the devices' delays differ."""
    apart_hz = abs(one.details["centre_hz"] - other.details["centre_hz"])
    return (
        2 * apart_hz < one.details["bandwidth_hz"] + other.details["bandwidth_hz"] - 1
        and slack - one.length < one.sample - other.sample < other.length - slack
    )
