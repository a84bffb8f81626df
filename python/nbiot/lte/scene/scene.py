# SPDX-License-Identifier: GPL-3.0-or-later
"""LTE, an NB-IoT device and noise, added up."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from ...errors import require_between, require_choice
from ...npusch import BaseSequence, Cell, CyclicShift, GrantHint
from .carrier import Carrier
from .channel import Channel, white_noise
from .device import Chunk, Device
from .uplink import Impairments, Uplink


@dataclass(frozen=True)
class Scene:
    """Standard NPUSCH in one PRB of an LTE uplink. The same fields give the same samples.

    Attributes:
        snr_db: A tone's mean power over the noise in one subcarrier spacing.
        sir_db: A tone's mean power over that of one LTE subcarrier; inf for no LTE.
        reserve_prb: False puts LTE on the device's PRB too, which the receiver cannot undo.
        blocks: Bursts to send, with ``idle_ms`` before each and after the last.
        prb: The device's PRB; None is a third of the way up the carrier.
        empty_prbs: Further PRBs that LTE leaves empty.
        subcarrier: None draws one for each burst.
        mcs: None gives a code rate near 1/3.
        fading: "none", "EPA", "EVA" or "ETU", for the device and each LTE user alike.
        delay: Samples by which the device lags LTE's subframes; None draws up to 0.5 ms.
        cfo_hz: The device's frequency error.
        lte_delay_us: The largest delay of an LTE user.
        lte_cfo_hz: The largest frequency error of an LTE user.
        lte_noise_db: Each LTE transmitter's noise in a bin, against one of its subcarriers.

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
    lte_users: int = 3
    lte_modulation: str = "mixed"
    lte_delay_us: float = 0.0
    lte_cfo_hz: float = 0.0
    lte_noise_db: float = -np.inf

    def __post_init__(self) -> None:
        require_between("the SNR in dB", self.snr_db, -100, np.inf)
        require_between("the SIR in dB", self.sir_db, -100, np.inf)
        require_between("the number of blocks", self.blocks, 0, np.inf)
        require_between("the seed", self.seed, 0, np.inf)
        require_choice("the idle time in ms", self.idle_ms, range(86_400_001))
        # Building the parts checks every other field.
        self._parts()

    @property
    def sample_rate(self) -> float:
        return float(Carrier(self.lte_prbs).sample_rate)

    @property
    def cell(self) -> Cell:
        return Cell(**{field.name: getattr(self, field.name) for field in fields(Cell)})

    def settings(self) -> dict[str, Any]:
        """What a receiver is told."""
        cell = {name: value for name, value in asdict(self.cell).items() if value is not None}
        return {
            "waveform": "lte",
            "format_version": 1,
            "lte_prbs": self.lte_prbs,
            "prb": self._prb,
            "rnti": self.rnti,
            **cell,
        }

    def chunks(self) -> Iterator[Chunk]:
        """The samples a few milliseconds at a time, each with the blocks that start in them."""
        device, channel, delay, uplink, rng = self._parts()
        lte_amplitude = np.float32(10 ** (-self.sir_db / 20))
        noise_power = self.sample_rate / self.spacing * 10 ** (-self.snr_db / 10)
        for clean, sent in self._transmission(device, delay):
            samples = channel(clean) + white_noise(rng, clean.size, noise_power)
            if lte_amplitude:
                samples += lte_amplitude * uplink.read(clean.size)
            yield samples, [replace(block, sample=block.sample + delay) for block in sent]

    @property
    def _prb(self) -> int:
        return self.lte_prbs // 3 if self.prb is None else self.prb

    def _transmission(self, device: Device, delay: int) -> Iterator[Chunk]:
        for _ in range(self.blocks):
            yield from device.silence(self.idle_ms)
            yield from device.burst()
        yield from device.silence(self.idle_ms)
        if delay:
            yield np.zeros(delay, np.complex64), []

    def _parts(self) -> tuple[Device, Channel, int, Uplink, np.random.Generator]:
        # A generator each, so that changing one part leaves the others' draws alone.
        for_device, for_channel, for_lte, for_noise = map(
            np.random.default_rng, np.random.SeedSequence(self.seed).spawn(4)
        )
        carrier = Carrier(self.lte_prbs)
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
        device = Device(carrier, self._prb, self.cell, self.rnti, hint, for_device)
        drawn_delay = int(for_channel.integers(carrier.subframe_samples // 2))
        delay = drawn_delay if self.delay is None else self.delay
        channel = Channel(
            carrier.sample_rate, self.fading, self.doppler_hz, delay, self.cfo_hz, for_channel
        )
        impairments = Impairments(
            self.fading, self.doppler_hz, self.lte_delay_us, self.lte_cfo_hz, self.lte_noise_db
        )
        empty = {*self.empty_prbs, self._prb} if self.reserve_prb else set(self.empty_prbs)
        uplink = Uplink(carrier, empty, self.lte_users, self.lte_modulation, impairments, for_lte)
        return device, channel, delay, uplink, for_noise
