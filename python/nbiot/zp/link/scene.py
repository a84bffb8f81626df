# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated ``zp`` stream: both transmitters, their channels and noise."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import require_choice
from ...transport_block import TransportBlock
from .channel import Channel, received_power
from .frame import FORMAT_VERSION, FrameFormat, sample_rate
from .transmitters import Draw, LteTransmitter, NbiotTransmitter


@dataclass(frozen=True)
class Scene:
    """Frames back to back, with one NB-IoT transport block in each. The noise has power 1.

    Attributes:
        tones: 1, 3, 6 or 12.
        snr_db: NB-IoT's power on a tone over the noise's in a bin.
        sir_db: NB-IoT's power on a tone over LTE's on a subcarrier; ``inf`` turns LTE off.
        reserve_prb: Whether LTE leaves the 12 subcarriers around NB-IoT empty.
        blocks: How many frames.
        seed: Fixes payloads, places, channels and noise, whatever the powers.
        centre_bin: NB-IoT's first bin plus ``tones // 2``; None draws it for each frame.
        delay: Samples before the first frame.
        cfo_hz: The frequency error of both signals.
        lte_taps: The length of LTE's channel.
        nbiot_taps: The length of NB-IoT's channel.
        subcarriers: N, LTE's subcarriers.
        padding: v, the zeros after each LTE symbol.
        cell_id: 0 to 503.
        rnti: 0 to 65535.
    """

    tones: int = 6
    snr_db: float = 23.0
    sir_db: float = 20.0
    reserve_prb: bool = False
    blocks: int = 20
    seed: int = 0
    centre_bin: int | None = None
    delay: int = 0
    cfo_hz: float = 0.0
    lte_taps: int = 51
    nbiot_taps: int = 1
    subcarriers: int = 600
    padding: int = 144
    cell_id: int = 0
    rnti: int = 1

    def __post_init__(self) -> None:
        require_choice("blocks", self.blocks, range(1, 10**9 + 1))
        received_power("lte", self.snr_db, self.sir_db)
        self.layout.grant(self.tones)
        self._lte()
        self._channels()

    @cached_property
    def layout(self) -> FrameFormat:
        return FrameFormat(self.subcarriers, self.padding, self.cell_id, self.rnti)

    @property
    def sample_rate(self) -> float:
        return sample_rate(self.subcarriers)

    def settings(self) -> dict[str, Any]:
        """What a receiver is told."""
        return {"waveform": "zp", "format_version": FORMAT_VERSION, **asdict(self.layout)}

    def chunks(self) -> Iterator[tuple[NDArray[np.complex64], list[TransportBlock]]]:
        """The stream a frame at a time, each with the block that was sent in it."""
        lte, nbiot = self._lte(), NbiotTransmitter(self.layout, self.centre_bin, self.seed)
        lte_channel, nbiot_channel = self._channels()
        lte_power = received_power("lte", self.snr_db, self.sir_db)
        tone_power = received_power("nbiot", self.snr_db, self.sir_db)
        for index in range(self.blocks):
            sent, block = nbiot.send(index, self.tones)
            samples = nbiot_channel.apply(sent, tone_power)
            if lte_power:
                samples = samples + lte_channel.apply(lte.send(index), lte_power)
            if index == self.blocks - 1:
                samples = np.concatenate([samples, nbiot_channel.flush() + lte_channel.flush()])
            noise = Draw.NOISE.generator(self.seed, index).standard_normal(
                2 * len(samples), np.float32
            )
            truth = replace(
                block, sample=block.sample + self.delay, snr_db=self.snr_db, cfo_hz=self.cfo_hz
            )
            yield samples + math.sqrt(0.5) * noise.view(np.complex64), [truth]

    def lte_bit_errors(self, sample: int, bits: NDArray[np.uint8]) -> tuple[int, int]:
        """Errors in a receiver's LTE bits for the frame at ``sample``, and the bits counted."""
        lte = self._lte()
        index = max(round((sample - self.delay) / self.layout.samples), 0)
        sent = lte.bits(index)
        wrong = (bits.reshape(sent.shape) != sent)[:, lte.used(index)]
        return np.count_nonzero(wrong), wrong.size

    def _lte(self) -> LteTransmitter:
        return LteTransmitter(self.layout, self.centre_bin, self.seed, self.reserve_prb)

    def _channels(self) -> tuple[Channel, Channel]:
        shared = (self.delay, self.cfo_hz, self.seed)
        return (
            Channel(self.layout, "lte", self.lte_taps, *shared),
            Channel(self.layout, "nbiot", self.nbiot_taps, *shared),
        )
