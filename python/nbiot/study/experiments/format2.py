# SPDX-License-Identifier: GPL-3.0-or-later
"""TS 36.104, clause 8.5.2: NPUSCH format 2 at two antennas, in EPA at 5 Hz."""

from dataclasses import dataclass

import numpy as np

from ... import lte, npusch
from ..._kernels.scene import fading_filter
from ...control_burst import ControlBurst
from ...errors import require_between, require_choice
from ...lte.format2.granted import receive_granted
from ...lte.scene.channel import Fading, Oscillator, white_noise
from ...lte.types import RATE, Samples
from ...npusch import format2
from ..experiment import Counters, Experiment, Metric

# For each spacing and count of repetitions, the SNR in dB at which 1 % of ACKs may be missed.
_LEVELS = {3750: {1: 7.0, 16: -5.3, 64: -10.9}, 15000: {1: 6.3, 16: -3.9, 64: -9.5}}
ROWS = {
    f"{spacing_hz / 1000:g} kHz x {repetitions}": (spacing_hz, repetitions, snr_db)
    for spacing_hz, levels in _LEVELS.items()
    for repetitions, snr_db in levels.items()
}
_ANTENNAS, _DOPPLER_HZ = 2, 5.0
_DECIMATION = npusch.SAMPLE_RATE // RATE
_MS = RATE // 1000
# In samples. The channel moves by 4 % of its size in this time, and is interpolated between.
_TAP_SPACING = 2 * _MS


@dataclass(frozen=True)
class Scene:
    """A row of the clause. A trial is one occasion, and draws the cell, grant and fading."""

    name: str = "15 kHz x 1"
    """The spacing and the repetitions."""
    offset_db: float = 0.0
    """The SNR over the row's own. Where 1 % of ACKs are missed, it is minus the margin."""
    sent: bool = True
    """False leaves noise alone."""
    timing_us: float = 2.6
    cfo_hz: float = 200.0
    """Each trial draws its timing and frequency errors within plus or minus these."""

    def __post_init__(self) -> None:
        require_choice("name", self.name, ROWS)
        require_between("offset_db", self.offset_db, -100, 100)
        require_between("timing_us", self.timing_us, 0, 100)
        require_between("cfo_hz", self.cfo_hz, 0, 1000)


@dataclass(frozen=True)
class Receiver:
    given: str = "grant"
    """The "grant" and its subframe; or only the "flags" for the cell id and the RNTI."""

    def __post_init__(self) -> None:
        require_choice("given", self.given, ("grant", "flags"))


class Occasion:
    """An ACK at 480 ksps, with a millisecond of noise on each side."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene, self._rng = scene, (rng := np.random.default_rng(seed))
        spacing_hz, repetitions, snr_db = ROWS[scene.name]
        self._cell_id = int(rng.integers(504))
        self._grant = format2.AckGrant(
            rnti=int(rng.integers(1, 65536)),
            spacing_hz=spacing_hz,
            subcarrier=int(rng.choice(format2.SUBCARRIERS[spacing_hz])),
            repetitions=repetitions,
            frame=int(rng.integers(1024)),
            slot=int(2 * rng.integers(10) if spacing_hz == 15000 else rng.integers(5)),
        )
        self._noise_power = RATE / spacing_hz * 10 ** (-(snr_db + scene.offset_db) / 10)
        count = self._grant.samples // _DECIMATION + 2 * _MS
        self.samples = self._noise(count)
        if not scene.sent:
            return
        # Every fourth sample of the waveform. `Fading` delays its first path by one of them.
        late = round(rng.uniform(-scene.timing_us, scene.timing_us) * 1e-6 * npusch.SAMPLE_RATE)
        start, skipped = divmod(_DECIMATION * (_MS - 1) + late + 3, _DECIMATION)
        burst = format2.waveform(True, self._grant, self._cell_id)[3 - skipped :: _DECIMATION]
        sent = np.pad(burst, (start, count - start - len(burst)))
        sent = Oscillator(RATE, rng.uniform(-scene.cfo_hz, scene.cfo_hz))(sent)
        for row in self.samples:
            path = Fading(RATE, "EPA", _DOPPLER_HZ, rng)
            taps = path.taps(np.arange(0, count + _TAP_SPACING, _TAP_SPACING))
            row += fading_filter(taps, _TAP_SPACING, 0, np.pad(sent, (taps.shape[1] - 1, 0)))

    def receive(self, receiver: Receiver) -> Counters:
        ack = self._granted() if receiver.given == "grant" else self._searched()
        return {"missed_acks": (not ack, 1)} if self._scene.sent else {"false_acks": (ack, 1)}

    def _noise(self, count: int) -> Samples:
        return white_noise(self._rng, _ANTENNAS * count, self._noise_power).reshape(_ANTENNAS, -1)

    def _granted(self) -> bool:
        errors = self._scene.timing_us * 1e-6 * RATE, self._scene.cfo_hz
        return bool(receive_granted(self.samples, self._grant, self._cell_id, _MS, *errors))

    def _searched(self) -> bool:
        """`receive`, with as much noise before the burst as its longest run looks back."""
        receiver = lte.Receiver(
            RATE,
            cell_id=self._cell_id,
            rnti=self._grant.rnti,
            offset=0,
            antennas=_ANTENNAS,
            control=True,
        )
        lead = min(self.samples.shape[1] + 8 * _MS, 128 * _MS)
        records = receiver.feed(np.hstack([self._noise(lead), self.samples, self._noise(8 * _MS)]))
        acks = (each for each in records + receiver.finish() if isinstance(each, ControlBurst))
        return any(each.details.get("ack") for each in acks)


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=Occasion,
    receive=Occasion.receive,
    arrays=lambda occasion: {"samples": occasion.samples},
    metrics={
        "missed_acks": Metric("ACKs missed"),
        "false_acks": Metric("Empty occasions taken for an ACK"),
    },
)
