# SPDX-License-Identifier: GPL-3.0-or-later
"""A busy cell, as a loop of samples: twenty devices in one PRB of scheduled, impaired LTE."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..lte.scene import Scene
from ..lte.scene.carrier import Carrier
from ..lte.scene.channel import Oscillator, white_noise
from ..lte.types import Samples
from ..npusch import Cell, Grant, format2, waveform
from ..npusch.nprach import Preamble

CELL_ID = 145
# The devices' tones and spacings, in turn.
_SHAPES = [(tones, 15000) for tones in (12, 6, 3, 1, 12, 6, 3, 1, 1)] + [(1, 3750)]
_SNR_DB, _SPREAD_DB, _WEAK_SNR_DB = 20.0, 4.0, -4.0
_NPRACH_PERIOD_MS, _NPRACH_MS, _NPRACH_LANES = 160, 12, slice(36, 48)
_LANES = 48


class _Burst(NamedTuple):
    start_ms: int
    samples: Samples
    snr_db: float
    spacing_hz: int
    payload: bytes | None = None
    rnti: int = 0


@dataclass(frozen=True)
class BusyCell:
    """Each device draws its grants at code rate 1/3, pads its payloads and acknowledges.

    Attributes:
        sir_db: A device's tone over one of LTE's subcarriers; inf for the carrier alone.
        mean_wait_ms: Between grants. The default keeps the PRB busy for about 60 % of a long time.
        collide: Whether grants ignore one another.
    """

    lte_prbs: int = 50
    sir_db: float = -15.0
    overlap: bool = False
    antennas: int = 1
    devices: int = 20
    milliseconds: int = 640
    mean_wait_ms: float = 17.0
    collide: bool = False
    group_hopping: bool = False
    preambles: bool = True
    seed: int = 0

    @property
    def sample_rate(self) -> int:
        return Carrier(self.lte_prbs).sample_rate

    @property
    def prb(self) -> int:
        return self.lte_prbs // 3

    @property
    def rntis(self) -> list[int]:
        return [1000 + 37 * index for index in range(self.devices)]

    def simulate(self) -> tuple[Samples, dict[bytes, int], float]:
        """Samples (antennas, n), each strong block's RNTI, and the busy share."""
        rng, carrier = np.random.default_rng(self.seed), Carrier(self.lte_prbs)
        subframe = carrier.subframe_samples
        samples = np.zeros((self.antennas, self.milliseconds * subframe), np.complex64)
        busy, payloads = np.zeros(self.milliseconds, bool), {}
        centre_hz = carrier.prb_centre_hz(self.prb) if self.sir_db < np.inf else 0.0
        for burst in self._bursts(rng):
            start = burst.start_ms * subframe + subframe // 3 + int(rng.integers(subframe // 500))
            level = 10 ** ((burst.snr_db - _SNR_DB) / 20) * (burst.spacing_hz / 15000) ** 0.5
            gains = level * np.exp(2j * np.pi * rng.random((self.antennas, 1)))
            moved = Oscillator(self.sample_rate, centre_hz + rng.uniform(-200, 200))(burst.samples)
            samples[:, start : start + len(moved)] += gains.astype(np.complex64) * moved
            busy[burst.start_ms : burst.start_ms + len(moved) // subframe] = True
            if burst.payload and burst.snr_db > 0:
                payloads[burst.payload] = burst.rnti
        for row in samples:
            row += white_noise(rng, len(row), self.sample_rate / 15000 * 10 ** (-_SNR_DB / 10))
        if self.sir_db < np.inf:
            samples += np.float32(10 ** (-self.sir_db / 20)) * self._lte(samples.shape[1])
        return samples, payloads, float(busy.mean())

    def _lte(self, count: int) -> Samples:
        scene = Scene(
            lte_prbs=self.lte_prbs,
            lte_traffic="scheduled",
            lte_load=0.7,
            overlap=self.overlap,
            antennas=self.antennas,
            seed=self.seed,
        )
        return scene._lte_alone(count)

    def _bursts(self, rng: np.random.Generator) -> Iterator[_Burst]:
        oversampling = Carrier(self.lte_prbs).oversampling
        booked = np.zeros((self.milliseconds + 200, _LANES), bool)
        booked[self.milliseconds - 2 :] = True
        for start_ms in range(
            8, self.preambles * self.milliseconds - _NPRACH_MS, _NPRACH_PERIOD_MS
        ):
            booked[start_ms : start_ms + _NPRACH_MS, _NPRACH_LANES] = True
            preamble = Preamble(0, CELL_ID, 36 + int(rng.integers(12)), 36, 2)
            yield _Burst(start_ms, preamble.waveform(oversampling), _SNR_DB, 3750)

        def book(grant: Grant | format2.AckGrant, tones: int, earliest: float) -> int | None:
            """The first millisecond from which its tones are free."""
            step, width = 1 + (grant.spacing_hz == 3750), _LANES // grant.numerology.subcarriers
            lanes = slice(width * grant.subcarrier, width * (grant.subcarrier + tones))
            for start_ms in range(int(earliest) // step * step, self.milliseconds, step):
                times = slice(start_ms, start_ms + grant.samples // 1920)
                if times.stop < self.milliseconds - 1 and (
                    self.collide or not booked[times, lanes].any()
                ):
                    booked[times, lanes] = True
                    return start_ms
            return None

        def timing(start_ms: int, spacing_hz: int) -> dict[str, int]:
            return {"frame": start_ms // 10 % 1024, "slot": start_ms % 10 * spacing_hz // 7500}

        cell, levels = Cell(CELL_ID, self.group_hopping), rng.uniform(-1, 1, self.devices)
        now_ms, count = 4.0, 0
        while (
            self.devices
            and (now_ms := now_ms + rng.exponential(self.mean_wait_ms)) < self.milliseconds
        ):
            index, count = count % self.devices, count + 1
            rnti, (tones, spacing_hz) = self.rntis[index], _SHAPES[index % len(_SHAPES)]
            snr_db = _SNR_DB + _SPREAD_DB * levels[index]
            subcarrier = tones * int(rng.integers(180000 // spacing_hz // tones))
            units = 1 + int(rng.integers(3 if tones > 1 else 2))
            grant = Grant(rnti, spacing_hz, tones, subcarrier, resource_units=units)
            if (start := book(grant, tones, now_ms)) is None:
                continue
            grant = replace(grant, **timing(start, spacing_hz)).at_rate_one_third()
            size = grant.tbs // 8
            data = bytes([1 + count % 255]) + rng.bytes(int(rng.integers(1, size)))
            payload, weak = data.ljust(size, b"\0"), count % 10 == count // 10 % 10
            sent = waveform(payload, grant, cell, oversampling)
            yield _Burst(start, sent, _WEAK_SNR_DB if weak else snr_db, spacing_hz, payload, rnti)
            tone = int(rng.choice(format2.SUBCARRIERS[spacing_hz]))
            ack = format2.AckGrant(rnti, spacing_hz, subcarrier=tone)
            due_ms = start + grant.samples // 1920 + 20
            if count % 2 and (start := book(ack, 1, due_ms)) is not None:
                frame, slot = timing(start, spacing_hz).values()
                ack = replace(ack, frame=frame, slot=slot)
                yield _Burst(
                    start, format2.waveform(True, ack, CELL_ID, oversampling), snr_db, spacing_hz
                )
