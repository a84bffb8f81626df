# SPDX-License-Identifier: GPL-3.0-or-later
"""An NB-IoT device that sends burst after burst in one PRB of a carrier."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, require_choice
from ...npusch import Burst, Cell, Grant, GrantHint, NprachResource
from ...npusch.pauses import postponed
from ...transport_block import TransportBlock
from .carrier import Carrier
from .channel import Oscillator

Chunk = tuple[NDArray[np.complex64], list[TransportBlock]]
_LONGEST_SILENCE_MS = 8


class Device:
    """Keeps the time, so that each burst is scrambled for the frame and slot in which it starts.

    Of the fields that ``hint`` leaves open, the subcarrier is drawn for each burst and the MCS
    gives a code rate near 1/3. Its frame and slot are those of the first burst. Each tone has
    amplitude 1. With ``payload_bytes``, zeros follow that many random bytes, as MAC padding does.
    Each random payload is sent in so many ``transmissions`` running, with rv 0 and 2 in turn.

    Attributes:
        grants: One for each place that the hint allows.
    """

    def __init__(
        self,
        carrier: Carrier,
        prb: int,
        cell: Cell,
        rnti: int,
        hint: GrantHint,
        seed: int | np.random.Generator = 0,
        payload_bytes: int | None = None,
        transmissions: int = 1,
        nprach: Sequence[NprachResource] = (),
        srs_config: int | None = None,
    ) -> None:
        self.nprach, self._srs_config = nprach, srs_config
        require_choice("the number of transmissions", transmissions, range(1, 29))
        self.transmissions, self._transmission, self._payload = transmissions, 0, b""
        if payload_bytes is not None:
            require_choice("the bytes before the padding", payload_bytes, range(1, 318))
        self._payload_bytes = payload_bytes
        self._carrier, self._prb, self._cell, self._rnti = carrier, prb, cell, rnti
        self._rng = np.random.default_rng(seed)
        self._oscillator = Oscillator(carrier.sample_rate, carrier.prb_centre_hz(prb))
        self._position = 0
        self._slot_zero: int | None = None
        self.use(hint)

    def use(self, hint: GrantHint) -> None:
        """Send the next bursts with this hint."""
        grants = [replace(grant, rnti=self._rnti) for grant in hint.allocations()]
        grants = [grant for grant in grants if grant.spacing_hz == grants[0].spacing_hz]
        self._cell.require_dmrs(grants[0].tones)
        if grants[0].spacing_hz == 15000 and grants[0].slot % 2:
            raise InputError(
                f"a burst starts with a subframe, so its slot is even, not {hint.slot}"
            )
        for grant in grants if self.nprach else ():
            postponed(grant, self.nprach)  # It refuses resources that leave no time.
        self.grants = (
            grants if hint.mcs is not None else [grant.at_rate_one_third() for grant in grants]
        )

    def silence(self, milliseconds: int) -> Iterator[Chunk]:
        require_choice("the idle time in ms", milliseconds, range(86_400_001))
        for start in range(0, milliseconds, _LONGEST_SILENCE_MS):
            count = min(_LONGEST_SILENCE_MS, milliseconds - start) * self._carrier.subframe_samples
            yield self._send(np.zeros(count, np.complex64)), []

    def burst(self, payload: bytes | None = None) -> Iterator[Chunk]:
        """One burst, with a random payload or this one, filled up with zeros."""
        grant = self.grants[self._rng.integers(len(self.grants))]
        slot_samples = grant.numerology.slot_samples * self._carrier.oversampling
        slots_per_frame = grant.numerology.slots_per_frame
        if self._slot_zero is None:
            self._slot_zero = (
                self._position - (grant.frame * slots_per_frame + grant.slot) * slot_samples
            )
        # At 3.75 kHz a slot is two subframes, and a burst waits for the next.
        yield from self.silence(
            (self._slot_zero - self._position) % slot_samples // self._carrier.subframe_samples
        )
        frame, slot = divmod((self._position - self._slot_zero) // slot_samples, slots_per_frame)
        yield from self.send(replace(grant, frame=frame % 1024, slot=slot), payload)

    def send(self, grant: Grant, payload: bytes | None = None) -> Iterator[Chunk]:
        """A burst at once, under a grant whose frame and slot the caller has set."""
        size = grant.tbs // 8
        self._transmission = self._transmission % self.transmissions + 1 if payload is None else 1
        if self._transmission == 1:
            self._payload = self._random_data(size) if payload is None else payload
        elif self._transmission % 2 == 0:
            grant = replace(grant, rv=1 - grant.rv)
        payload = self._payload.ljust(size, b"\0")
        scale = self._carrier.oversampling
        burst = Burst(payload, grant, self._cell, scale, self.nprach, self._srs_config)
        sent, pieces = [self._describe(payload, burst.grant, burst)], burst.chunks()
        if burst.delay:
            yield self._send(next(pieces)), []
        for piece in pieces:
            yield self._send(piece), sent
            sent = []

    def _random_data(self, size: int) -> bytes:
        data = self._rng.bytes(size)
        if self._payload_bytes is None:
            return data
        # A MAC header is never zero, and a block of zeros passes any CRC.
        return bytes([data[0] or 1]) + data[1 : self._payload_bytes]

    def _send(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        self._position += samples.size
        return self._oscillator(samples)

    def _describe(self, payload: bytes, grant: Grant, burst: Burst) -> TransportBlock:
        details = asdict(grant)
        del details["pauses"]
        if self.transmissions > 1:
            details["transmission"] = self._transmission
        middle_hz = grant.numerology.frequency_hz(grant.subcarrier + (grant.tones - 1) / 2)
        details |= {
            "prb": self._prb,
            "centre_hz": self._carrier.prb_centre_hz(self._prb) + middle_hz,
            "bandwidth_hz": float(grant.tones * grant.spacing_hz),
        }
        return TransportBlock(
            self._position + burst.delay,
            burst.length - burst.delay,
            details.pop("tones"),
            details.pop("subcarrier"),
            payload,
            coded_bits=burst.coded_bits.ravel(),
            details=details,
        )
