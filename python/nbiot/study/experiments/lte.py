# SPDX-License-Identifier: GPL-3.0-or-later
"""One standard NPUSCH burst in an LTE uplink, through the receiver that ``receive`` runs."""

from dataclasses import asdict, dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import lte
from ...errors import require_between, require_choice
from ...lte import scene as simulation
from ...lte.scene.genie import genie_payload
from ...lte.settings import DEFAULT_MAX_CFO_HZ
from ..experiment import Counters, Experiment, Metric

_GRANT_FIELDS = ("mcs", "resource_units", "repetitions", "rv", "frame", "slot")


@dataclass(frozen=True)
class Scene:
    """The fields of `lte.scene.Scene`. Each trial draws the cell, RNTI, tones' place and timing."""

    name: str = ""
    """Only a label, for a plot's panels."""
    tones: int = 6
    spacing: int = 15000
    mcs: int | None = None
    resource_units: int = 2
    repetitions: int = 1
    snr_db: float = 20.0
    sir_db: float = inf
    lte_prbs: int = 6
    fading: str = "none"
    doppler_hz: float = 5.0
    cfo_hz: float = 200.0
    """Each trial draws the device's frequency error within plus or minus this."""
    idle_ms: int = 6
    lte_users: int = 3
    lte_delay_us: float = 0.0
    lte_cfo_hz: float = 0.0
    lte_noise_db: float = -inf

    def __post_init__(self) -> None:
        require_between("cfo_hz", self.cfo_hz, 0, 50_000)
        require_choice("spacing", self.spacing, (15000, 3750))
        self.drawn(0)  # It checks the other fields.

    def drawn(self, seed: int) -> simulation.Scene:
        rng = np.random.default_rng(seed)
        settings = asdict(self) | {
            "cfo_hz": rng.uniform(-self.cfo_hz, self.cfo_hz),
            "delay": int(rng.integers(simulation.Carrier(self.lte_prbs).subframe_samples)),
            "cell_id": int(rng.integers(504)),
            "rnti": int(rng.integers(1, 65536)),
            "frame": int(rng.integers(1024)),
            "slot": int(2 * rng.integers(10) if self.spacing == 15000 else rng.integers(5)),
        }
        del settings["name"]
        return simulation.Scene(**settings, blocks=1, seed=seed)


@dataclass(frozen=True)
class Receiver:
    given: str = "cell"
    """What it is told: "cell" (with the RNTI and PRB), "grant" too, or as a "genie" everything."""
    cancel: bool = True

    def __post_init__(self) -> None:
        require_choice("given", self.given, ("cell", "grant", "genie"))


class Trial:
    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene = scene.drawn(seed)
        self._largest_cfo_hz = scene.cfo_hz
        chunks = list(self._scene.chunks())
        self._samples = np.concatenate([samples for samples, _ in chunks])
        (self._sent,) = (block for _, blocks in chunks for block in blocks)

    def receive(self, receiver: Receiver) -> Counters:
        if receiver.given == "genie":
            payloads = {genie_payload(self._samples, self._scene, self._sent)} - {None}
        else:
            search = lte.Receiver(self._scene.sample_rate, **self._settings(receiver))
            blocks = [*search.feed(self._samples), *search.finish()]
            payloads = {block.payload for block in blocks if block.crc_ok}
        return {
            "block_loss": (self._sent.payload not in payloads, 1),
            "false_blocks": (bool(payloads - {self._sent.payload}), 1),
        }

    def arrays(self) -> dict[str, NDArray[Any]]:
        payload = np.frombuffer(self._sent.payload, np.uint8)
        truth = self._scene.settings() | self._sent.details | {"sample": self._sent.sample}
        return {"samples": self._samples, "payload": payload} | {
            name: np.asarray(value) for name, value in truth.items()
        }

    def _settings(self, receiver: Receiver) -> dict[str, Any]:
        scene, sent = self._scene, self._sent
        settings = {
            "cell_id": scene.cell_id,
            "rnti": scene.rnti,
            "lte_prbs": scene.lte_prbs,
            "prb": sent.details["prb"],
            "max_cfo": max(self._largest_cfo_hz, DEFAULT_MAX_CFO_HZ),
            "cancel": receiver.cancel,
        }
        if receiver.given == "grant":
            settings |= {
                "spacing": scene.spacing,
                "tones": sent.tones,
                "subcarrier": sent.subcarrier,
            }
            settings |= {name: sent.details[name] for name in _GRANT_FIELDS}
        return settings


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=Trial,
    receive=Trial.receive,
    arrays=Trial.arrays,
    metrics={
        "block_loss": Metric("Blocks lost"),
        "false_blocks": Metric("Trials with a false block"),
    },
)
