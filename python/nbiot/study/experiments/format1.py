# SPDX-License-Identifier: GPL-3.0-or-later
"""TS 36.104, clause 8.5.1: NPUSCH format 1 with HARQ, at two antennas in ETU at 1 Hz."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import lte, npusch
from ..._kernels.scene import fading_filter
from ...errors import require_between, require_choice
from ...lte.format1.granted import GrantedProcess
from ...lte.scene.channel import Fading, Oscillator, white_noise
from ...lte.types import RATE, Samples
from ...npusch import Cell, Grant
from ...transport_block import TransportBlock
from ..experiment import Counters, Experiment, Metric

# The reference channels of annex A.16, and for each count of repetitions the SNR in dB at which
# the clause asks for 70 % of the greatest throughput.
_CHANNELS = {
    "A16-1": (
        Grant(spacing_hz=3750, tones=1, mcs=0, resource_units=2),
        {1: -1.9, 16: -9.2, 64: -12.2},
    ),
    "A16-2": (Grant(tones=1, mcs=0, resource_units=2), {1: -2.1, 16: -8.8, 64: -12.6}),
    "A16-3": (Grant(tones=3, mcs=3), {2: -3.0, 16: -8.1, 64: -11.4}),
    "A16-4": (Grant(tones=6, mcs=7), {2: -0.6, 16: -6.8, 64: -10.5}),
    "A16-5": (Grant(tones=12, mcs=9), {2: -0.7, 16: -6.4, 64: -10.1}),
    "A16-6": (Grant(tones=12, mcs=5, resource_units=5), {64: -13.9}),
}
ROWS = {
    f"{channel} x {repetitions}": (replace(grant, repetitions=repetitions), snr_db)
    for channel, (grant, levels) in _CHANNELS.items()
    for repetitions, snr_db in levels.items()
}
_TRANSMISSIONS, _ANTENNAS, _DOPPLER_HZ = 4, 2, 1.0
_DECIMATION = npusch.SAMPLE_RATE // RATE
_MS = RATE // 1000
# In samples. The channel moves by 3 % of its size in this time, and is interpolated between.
_TAP_SPACING = 5 * _MS
# Before a block's first burst, for the streaming receiver to measure the noise.
_LEAD_MS = 40


@dataclass(frozen=True)
class Scene:
    """A row of the clause. Each run draws the cell, the RNTI and the fading."""

    name: str = "A16-5 x 2"
    """The reference channel and its repetitions."""
    offset_db: float = 0.0
    """The SNR over the row's own. Where the throughput reaches 70 %, it is minus the margin."""
    idle_ms: int = 12
    """Between transmissions. The standard's delays leave no less than 12."""
    timing_us: float = 2.6
    cfo_hz: float = 200.0
    """Each transmission draws its timing and frequency errors within plus or minus these."""
    runs: int = 1
    transmissions: int = 12
    """A trial has so many runs, and each ends with the block that takes it to so many."""

    def __post_init__(self) -> None:
        require_choice("name", self.name, ROWS)
        require_between("offset_db", self.offset_db, -100, 100)
        require_choice("idle_ms", self.idle_ms, range(2, 1001, 2))
        require_between("timing_us", self.timing_us, 0, 100)
        require_between("cfo_hz", self.cfo_hz, 0, 1000)
        require_choice("runs", self.runs, range(1, 10_001))
        require_choice("transmissions", self.transmissions, range(1, 10_001))

    @property
    def snr_db(self) -> float:
        return ROWS[self.name][1] + self.offset_db


@dataclass(frozen=True)
class Receiver:
    given: str = "grant"
    """The "grant" and its subframe; or only the "flags" of ``receive`` that a row leaves fixed."""

    def __post_init__(self) -> None:
        require_choice("given", self.given, ("grant", "flags"))


class Link:
    """A device and its channel, at 480 ksps. The fading runs on through every silence."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene, self._rng = scene, rng
        self.cell = Cell(int(rng.integers(504)))
        shape = ROWS[scene.name][0]
        self.shape = replace(
            shape,
            rnti=int(rng.integers(1, 65536)),
            subcarrier=shape.tones * int(rng.integers(shape.numerology.subcarriers // shape.tones)),
        )
        self._paths = [Fading(RATE, "ETU", _DOPPLER_HZ, rng) for _ in range(_ANTENNAS)]
        self._now = 2 * _MS * int(rng.integers(10))

    def noise(self, count: int) -> Samples:
        power = RATE / self.shape.spacing_hz * 10 ** (-self._scene.snr_db / 10)
        return white_noise(self._rng, _ANTENNAS * count, power).reshape(_ANTENNAS, count)

    def send(self, payload: bytes, rv: int) -> tuple[Samples, int, Grant, int]:
        """Half the idle time on each side of a burst; their start, its grant and when it is due."""
        scene, rng, numerology = self._scene, self._rng, self.shape.numerology
        first, slot_size = self._now, numerology.slot_samples // _DECIMATION
        step = max(slot_size, _MS)
        due = first + scene.idle_ms // 2 * _MS
        due += -due % step
        count = self.shape.samples // _DECIMATION + scene.idle_ms * _MS
        self._now += count
        frame, slot = divmod(due // slot_size, numerology.slots_per_frame)
        grant = replace(self.shape, rv=rv, frame=frame % 1024, slot=slot)

        # Every fourth sample of the waveform. `Fading` delays its first path by one of them.
        late = round(rng.uniform(-scene.timing_us, scene.timing_us) * 1e-6 * npusch.SAMPLE_RATE)
        start, skipped = divmod(_DECIMATION * (due - first - 1) + late + 3, _DECIMATION)
        burst = npusch.waveform(payload, grant, self.cell)[3 - skipped :: _DECIMATION]
        sent = np.zeros(count + slot_size, np.complex64)
        sent[start : start + len(burst)] = burst
        sent = Oscillator(RATE, rng.uniform(-scene.cfo_hz, scene.cfo_hz))(sent[:count])
        samples = self.noise(count)
        for row, path in zip(samples, self._paths, strict=True):
            taps = path.taps(first + np.arange(0, count + _TAP_SPACING, _TAP_SPACING))
            row += fading_filter(taps, _TAP_SPACING, 0, np.pad(sent, (taps.shape[1] - 1, 0)))
        return samples, first, grant, due


_Process = Callable[[Samples, int, Grant, int], bytes | None]


def _streaming(link: Link) -> _Process:
    """`receive` on a recording of the block's transmissions so far."""
    heard, shape = [link.noise(_LEAD_MS * _MS)], link.shape
    names = "rnti", "tones", "subcarrier", "mcs", "resource_units", "repetitions"
    flags = {name: getattr(shape, name) for name in names} | {"spacing": shape.spacing_hz}

    def receive(samples: Samples, *_: object) -> bytes | None:
        heard.append(samples)
        receiver = lte.Receiver(RATE, cell_id=link.cell.cell_id, antennas=_ANTENNAS, **flags)
        records = receiver.feed(np.concatenate(heard, axis=1)) + receiver.finish()
        blocks = (each for each in records if isinstance(each, TransportBlock) and each.crc_ok)
        return next((each.payload for each in blocks), None)

    return receive


def _receive(drawn: tuple[Scene, int], receiver: Receiver) -> Counters:
    """What is sent depends on what was received, so the signal is made here."""
    scene, seed = drawn
    sent = blocks = delivered = false = 0
    for run in np.random.SeedSequence(seed).spawn(scene.runs):
        rng = np.random.default_rng(run)
        link, end = Link(scene, rng), sent + scene.transmissions
        while sent < end:
            # No MAC PDU is all zeros.
            payload = bytes([rng.integers(1, 256)]) + rng.bytes(link.shape.tbs // 8 - 1)
            granted = receiver.given == "grant"
            receive = (
                GrantedProcess(link.cell, scene.cfo_hz).receive if granted else _streaming(link)
            )
            blocks += 1
            for transmission in range(_TRANSMISSIONS):
                sent += 1
                if (got := receive(*link.send(payload, transmission % 2))) is not None:
                    delivered, false = delivered + (got == payload), false + (got != payload)
                    break
    return {
        "throughput": (delivered, sent),
        "block_loss": (blocks - delivered, blocks),
        "false_blocks": (false, blocks),
    }


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=lambda scene, seed: (scene, seed),
    receive=_receive,
    metrics={
        "throughput": Metric("Blocks delivered for each transmission", "successes"),
        "block_loss": Metric("Blocks lost after four transmissions"),
        "false_blocks": Metric("Blocks delivered wrongly"),
    },
)
