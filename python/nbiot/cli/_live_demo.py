# SPDX-License-Identifier: GPL-3.0-or-later
"""``demo --gui --waveform lte``: a scene with controls, through the receiver with its displays."""

import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..lte.scene import Scene
from ..lte.scene.live import LiveScene
from ..scoring import readable
from ._link import Link
from ._lte_window import Window
from ._scene_options import describe
from .output import Output
from .receive.interrupts import Interrupts


def watch(scene: Scene, endless: bool, output: Output) -> int:
    live = LiveScene(replace(scene, blocks=sys.maxsize) if endless else scene)
    link = Link(scene, displays=True, prompt=True)
    output.say(f"{describe(scene)}.")
    output.text()
    with Interrupts() as interrupts:
        window = Window("a simulated uplink", link.receiver, interrupts)
        window.add_switch("LTE on the PRB", live.overlap, partial(setattr, live, "overlap"))
        window.add_sir(live.sir_db, partial(setattr, live, "sir_db"))
        window.add_pace(scene.sample_rate, link.antennas, "1/3")
        graph = link.graph(live.chunks(), lambda block: output.record(block.record()), window.pace)
        delivered = "Delivered {blocks_ok} of the last {blocks_sent} blocks".format_map
        with suppress(KeyboardInterrupt):
            window.run(graph, live.end, lambda: delivered(link.errors.recent()))
        summary = link.summary()
        output.table(["", "gr-nbiot"], readable(summary).items())
        output.record({"type": "summary", **summary})
        window.stay_open()
    if interrupts.came:
        raise KeyboardInterrupt
    return 0
