# SPDX-License-Identifier: GPL-3.0-or-later
"""A long live stream with overflows and runs of NaN must deliver every untouched block once."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..blocks._base import SourceBlock
from ..blocks._block_sink import BlockSink
from ..blocks._flowgraph import run
from ..blocks.radio_gaps import radio_gaps
from ..transport_block import TransportBlock
from .looped_scene import WAVEFORMS, LoopedScene
from .measurement import Measurement

_LONGEST_FAULT_SECONDS = 0.05
_BUFFER_SAMPLES = 1 << 19


@dataclass(frozen=True)
class _Fault:
    start: int
    end: int
    is_gap: bool


@dataclass(frozen=True)
class Outcome:
    """`lost` lists the first samples of untouched blocks that never came."""

    untouched: int
    lost: list[int]
    repeated: int
    false: int


def ten_minutes(repeats: int) -> list[Measurement]:
    """Seeded, so it runs once whatever the repeats."""
    rows = []
    for waveform in WAVEFORMS:
        found = soak(waveform, seconds=600, faults_of_each_kind=100)
        wrong = len(found.lost) + found.repeated + found.false
        note = (
            f"{len(found.lost)} lost of {found.untouched} untouched, "
            f"{found.repeated} repeated, {found.false} false"
        )
        what = f"{waveform}, 10 minutes with 100 gaps and 100 runs of NaN"
        rows.append(Measurement(what, "the blocks sent", [wrong], "blocks wrong", 0, True, note))
    return rows


def soak(waveform: str, seconds: float, faults_of_each_kind: int, seed: int = 0) -> Outcome:
    scene = LoopedScene(waveform)
    loops = max(1, round(seconds * scene.sample_rate / len(scene.samples)))
    length = loops * len(scene.samples)
    faults = _draw_faults(length, 2 * faults_of_each_kind, scene.sample_rate, seed)
    sent_with = {block.payload: block for block in scene.blocks}
    deliveries: Counter[int | None] = Counter()

    def count(block: TransportBlock) -> None:
        if block.crc_ok:
            place = block.sample + gaps.health.missing_before(block.sample + block.length // 2)
            deliveries[_start_of(sent_with.get(block.payload), place, len(scene.samples))] += 1

    source = _FaultyRadio(scene, length, faults)
    gaps = radio_gaps(scene.sample_rate, max_delay=0, warn=lambda _: None)
    receiver = _receiver(scene)
    graph = gr.top_block()
    for block in (source, gaps):
        block.set_min_output_buffer(0, _BUFFER_SAMPLES)
    graph.connect(source, gaps, receiver)
    graph.msg_connect(receiver, "pdus", BlockSink(count), "pdus")
    run(graph)

    spans = np.array([(block.sample, block.sample + block.length) for block in scene.blocks])
    spans = (spans + len(scene.samples) * np.arange(loops)[:, None, None]).reshape(-1, 2)
    for fault in faults:
        spans = spans[(spans[:, 1] <= fault.start) | (spans[:, 0] >= fault.end)]
    false = deliveries.pop(None, 0)
    lost = [start for start in spans[:, 0].tolist() if start not in deliveries]
    return Outcome(len(spans), lost, deliveries.total() - len(deliveries), false)


def _receiver(scene: LoopedScene) -> Any:
    settings = dict(scene.settings)
    name = f"{settings.pop('waveform')}_receiver"
    del settings["format_version"]
    if name == "lte_receiver":
        settings |= {"sample_rate": scene.sample_rate, "prb": None}
    return getattr(import_module(f"..blocks.{name}", __package__), name)(**settings)


def _start_of(sent: TransportBlock | None, place: int, period: int) -> int | None:
    """Where the copy of this block nearest to `place` starts; None if there is none."""
    if sent is None:
        return None
    start = sent.sample + period * round((place - sent.sample) / period)
    return start if abs(start - place) < sent.length / 2 else None


def _draw_faults(length: int, count: int, sample_rate: float, seed: int) -> list[_Fault]:
    """One in each equal share of the stream, from one sample to 50 ms long on a log scale."""
    rng = np.random.default_rng(seed)
    share = length // count
    sizes = min(_LONGEST_FAULT_SECONDS * sample_rate, share / 2) ** rng.random(count)
    starts = share * np.arange(count) + rng.integers(1, share - sizes.astype(int))
    kinds = rng.permutation(count) % 2 == 0
    return [
        _Fault(int(s), int(s + size), bool(k))
        for s, size, k in zip(starts, sizes, kinds, strict=True)
    ]


class _FaultyRadio(SourceBlock):
    """Stamps the time as gr-uhd does: on the first sample, and after each overflow."""

    def __init__(self, scene: LoopedScene, length: int, faults: list[_Fault]) -> None:
        super().__init__("faulty_radio", [np.complex64])
        self._rate = scene.sample_rate
        self._steps = self._play(scene, [*faults, _Fault(length, length, False)])

    def generate(self) -> None:
        next(self._steps)

    def _play(self, scene: LoopedScene, faults: list[_Fault]) -> Iterator[None]:
        position = 0
        self._stamp(position)
        for fault in faults:
            for chunk in scene.between(position, fault.start):
                self.emit(chunk)
                yield
            position = fault.end
            if fault.is_gap:
                self._stamp(position)
            else:
                self.emit(np.full(fault.end - fault.start, np.nan, np.complex64))
        self.end()
        yield

    def _stamp(self, position: int) -> None:
        seconds, rest = divmod(position, self._rate)
        time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(rest / self._rate))
        self.emit(np.empty(0, np.complex64), tags=[(0, pmt.intern("rx_time"), time)])
