# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``zp`` receiver against the air: its pace on a file, and its delay on a paced stream."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray
from scipy import fft

from ..blocks._block_sink import BlockSink
from ..blocks._chunk_source import ChunkSource
from ..blocks._flowgraph import run
from ..blocks.zp_receiver import zp_receiver
from ..transport_block import TransportBlock
from ..zp.link import Scene
from .measurement import Measurement
from .pace import Loop, pace

_SCENE = Scene(tones=6, snr_db=23, sir_db=20, blocks=100)
_HARD_SCENE = replace(_SCENE, snr_db=13, sir_db=-15)
_LOOPS_IN_FILE = 3
_CHUNK_SAMPLES = 9000
_BUFFER_SAMPLES = 1 << 19


def against_the_air(repeats: int) -> list[Measurement]:
    samples = _samples_of(_SCENE)
    loop = Loop(samples, _SCENE.blocks, _LOOPS_IN_FILE)
    flags = ["--waveform=zp", f"--rate={_SCENE.sample_rate}"]
    drifting = Loop(_with_fast_clock(samples), _SCENE.blocks, _LOOPS_IN_FILE)
    hard = Loop(_with_fast_clock(_samples_of(_HARD_SCENE)), _SCENE.blocks, _LOOPS_IN_FILE)
    rows = [
        pace("zp, receive on a file, SIR 20 dB", loop, flags, 4, repeats),
        pace(
            "zp, joint on every block, 6 tones", loop, [*flags, "--equalizer=joint"], 0.5, repeats
        ),
        pace("zp, with the sample clock 5 ppm fast", drifting, flags, None, repeats),
        pace("zp, 5 ppm fast, at SNR 13 dB and SIR -15 dB", hard, flags, None, repeats),
    ]
    delays = [_median_delay_ms(samples) for _ in range(repeats)]
    return [*rows, Measurement("zp, from a burst's end to its block", "-", delays, "ms")]


def _samples_of(scene: Scene) -> NDArray[np.complex64]:
    return np.concatenate([chunk for chunk, _ in scene.chunks()])


def _with_fast_clock(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """By the DFT, since LTE fills the whole band and any filter would cost it the edges."""
    bins = fft.fft(samples)
    return fft.ifft(np.insert(bins, len(bins) // 2, np.zeros(round(5e-6 * len(bins)))))


def _median_delay_ms(samples: NDArray[np.complex64]) -> float:
    """The samples arrive a millisecond at a time, at the air's pace."""
    rate = _SCENE.sample_rate
    delays: list[float] = []
    started = 0.0

    def chunks() -> Iterator[tuple[NDArray[np.complex64], list[TransportBlock]]]:
        nonlocal started
        started = time.perf_counter()
        for first in range(0, len(samples), _CHUNK_SAMPLES):
            time.sleep(max(started + (first + _CHUNK_SAMPLES) / rate - time.perf_counter(), 0))
            yield samples[first : first + _CHUNK_SAMPLES], []

    def arrived(block: TransportBlock) -> None:
        delays.append(time.perf_counter() - started - (block.sample + block.length) / rate)

    graph, source, receiver = gr.top_block(), ChunkSource(chunks()), zp_receiver()
    # A block that produced nothing waits for the next to leave `work`; a paced source must not.
    spacer = blocks.copy(gr.sizeof_gr_complex)
    for block in (source, spacer):
        block.set_min_output_buffer(0, _BUFFER_SAMPLES)
    graph.connect(source, spacer, receiver)
    graph.msg_connect(receiver, "pdus", BlockSink(arrived), "pdus")
    run(graph)
    return 1e3 * statistics.median(delays)
