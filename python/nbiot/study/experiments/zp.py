# SPDX-License-Identifier: GPL-3.0-or-later
"""The letter's bare problem. As there, receivers are given timing, channels and noise power."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf, sqrt
from time import thread_time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import npusch, recovery, zp
from ...errors import InputError, require_between, require_choice
from ...recovery import TONE_COUNTS, Detection, Observation
from .. import tables
from ..experiment import Counters, Experiment, Metric

GENIE = "genie"
CELL_ID = 0
LEVEL_LIMIT_DB = 100


@dataclass(frozen=True)
class Scene:
    """One frame: a channel and a support, held for some symbols or for one transport block."""

    tones: int = 6
    snr_db: float = 23.0
    sir_db: float = 20.0
    reserve_prb: bool = False
    symbols: int | None = None
    """Of uncoded QPSK; by default one."""
    resource_units: int | None = None
    """Sends a transport block of this length, at a code rate near 1/3, instead."""
    bins: int = 744
    padding: int = 144
    taps: int = 51

    def __post_init__(self) -> None:
        require_choice("tones", self.tones, (0, *TONE_COUNTS))
        require_between("snr_db", self.snr_db, -LEVEL_LIMIT_DB, LEVEL_LIMIT_DB)
        if self.sir_db != inf:
            require_between("sir_db", self.sir_db, -LEVEL_LIMIT_DB, LEVEL_LIMIT_DB)
        if self.symbols is not None:
            require_choice("symbols", self.symbols, range(1, 10_001))
            if self.resource_units is not None:
                raise InputError("resource_units sets the frame's length; remove symbols")
        _ = self.geometry, self.grant  # Each checks its own values.

    @cached_property
    def geometry(self) -> zp.Geometry:
        return zp.Geometry(self.bins - self.padding, self.padding, self.taps)

    @cached_property
    def grant(self) -> npusch.Grant | None:
        if self.resource_units is None:
            return None
        grant = npusch.Grant(tones=self.tones, resource_units=self.resource_units)
        return grant.at_rate_one_third()


@dataclass(frozen=True)
class Receiver:
    method: str = "ml"
    """A recovery method, or "genie", which is handed the true support."""
    options: dict[str, Any] = field(default_factory=dict)
    """The method's parameters."""
    known_tones: bool = False
    equalizer: str | None = None
    """Without one, no bits are counted."""
    lte_removed: bool = False
    """The ideal reference: it receives the same draw without LTE."""
    timed: bool = False

    def __post_init__(self) -> None:
        require_choice("method", self.method, [*recovery.METHODS, GENIE])
        if self.equalizer is not None:
            require_choice("equalizer", self.equalizer, zp.EQUALIZERS)
        if self.method == GENIE and (self.options or self.timed):
            raise InputError("the genie does no search; remove its options and timed")
        _ = self.search  # It checks the options.

    @cached_property
    def search(self) -> recovery.Method | None:
        if self.method == GENIE:
            return None
        return tables.build(type(recovery.create(self.method)), self.options)


class Trial:
    """A drawn frame, and the work on it that curves have in common."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self.scene = scene
        frame_seed, self._method_seed = np.random.SeedSequence(seed).spawn(2)
        rng = np.random.default_rng(frame_seed)
        symbols: int | NDArray[np.complex64] = scene.symbols or 1
        if scene.grant:
            self.payload = rng.bytes(scene.grant.tbs // 8)
            bits = npusch.encode(self.payload, scene.grant, CELL_ID)
            symbols = npusch.modulate(bits.reshape(-1, 2 * scene.tones))
        self.frame = zp.simulate(
            scene.geometry,
            tones=scene.tones,
            snr_db=scene.snr_db,
            sir_db=scene.sir_db,
            symbols=symbols,
            reserve_prb=scene.reserve_prb,
            seed=rng,
        )
        self._views: dict[bool, tuple[zp.Canceller, Observation]] = {}
        self._detections: dict[tuple[Any, ...], Detection] = {}

    def receive(self, receiver: Receiver) -> Counters:
        key = (receiver.search, receiver.known_tones, receiver.lte_removed)
        if key not in self._detections:
            self._detections[key] = self._detect(receiver)
        detection = self._detections[key]
        counters: Counters = {}
        if receiver.search:
            counters["recovery"] = (detection.support == self.frame.support, 1)
            counters["unconverged"] = (not detection.converged, 1)
        if receiver.equalizer and self.scene.tones:
            counters |= self._count_errors(self._soft_bits(receiver, receiver.equalizer, detection))
        if receiver.timed:
            # From the samples, canceller included. The run above has paid for any FFT plans.
            self._views.clear()
            start = thread_time()
            self._detect(receiver)
            counters["seconds"] = (thread_time() - start, 1)
        return counters

    def arrays(self) -> dict[str, NDArray[Any]]:
        support = self.frame.support
        truth = vars(self.frame) | {"support": np.r_[support.bins] if support else []}
        return {name: np.asarray(value) for name, value in truth.items()}

    def _view(self, lte_removed: bool) -> tuple[zp.Canceller, Observation]:
        if lte_removed not in self._views:
            frame = self.frame
            taps = frame.taps * (not lte_removed)
            canceller = zp.Canceller(self.scene.geometry, taps, frame.noise_power)
            samples = frame.interference_free if lte_removed else frame.samples
            self._views[lte_removed] = canceller, canceller.observe(samples)
        return self._views[lte_removed]

    def _detect(self, receiver: Receiver) -> Detection:
        if receiver.search is None:
            return Detection(self.frame.support, np.zeros(self.scene.bins))
        tones = self.scene.tones
        sizes = (tones,) if receiver.known_tones and tones else TONE_COUNTS
        _, observation = self._view(receiver.lte_removed)
        return receiver.search(observation, sizes, np.random.default_rng(self._method_seed))

    def _soft_bits(
        self, receiver: Receiver, equalizer: str, detection: Detection
    ) -> NDArray[np.float32]:
        """Read at the true bins, as from equation 23's vector. A tone that was missed gives 0."""
        sent, found = self.frame.support, detection.support
        assert sent
        shape = len(self.frame.symbols), self.scene.bins
        symbols, variances = np.zeros(shape, np.complex64), np.ones(shape, np.float32)
        if found:
            canceller, observation = self._view(receiver.lte_removed)
            empty = self.scene.geometry.near_subcarriers(found) if self.scene.reserve_prb else ()
            gain = sqrt(self.frame.tone_power)
            result = zp.equalize(equalizer, observation, found, gain, canceller, empty)
            symbols[:, found.bins], variances[:, found.bins] = result.symbols, result.variances
        return npusch.soft_bits(symbols[:, sent.bins], variances[:, sent.bins])

    def _count_errors(self, soft: NDArray[np.float32]) -> Counters:
        sent = npusch.soft_bits(self.frame.symbols)
        counters: Counters = {"raw_ber": (np.count_nonzero((soft < 0) != (sent < 0)), soft.size)}
        if grant := self.scene.grant:
            streams = npusch.combine(soft.reshape(1, -1), grant, CELL_ID)
            bits, crc_ok = npusch.turbo.decode(streams[None])
            payload = np.unpackbits(np.frombuffer(self.payload, np.uint8))
            errors = np.count_nonzero(bits[0, : grant.tbs] != payload)
            counters |= {"ber": (errors, grant.tbs), "block_loss": (errors > 0 or not crc_ok[0], 1)}
        return counters


EXPERIMENT = Experiment(
    scene=Scene,
    receiver=Receiver,
    draw=Trial,
    receive=Trial.receive,
    arrays=Trial.arrays,
    metrics={
        "recovery": Metric("Recovery probability", "successes"),
        "unconverged": Metric("Searches that did not converge"),
        "raw_ber": Metric("Uncoded BER"),
        "ber": Metric("Coded BER"),
        "block_loss": Metric("Blocks lost"),
        "seconds": Metric("Processor seconds", "mean"),
    },
)
