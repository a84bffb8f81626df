# SPDX-License-Identifier: GPL-3.0-or-later
"""Short scenes, and a way to run `receive` without the cost of a new process."""

import io
import json
import signal
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np

from gnuradio.nbiot.cli.main import main
from gnuradio.nbiot.lte.scene import Scene as LteScene
from gnuradio.nbiot.zp.link import Scene as ZpScene

WAVEFORMS = ("zp", "lte")


@dataclass(frozen=True)
class Case:
    """`samples` lie within ±1, and the last burst ends on the last of them."""

    samples: np.ndarray
    rate: float
    sent: list
    settings: dict
    flags: list

    @property
    def payloads(self):
        return [block.payload.hex() for block in self.sent]


@cache
def case(waveform, blocks=3):
    if waveform == "zp":
        scene = ZpScene(snr_db=25, sir_db=0, reserve_prb=True, blocks=blocks, delay=777, seed=3)
        flags = ["--waveform", "zp"]
    else:
        scene = LteScene(snr_db=25, sir_db=-15, blocks=blocks, lte_prbs=6, cell_id=145, rnti=77)
        flags = ["--cell-id", 145, "--rnti", 77, "--lte-prbs", 6]
    chunks = list(scene.chunks())
    sent = [block for _, blocks in chunks for block in blocks]
    samples = np.concatenate([chunk for chunk, _ in chunks])[: sent[-1].sample + sent[-1].length]
    samples = (0.9 * samples / np.abs(samples).max()).astype(np.complex64)
    return Case(samples, scene.sample_rate, sent, scene.settings(), flags)


@dataclass(frozen=True)
class Received:
    status: int
    out: str
    err: str

    @property
    def summary(self):
        return json.loads(self.out.splitlines()[-1])

    @property
    def blocks(self):
        assert self.status == 0, self.err
        return [block for block in map(json.loads, self.out.splitlines()[:-1]) if block["crc_ok"]]

    @property
    def payloads(self):
        return [block["payload"] for block in self.blocks]


def receive(*arguments, as_json=True):
    out, err = io.StringIO(), io.StringIO()
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.dict("os.environ"),
    ):
        status = main(["receive", *map(str, arguments), *(["--json"] if as_json else [])])
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    return Received(status, out.getvalue(), err.getvalue())
