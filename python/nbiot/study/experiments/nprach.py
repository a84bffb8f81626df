# SPDX-License-Identifier: GPL-3.0-or-later
"""TS 36.104, clause 8.5.3: one NPRACH occasion at two antennas."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import lte
from ..._kernels.lte import Residual
from ..._kernels.scene import fading_filter
from ...control_burst import ControlBurst
from ...errors import require_between, require_choice
from ...lte.nprach.occasion import preambles_in
from ...lte.scene.channel import Fading, Oscillator, white_noise
from ...lte.types import DECIMATION, RATE, Samples
from ...npusch.nprach import PREFIXES, SPACING_HZ, Preamble
from ..experiment import Counters, Experiment, Metric

# Table 8.5.3.2.1-1: the repetitions, the channel, and the SNR in dB for 99 % of either format.
_LEVELS = {(8, "AWGN"): -2.1, (8, "EPA"): 6.1, (32, "AWGN"): -6.8, (32, "EPA"): 0.5}
ROWS = {
    f"format {each} x {repetitions} {channel}": (
        Preamble(each, repetitions=repetitions),
        channel,
        db,
    )
    for each in (0, 1)
    for (repetitions, channel), db in _LEVELS.items()
}
_ANTENNAS, _DOPPLER_HZ, _FADING_CFO_HZ, _TIMING_S = 2, 1.0, 200.0, 3.646e-6
# A tenth of what the clause allows.
_FALSE_RATE = 1e-4
# In samples: the noise on either side, and the time in which the fading moves by 3 %.
_MARGIN, _TAP_SPACING = 2400, 2400


@dataclass(frozen=True)
class Scene:
    """A row of the clause. Each trial draws the fading, and a delay of ¼ to ¾ of the prefix."""

    name: str = "format 0 x 8 AWGN"
    """The format, the repetitions and the channel."""
    offset_db: float = 0.0
    """The SNR over the row's own. Where 1 % are missed, it is minus the margin."""
    empty_occasions: int = 0
    """If set, a trial is so many occasions of noise alone."""

    def __post_init__(self) -> None:
        require_choice("name", self.name, ROWS)
        require_between("offset_db", self.offset_db, -100, 100)
        require_choice("empty_occasions", self.empty_occasions, range(101))


@dataclass(frozen=True)
class Receiver:
    given: str = "resource"
    """The "resource" and the cell id; or only the carrier's "place", as ``receive`` would be."""

    def __post_init__(self) -> None:
        require_choice("given", self.given, ("resource", "place"))


class _Occasion(NamedTuple):
    """Its samples at 480 ksps, and when the first path of its preamble arrives, if one was sent."""

    samples: Samples
    preamble: Preamble
    start: float | None


def _draw(scene: Scene, seed: int) -> list[_Occasion]:
    rng = np.random.default_rng(seed)
    return [_occasion(scene, rng) for _ in range(scene.empty_occasions or 1)]


def _occasion(scene: Scene, rng: np.random.Generator) -> _Occasion:
    preamble, channel, snr_db = ROWS[scene.name]
    count = preamble.length // DECIMATION + 2 * _MARGIN
    power = RATE / SPACING_HZ * 10 ** (-(snr_db + scene.offset_db) / 10)
    samples = white_noise(rng, _ANTENNAS * count, power).reshape(_ANTENNAS, count)
    if scene.empty_occasions:
        return _Occasion(samples, preamble, None)
    prefix = PREFIXES[preamble.format]
    start = DECIMATION * _MARGIN + int(rng.integers(prefix // 4, 3 * prefix // 4 + 1))
    sent = np.pad(preamble.waveform(), (start, DECIMATION * (_MARGIN + 1)))[::DECIMATION]
    for row in samples:
        if channel == "AWGN":
            row += np.complex64(np.exp(2j * np.pi * rng.random())) * sent[:count]
            continue
        instants = np.arange(0, count + _TAP_SPACING, _TAP_SPACING)
        taps = Fading(RATE, channel, _DOPPLER_HZ, rng).taps(instants)
        # `Fading` delays its first path by a sample.
        early = np.pad(sent[1 : count + 1], (taps.shape[1] - 1, 0))
        row += Oscillator(RATE, _FADING_CFO_HZ)(fading_filter(taps, _TAP_SPACING, 0, early))
    return _Occasion(samples, preamble, start / DECIMATION)


def _found(occasion: _Occasion, given: str) -> list[tuple[int, int | None, float]]:
    """Each preamble's format, first subcarrier and start."""
    if given == "resource":
        residual = Residual(_ANTENNAS, 0)
        residual.append(occasion.samples, np.eye(_ANTENNAS, dtype=np.complex64), None)
        estimates = preambles_in(residual, _MARGIN, occasion.preamble, _FALSE_RATE)
        return [(each.format, int(each.subcarriers[0]), each.start) for each in estimates]
    receiver = lte.Receiver(RATE, offset=0.0, antennas=_ANTENNAS, control=True)
    return [
        (each.details["format"], each.subcarrier, each.sample)
        for each in receiver.feed(occasion.samples) + receiver.finish()
        if isinstance(each, ControlBurst) and each.type == "preamble"
    ]


def _receive(occasions: list[_Occasion], receiver: Receiver) -> Counters:
    occasion = occasions[0]
    if occasion.start is None:
        alarms = sum(bool(_found(each, receiver.given)) for each in occasions)
        return {"false_alarms": (alarms, len(occasions))}
    found, sent = _found(occasion, receiver.given), occasion.preamble
    wrong = any(each[:2] != (sent.format, sent.subcarrier) for each in found)
    late = any(abs(each[2] - occasion.start) > _TIMING_S * RATE for each in found)
    return {
        "misses": (not found or wrong or late, 1),
        "wrong_preambles": (wrong, 1),
        "timing_errors": (late and not wrong, 1),
    }


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=_draw,
    receive=_receive,
    arrays=lambda occasions: {"samples": np.stack([each.samples for each in occasions])},
    metrics={
        "misses": Metric("Preambles missed"),
        "wrong_preambles": Metric("Occasions with a wrong preamble"),
        "timing_errors": Metric("Preambles more than 3.646 µs off"),
        "false_alarms": Metric("Occasions of noise that gave a preamble"),
    },
)
