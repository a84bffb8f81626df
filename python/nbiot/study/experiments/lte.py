# SPDX-License-Identifier: GPL-3.0-or-later
"""Standard NPUSCH bursts in an LTE uplink, through the receiver that ``receive`` runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import lte
from ...errors import InputError, require_between, require_choice
from ...lte import scene as simulation
from ...lte.scene.genie import genie_payload
from ...lte.scene.lte_tables import PUSCH_WIDTHS
from ...transport_block import TransportBlock
from ..experiment import Counters, Experiment, Metric
from ..reference_load import cpu_ratio

_GRANT_FIELDS = ("mcs", "resource_units", "repetitions", "rv", "frame", "slot")
_STEADY = {"users": 3, "delay_us": 0.0, "cfo_hz": 0.0, "noise_db": -inf}
_FOUND_UNAIDED_HZ = 2000.0


@dataclass(frozen=True)
class Scene:
    """The fields of `lte.scene.Scene`. Each trial draws the cell, RNTI, tones' place and timing."""

    name: str = ""
    """Only a label, for a plot's panels."""
    tones: int = 6
    spacing: int = 15000
    subcarrier: int | None = None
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
    lte_users: int | None = None
    lte_delay_us: float | None = None
    lte_cfo_hz: float | None = None
    lte_noise_db: float | None = None
    lte_traffic: str | None = None
    lte_load: float | None = None
    reserve_prb: bool = True
    group_hopping: bool = False
    blocks: int = 1
    transmissions: int = 1
    payload_bytes: int | None = None
    devices: int = 1
    other_tones: int | None = None
    other_spacing: int | None = None
    other_resource_units: int | None = None
    other_level_db: float = simulation.Others.level_db
    other_spread_db: float = simulation.Others.spread_db
    other_known: bool = True
    antennas: int = 1
    overlap: bool = False
    lte_modulation: str = "mixed"
    """Or several, with spaces between, from which each scheduled grant draws."""
    lte_min_width: int = PUSCH_WIDTHS[0]
    lte_max_width: int = PUSCH_WIDTHS[-1]
    garbled: bool = False
    """Every other half millisecond is scrambled for another RNTI, so no burst is a codeword."""

    def __post_init__(self) -> None:
        require_between("cfo_hz", self.cfo_hz, 0, 50_000)
        require_choice("spacing", self.spacing, (15000, 3750))
        require_choice("blocks", self.blocks, range(10_001))
        # A sweep's folder records the values that were used.
        if self.lte_traffic is None:
            object.__setattr__(self, "lte_traffic", "scheduled" if self.overlap else "steady")
        for name, steady in _STEADY.items():
            if getattr(self, f"lte_{name}") is None:
                own = steady if self.lte_traffic == "steady" else getattr(simulation.Traffic, name)
                object.__setattr__(self, f"lte_{name}", own)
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
        for key in ("name", "lte_min_width", "lte_max_width", "garbled"):
            del settings[key]
        others = {
            key.removeprefix("other_"): settings.pop(key)
            for key in list(settings)
            if key.startswith("other_")
        }
        return simulation.Scene(
            **settings | self._phones(), others=simulation.Others(**others), seed=seed
        )

    def _phones(self) -> dict[str, Any]:
        """The simulator's fields for a choice of widths or of several modulations."""
        modulations = tuple(self.lte_modulation.split())
        widths = tuple(w for w in PUSCH_WIDTHS if self.lte_min_width <= w <= self.lte_max_width)
        if len(modulations) == 1 and widths == PUSCH_WIDTHS:
            return {}
        if self.lte_traffic != "scheduled":
            raise InputError('a choice of widths or modulations needs lte_traffic = "scheduled"')
        # PUCCH takes the two edge PRBs.
        if not widths or widths[0] > self.lte_prbs - 2:
            raise InputError(
                f"no PUSCH of {self.lte_min_width} to {self.lte_max_width} PRBs fits in a carrier "
                f"of {self.lte_prbs}; change lte_min_width or lte_max_width"
            )
        traffic = simulation.Traffic(widths=widths, doppler_hz=self.doppler_hz)
        if modulations != ("mixed",):
            traffic = replace(traffic, modulations=modulations)
        return {"lte_traffic": traffic, "lte_modulation": "mixed"}


@dataclass(frozen=True)
class Receiver:
    given: str = "cell"
    """What it is told: "nothing"; the "carrier" with its cell and RNTIs; for "cell" the PRB too;
    then the "grant" too; or as a "genie" everything."""
    cancel: bool = True
    timed: bool = False
    genie_subtraction: bool = False
    """A genie has removed what LTE's phones meant to send in the PRB, and left their faults."""

    def __post_init__(self) -> None:
        require_choice("given", self.given, ("nothing", "carrier", "cell", "grant", "genie"))


# A sweep runs the same trial at one SIR after another, so only the sum is made anew.
@lru_cache(maxsize=1)
def _without_lte(scene: simulation.Scene) -> tuple[NDArray[np.complex64], list[TransportBlock]]:
    chunks = list(scene.chunks())
    nothing = np.zeros((scene.antennas, 0) if scene.antennas > 1 else 0, np.complex64)
    samples = np.concatenate([nothing, *(part for part, _ in chunks)], axis=-1)
    return samples, [block for _, blocks in chunks for block in blocks]


@lru_cache(maxsize=2)
def _lte_alone(scene: simulation.Scene, count: int, genie: bool) -> NDArray[np.complex64]:
    return scene._lte_alone(count, genie)


class Trial:
    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene = scene.drawn(seed)
        self._largest_cfo_hz = scene.cfo_hz
        self._no_lte = replace(self._scene, sir_db=inf)
        self._clear, self._sent = _without_lte(self._no_lte)
        if scene.garbled:
            other, _ = _without_lte(replace(self._no_lte, rnti=self._scene.rnti ^ 0x5555))
            slots = np.arange(other.shape[-1]) * 2000 // round(self._scene.sample_rate)
            self._clear = np.where(slots % 2, self._clear, other)
        self._samples = self._with_lte(genie=False)

    def receive(self, receiver: Receiver) -> Counters:
        if receiver.given in ("grant", "genie") and len(self._sent) != 1:
            raise InputError(f'given = "{receiver.given}" needs scenes with blocks = 1, sent once')
        counters = self.score(self._records(receiver))
        if receiver.timed:
            counters["cpu_ratio"] = cpu_ratio(lambda: self._records(receiver)), 1
        return counters

    def score(self, records: Sequence[TransportBlock]) -> Counters:
        scene = self._scene
        sent = Counter(block.payload for block in self._sent)
        wanted = Counter(
            block.payload
            for block in self._sent
            if scene.others.known or block.details["rnti"] == scene.rnti
            if block.details.get("transmission", 1) == 1
        )
        delivered = Counter(record.payload for record in records if record.crc_ok)
        failed = [record for record in records if not record.crc_ok]
        devices = {(scene.cell_id, block.details["rnti"]) for block in self._sent}
        named = {
            (record.details.get("cell_id", scene.cell_id), record.details["rnti"])
            for record in records
            if record.crc_ok
        }
        return {
            "block_loss": ((wanted - delivered).total(), wanted.total()),
            "false_blocks": (bool(delivered.keys() - sent.keys()), 1),
            "duplicate_blocks": (any(delivered[key] > count for key, count in sent.items()), 1),
            "false_records": (sum(not any(_meet(f, s) for s in self._sent) for f in failed), 1),
            "devices_missed": (len(devices - named), len(devices)),
            "devices_invented": (len(named - devices), 1),
            "signal_seconds": (self._samples.shape[-1] / scene.sample_rate, 1),
        }

    def arrays(self) -> dict[str, NDArray[Any]]:
        """With the truth of the first burst."""
        truth = self._scene.settings()
        for first in self._sent[:1]:
            payload = np.frombuffer(first.payload, np.uint8)
            truth = first.details | truth | {"sample": first.sample, "payload": payload}
        return {"samples": self._samples} | {key: np.asarray(value) for key, value in truth.items()}

    def _with_lte(self, genie: bool) -> NDArray[np.complex64]:
        if not (amplitude := self._scene._lte_amplitude):
            return self._clear
        return self._clear + amplitude * _lte_alone(self._no_lte, self._clear.shape[-1], genie)

    def _records(self, receiver: Receiver) -> list[TransportBlock]:
        samples = self._with_lte(genie=True) if receiver.genie_subtraction else self._samples
        if receiver.given == "genie":
            payload = genie_payload(samples, self._scene, self._sent[0])
            return [] if payload is None else [replace(self._sent[0], payload=payload)]
        search = lte.Receiver(self._scene.sample_rate, **self._settings(receiver))
        records = [*search.feed(samples), *search.finish()]
        return [each for each in records if isinstance(each, TransportBlock)]

    def _settings(self, receiver: Receiver) -> dict[str, Any]:
        if receiver.given == "nothing":
            return {"cancel": receiver.cancel, "antennas": self._scene.antennas}
        told = self._scene.settings()
        settings = {key: told[key] for key in ("cell_id", "group_hopping", "rnti", "lte_prbs")}
        settings |= {"cancel": receiver.cancel, "antennas": self._scene.antennas}
        if receiver.given != "carrier":
            settings["prb"] = told["prb"]
        if self._largest_cfo_hz > _FOUND_UNAIDED_HZ:
            settings["max_cfo"] = self._largest_cfo_hz
        if receiver.given == "grant":
            (sent,) = self._sent
            settings |= {
                "spacing": self._scene.spacing,
                "tones": sent.tones,
                "subcarrier": sent.subcarrier,
            }
            settings |= {name: sent.details[name] for name in _GRANT_FIELDS}
        return settings


def _meet(one: TransportBlock, other: TransportBlock) -> bool:
    """Whether two bursts share some time and some frequency."""
    apart_hz = abs(one.details["centre_hz"] - other.details["centre_hz"])
    return (
        2 * apart_hz < one.details["bandwidth_hz"] + other.details["bandwidth_hz"]
        and -one.length < one.sample - other.sample < other.length
    )


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=Trial,
    receive=Trial.receive,
    arrays=Trial.arrays,
    metrics={
        "block_loss": Metric("Blocks lost"),
        "false_blocks": Metric("Trials with a false block"),
        "duplicate_blocks": Metric("Trials with a block twice"),
        "false_records": Metric("Failed records where no burst was, in a trial", "mean"),
        "signal_seconds": Metric("Seconds of signal in a trial", "mean"),
        "devices_missed": Metric("Devices that were not named"),
        "devices_invented": Metric("Devices named that were not there, in a trial", "mean"),
        "cpu_ratio": Metric("Processor time over the reference's", "mean"),
    },
)
