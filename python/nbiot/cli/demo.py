# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot demo: one scene through the receiver and, beside it, through a conventional one."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

from .. import recovery, zp
from ..errors import InputError
from ..scoring import readable
from ._link import run_link
from ._overlap import lte_on_the_prb
from ._scene_options import add_scene_arguments, describe, scene_from
from ._screen import require_display
from .output import Output

_READ_THE_BINS: dict[str, dict[str, Any]] = {
    "zp": {"cancel": False, "method": "energy", "equalizer": "none"},
    "lte": {"cancel": False},
}
# The other methods treat LTE as noise, and find nothing at the default SIR.
_LETTERS_SIR_DB = 20.0


def add_arguments(parser: ArgumentParser) -> None:
    add_scene_arguments(parser)
    receiver = parser.add_argument_group("zp receiver")
    receiver.add_argument(
        "--method",
        choices=recovery.METHODS,
        help="finds the support (default ml); with any other, --sir defaults to the letter's 20",
    )
    receiver.add_argument("--equalizer", choices=("auto", *zp.EQUALIZERS), help="default auto")
    parser.add_argument("--gui", action="store_true", help="open live displays and sliders")


def run(args: Namespace, output: Output) -> int:
    if args.sir_db is None and args.method not in (None, "ml"):
        args.sir_db = _LETTERS_SIR_DB
    scene = scene_from(args)
    options = {name: value for name in ("method", "equalizer") if (value := getattr(args, name))}
    if args.waveform != "zp" and options:
        raise InputError(f"--{next(iter(options))} is for --waveform zp; leave it out")
    if args.gui and args.waveform == "lte":
        require_display()
        from ._live_demo import watch

        return watch(scene, args.blocks is None, output)
    if args.gui:
        if args.json or args.blocks is not None:
            flag = "--json" if args.json else "--blocks"
            raise InputError(f"--gui runs until its window is closed; leave out {flag}")
        require_display()
        from ._live_window import open_window

        return open_window(scene, options)
    if args.waveform == "zp":
        options |= {"seed": scene.seed, "lte_bits": scene.sir_db < math.inf}
    elif scene.acks:
        options["control"] = True

    output.say(f"{describe(scene)}.")
    output.text()
    ours = run_link(scene, lambda block: output.record(block.record()), **options)
    plain = run_link(scene, **_READ_THE_BINS[args.waveform])
    left, right = readable(plain), readable(ours)
    overlap = getattr(scene, "overlap", False)
    header = ["", "conventional" if overlap else "reading the bins", "gr-nbiot"]
    output.table(header, ((row, left[row], right[row]) for row in left))
    if overlap:
        output.text(
            "\nThe conventional receiver has the same detector and decoder, and no canceller."
        )
    if "acks_sent" in ours:
        output.text(f"\nRead {ours['acks_ok']} of {ours['acks_sent']} acknowledgements.")
    if found := lte_on_the_prb(ours):
        output.text(f"{found}.")
    if ours.get("lte_bits"):
        before, after = ours["lte_ber_before"], ours["lte_ber_after"]
        output.text(f"\nLTE's own BER, over {ours['lte_bits']} bits:")
        output.text(f"{before:.2g} with NB-IoT, {after:.2g} with NB-IoT removed.")
    if ours["blocks_lost"] or plain["blocks_lost"]:
        output.text("\nA block that is never seen counts as lost, with half its bits wrong.")
    if ours.get("reason"):
        output.say(ours["reason"])
    output.record({"type": "summary", **ours, "reading_the_bins": plain})
    return 0
