# SPDX-License-Identifier: GPL-3.0-or-later
"""LTE, NB-IoT devices and noise, added up."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...control_burst import Record
from ...errors import InputError, require_antennas, require_between, require_choice
from ...npusch import BaseSequence, Cell, CyclicShift, GrantHint, NprachResource
from ...npusch.tables import REPETITION_COUNTS
from ...transport_block import TransportBlock
from .acks import Acknowledgements, rest_ms
from .carrier import Carrier
from .channel import ArrayChannel, side_generators, white_noise
from .crowd import Member, Others, mixed
from .device import Chunk, Device
from .interferer import lte_uplink
from .preambles import Preambles
from .scheduled import ScheduledUplink
from .traffic import Traffic
from .uplink import Uplink

_MOST_DEVICES = 48
# The least that a grant's delays leave between two transmissions.
_HARQ_IDLE_MS = 12
_ANTENNA_SPREAD_DB = 3.0
_RESOURCE = NprachResource(repetitions=4, subcarrier=36, subcarriers=12)
_Heard = tuple[NDArray[np.complex64], Sequence[Record]]


class _Antennas:
    """The receiving chains. Each has its own noise, and each after the first an unknown gain."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._rngs = [rng, *side_generators(rng, count - 1)]
        self._gains = np.ones((count, 1), np.complex64)
        for gain, each in zip(self._gains[1:], self._rngs[1:], strict=True):
            level_db = each.uniform(-_ANTENNA_SPREAD_DB, _ANTENNA_SPREAD_DB)
            gain[0] = 10 ** (level_db / 20) * np.exp(2j * np.pi * each.random())

    def noise(self, count: int, power: float) -> NDArray[np.complex64]:
        rows = [white_noise(rng, count, power) for rng in self._rngs]
        return np.stack(rows) if len(rows) > 1 else rows[0][None]

    def output(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Shape (antennas, n) in; the same out, or (n,) for one antenna."""
        return samples * self._gains if len(samples) > 1 else samples[0]


@dataclass(frozen=True)
class Scene:
    """Standard NPUSCH in one PRB of an LTE uplink. The same fields give the same samples.

    Attributes:
        snr_db: A tone's mean power over the noise in one subcarrier spacing.
        sir_db: A tone's mean power over that of one LTE subcarrier; inf for no LTE.
        reserve_prb: False lets LTE use the device's PRB like any other.
        blocks: To send in all. A device rests ``idle_ms`` before each burst and after its last.
        transmissions: Of each block, with rv 0 and 2 in turn, whether or not it was received.
            More than one makes ``idle_ms`` 12 at the least.
        prb: The device's PRB; None is a third of the way up the carrier.
        empty_prbs: Further PRBs that LTE leaves empty.
        subcarrier: None draws one for each burst.
        mcs: None gives a code rate near 1/3.
        fading: "none", "EPA", "EVA" or "ETU", for the device and each LTE user alike. With
            "none", scheduled phones still fade, by EPA.
        delay: Samples by which the device lags LTE's subframes; None draws up to 0.5 ms.
        cfo_hz: The device's frequency error.
        lte_users: None is 3 for steady traffic and 6 for scheduled.
        lte_delay_us: The largest delay of an LTE user; None is 0, or 1 if scheduled.
        lte_cfo_hz: The largest frequency error of an LTE user; None is 0, or 80 if scheduled.
        lte_noise_db: Each LTE transmitter's noise in a bin, against one of its subcarriers; None
            is no noise, or −45 if scheduled.
        lte_traffic: "steady" users keep their PRBs; "scheduled" phones change in each subframe.
            None is steady, or scheduled with ``overlap``.
        lte_load: The share of its grants that a scheduled cell uses; None is 0.8.
        devices: The fields above describe the first. The others have the next RNTIs, and draw
            their grants, levels and errors as ``others`` says.
        payload_bytes: Random bytes before a payload's padding of zeros; None fills the block.
        antennas: With more than one, samples have shape (antennas, n). Each has its own gain,
            noise and fading, and the SNR and SIR hold for each. Adding one changes no other.
        overlap: LTE uses the device's PRB in every subframe, whatever ``reserve_prb`` says.
        acks: A device sends an ACK or a NACK after each block, and rests long enough for that.
        ack_repetitions: Of each acknowledgement.
        nprach: The cell's NPRACH resources, for which the bursts pause. The cell's time is set by
            ``frame`` and ``slot``, in which the first burst is due.
        srs_config: LTE's srs-SubframeConfig, 0 to 14, for which the devices leave symbols silent.
        preambles: Sent in each occasion of those resources; a fraction is the chance of one more.
            With no resource, there is one of 4 repetitions on subcarriers 36 to 47 every 80 ms.

    The other fields are those of Cell and Grant.
    """

    tones: int = 6
    snr_db: float = 23.0
    sir_db: float = 20.0
    reserve_prb: bool = True
    blocks: int = 20
    seed: int = 0
    lte_prbs: int = 25
    prb: int | None = None
    empty_prbs: tuple[int, ...] = ()
    cell_id: int = 0
    rnti: int = 1
    group_hopping: bool = False
    delta_ss: int = 0
    base_sequence: BaseSequence = None
    cyclic_shift: CyclicShift = 0
    spacing: int = 15000
    subcarrier: int | None = None
    mcs: int | None = None
    resource_units: int = 2
    repetitions: int = 1
    rv: int = 0
    frame: int = 0
    slot: int = 0
    idle_ms: int = 6
    fading: str = "none"
    doppler_hz: float = 5.0
    delay: int | None = None
    cfo_hz: float = 0.0
    lte_users: int | None = None
    lte_modulation: str = "mixed"
    lte_delay_us: float | None = None
    lte_cfo_hz: float | None = None
    lte_noise_db: float | None = None
    lte_traffic: str | Traffic | None = None
    lte_load: float | None = None
    devices: int = 1
    others: Others = Others()  # noqa: RUF009 - it is frozen
    payload_bytes: int | None = None
    antennas: int = 1
    overlap: bool = False
    acks: bool = False
    ack_repetitions: int = 1
    transmissions: int = 1
    nprach: tuple[NprachResource, ...] = ()
    srs_config: int | None = None
    preambles: float = 0.0

    def __post_init__(self) -> None:
        require_between("the SNR in dB", self.snr_db, -100, np.inf)
        require_between("the SIR in dB", self.sir_db, -100, np.inf)
        require_between("the number of blocks", self.blocks, 0, np.inf)
        require_between("the seed", self.seed, 0, np.inf)
        require_choice("the idle time in ms", self.idle_ms, range(86_400_001))
        require_choice("the number of devices", self.devices, range(1, _MOST_DEVICES + 1))
        require_choice("an acknowledgement's repetitions", self.ack_repetitions, REPETITION_COUNTS)
        if self.transmissions > 1:
            object.__setattr__(self, "idle_ms", max(self.idle_ms, _HARQ_IDLE_MS))
        require_antennas(self.antennas)
        most = min((each.subcarriers for each in self._resources), default=0)
        require_between("the number of preambles in an occasion", self.preambles, 0, most)
        if self.srs_config is not None:
            require_choice("the SRS subframe configuration", self.srs_config, range(15))
        if self.overlap and self._prb in self.empty_prbs:
            raise InputError(f"LTE cannot both overlap PRB {self._prb} and leave it empty")
        # Building the parts checks every other field.
        self._parts()

    @property
    def sample_rate(self) -> float:
        return float(Carrier(self.lte_prbs).sample_rate)

    @property
    def cell(self) -> Cell:
        return Cell(**{field.name: getattr(self, field.name) for field in fields(Cell)})

    @property
    def traffic(self) -> str | Traffic:
        if self.lte_traffic is None:
            return "scheduled" if self.overlap else "steady"
        return self.lte_traffic

    def settings(self) -> dict[str, Any]:
        """What a receiver is told."""
        cell = {name: value for name, value in asdict(self.cell).items() if value is not None}
        return {
            "waveform": "lte",
            "format_version": 1,
            "lte_prbs": self.lte_prbs,
            "prb": self._prb,
            "rnti": self._rntis if self.devices > 1 and self.others.known else self.rnti,
            **cell,
        }

    def chunks(self) -> Iterator[Chunk]:
        """The samples a few milliseconds at a time, each with the blocks that start in them."""
        for samples, sent in self.chunks_with_control():
            yield samples, [each for each in sent if isinstance(each, TransportBlock)]

    def chunks_with_control(self) -> Iterator[_Heard]:
        """The same, with a `ControlBurst` for each preamble and acknowledgement too."""
        nbiot, uplink, antennas = self._parts()
        noise_power = self.sample_rate / self.spacing * 10 ** (-self.snr_db / 10)
        for heard, sent in nbiot:
            samples = heard + antennas.noise(heard.shape[-1], noise_power)
            if amplitude := self._lte_amplitude:
                samples += amplitude * uplink.read_antennas(heard.shape[-1])
            yield antennas.output(samples), sent

    def _lte_alone(self, count: int, genie: bool = False) -> NDArray[np.complex64]:
        """LTE's part of the first samples at SIR 0 dB; for a ``genie``, perfectly subtracted."""
        _, uplink, antennas = self._parts(genie)
        return antennas.output(uplink.read_antennas(count))

    @property
    def _lte_amplitude(self) -> np.float32:
        return np.float32(10 ** (-self.sir_db / 20))

    @property
    def _prb(self) -> int:
        return self.lte_prbs // 3 if self.prb is None else self.prb

    @property
    def _rest_ms(self) -> int:
        narrow = self.devices > 1 and self.others.spacing != 15000
        needed = rest_ms(3750 if narrow else self.spacing, self.ack_repetitions) if self.acks else 0
        return max(self.idle_ms, needed)

    @property
    def _resources(self) -> tuple[NprachResource, ...]:
        return self.nprach or ((_RESOURCE,) if self.preambles else ())

    @property
    def _rntis(self) -> list[int]:
        return [self.rnti, *((self.rnti + step) % 65536 for step in range(1, self.devices))]

    def _parts(
        self, genie: bool = False
    ) -> tuple[Iterator[_Heard], Uplink | ScheduledUplink, _Antennas]:
        # A generator each, so that changing one part leaves the others' draws alone.
        for_device, for_channel, for_lte, for_noise, for_cell, *for_others = map(
            np.random.default_rng, np.random.SeedSequence(self.seed).spawn(4 + self.devices)
        )
        carrier = Carrier(self.lte_prbs)
        first = self._first_device(carrier, for_device, for_channel)
        others = [
            self._other_device(carrier, rnti, first.delay, rng)
            for rnti, rng in zip(self._rntis[1:], for_others, strict=True)
        ]
        reserved = [self._prb] if self.reserve_prb and not self.overlap else []
        uplink = lte_uplink(
            carrier,
            {*self.empty_prbs, *reserved},
            self.traffic,
            for_lte,
            users=self.lte_users,
            load=self.lte_load,
            modulation=self.lte_modulation,
            fading=self.fading,
            doppler_hz=self.doppler_hz,
            delay_us=self.lte_delay_us,
            cfo_hz=self.lte_cfo_hz,
            noise_db=self.lte_noise_db,
            antennas=self.antennas,
            busy_prb=self._prb if self.overlap else None,
            genie_prb=self._prb if genie else None,
        )
        if others:
            nbiot = mixed(carrier, [first, *others], self.blocks, self._rest_ms, for_cell)
        else:
            nbiot = first.heard(self._series(first.device))
        heard: Iterator[_Heard] = nbiot
        if self.acks:
            members = dict(zip(self._rntis, [first, *others], strict=True))
            timing = self.ack_repetitions, self._rest_ms, self.srs_config
            (rng,) = side_generators(for_cell, 1)
            acks = Acknowledgements(carrier, self._prb, self.cell_id, members, *timing, rng)
            heard = acks.added_to(nbiot)
        if self.preambles:
            heard = self._preambles(first, side_generators(for_cell, 2)[1]).added_to(heard)
        return heard, uplink, _Antennas(self.antennas, for_noise)

    def _preambles(self, first: Member, rng: np.random.Generator) -> Preambles:
        slots_per_frame = first.device.grants[0].numerology.slots_per_frame
        due_ms = 10 * self.frame + 10 * self.slot // slots_per_frame
        return Preambles(
            Carrier(self.lte_prbs),
            self._prb,
            self.cell_id,
            self._resources,
            self.preambles,
            due_ms - self._rest_ms,
            first.delay,
            self.cfo_hz,
            self.others,
            self._channel,
            rng,
        )

    def _series(self, device: Device) -> Iterator[Chunk]:
        for _ in range(self.blocks * self.transmissions):
            yield from device.silence(self._rest_ms)
            yield from device.burst()
        yield from device.silence(self._rest_ms)

    def _first_device(
        self, carrier: Carrier, for_device: np.random.Generator, for_channel: np.random.Generator
    ) -> Member:
        hint = GrantHint(
            self.spacing,
            self.tones,
            self.subcarrier,
            self.mcs,
            self.resource_units,
            self.repetitions,
            self.rv,
            self.frame,
            self.slot,
        )
        device = self._device(carrier, self.rnti, hint, for_device)
        drawn_delay = int(for_channel.integers(carrier.subframe_samples // 2))
        delay = drawn_delay if self.delay is None else self.delay
        return Member(device, [hint], self._channel(delay, self.cfo_hz, for_channel), delay)

    def _channel(self, delay: int, cfo_hz: float, rng: np.random.Generator) -> ArrayChannel:
        rate = Carrier(self.lte_prbs).sample_rate
        return ArrayChannel(rate, self.fading, self.doppler_hz, delay, cfo_hz, rng, self.antennas)

    def _other_device(
        self, carrier: Carrier, rnti: int, delay: int, rng: np.random.Generator
    ) -> Member:
        others = self.others
        hints = others.hints(rng)
        for hint in hints:
            self.cell.require_dmrs(hint.tones or 1)
        level_db = others.level_db + rng.uniform(-others.spread_db, others.spread_db)
        gain = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random())
        delay += round(rng.uniform(0, others.delay_us) * 1e-6 * carrier.sample_rate)
        cfo_hz = self.cfo_hz + rng.uniform(-others.cfo_hz, others.cfo_hz)
        channel = self._channel(delay, cfo_hz, rng)
        return Member(self._device(carrier, rnti, hints[0], rng), hints, channel, delay, gain)

    def _device(
        self, carrier: Carrier, rnti: int, hint: GrantHint, rng: np.random.Generator
    ) -> Device:
        return Device(
            carrier,
            self._prb,
            self.cell,
            rnti,
            hint,
            rng,
            self.payload_bytes,
            self.transmissions,
            self._resources,
            self.srs_config,
        )
