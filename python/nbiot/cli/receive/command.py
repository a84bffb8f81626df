# SPDX-License-Identifier: GPL-3.0-or-later
"""Connects source, receiver and results, and runs them to the end or to Ctrl-C."""

import threading
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from gnuradio import gr

from ... import _reasons as reasons
from ...blocks import _flowgraph
from ...blocks._sample_sink import SampleSink
from ...errors import InputError
from .._screen import require_display
from ..output import Output
from .advice import ExcerptKeeper, advise
from .arguments import settle_input_and_rntis
from .found_flags import found_flags
from .interrupts import Interrupts
from .options import receiver_options, recording_settings
from .progress import progress_bar
from .radio import is_radio
from .receiver import CHAINS, Chain
from .results import Results
from .source import Source, open_source

if TYPE_CHECKING:
    from .._lte_window import Window

_SECONDS_TO_DRAIN = 5.0


def run(args: Namespace, output: Output) -> None:
    settle_input_and_rntis(args)
    if args.gui:
        require_display()
    with Interrupts() as interrupts, ExitStack() as files:
        try:
            source, receiver, settings = _build(args, output)
            results = Results(args, output, source, receiver, settings, files)
            window = _window(args, source, receiver, interrupts) if args.gui else None
        except KeyboardInterrupt:
            nothing = dict.fromkeys(("samples", "bursts", "blocks_ok", "seconds"), 0)
            output.record({"type": "summary", **nothing, "interrupted": True})
            raise
        keeper = ExcerptKeeper(source.sample_rate, source.antennas, lambda: not results.blocks_ok)
        receiver.copy_input_to(keeper)
        started = time.perf_counter()
        # Neither is a fault, so the files are still finished.
        with (
            suppress(KeyboardInterrupt, BrokenPipeError),
            progress_bar(lambda: source.health.samples, source.samples, source.sample_rate),
        ):
            _stream(source, receiver, results, interrupts, window)
        seconds = time.perf_counter() - started
        results.draw()
        files.close()
        found = _findings(source, receiver, results, output)
        if "reason" in found:
            found |= _advice(args, source, found, keeper, interrupts)
        summary = {
            "type": "summary",
            "waveform": settings["waveform"],
            **found,
            "seconds": round(seconds, 4),
            "interrupted": interrupts.came or bool(window and window.cut_short),
        }
        output.record(summary)
        results.table.totals(summary)
        if window:
            window.stay_open()
    if interrupts.came:
        raise KeyboardInterrupt
    # Only now, so that what came before it is decoded and the files are whole.
    if failure := source.failure():
        raise TimeoutError(0, failure)


def _build(args: Namespace, output: Output) -> tuple[Source, Chain, dict[str, Any]]:
    if is_radio(args):
        # Finding a radio takes seconds, so a missing flag is named first.
        receiver_options(args, {}, output.warn)
    source = open_source(args, output.warn)
    noted: list[str] = []
    waveform, options = receiver_options(args, source.settings, noted.append)
    if waveform == "lte":
        options["antennas"] = source.antennas
        # `Results` decides which outputs show them.
        options["control"] = True
        # Nobody waits for a file's records one by one, so they keep their order.
        options["prompt"] = not source.files
        options["shed"] = is_radio(args)
        options["displays"] = args.gui
    elif args.gui:
        raise InputError(f"--gui is for the lte waveform, not {waveform}; leave it out")
    receiver = CHAINS[waveform](source.sample_rate, **options, plot=args.plot is not None)
    for warning in noted:
        output.warn(warning)
    source.warnings += noted
    return source, receiver, recording_settings(waveform, options)


def _window(args: Namespace, source: Source, receiver: Chain, interrupts: Interrupts) -> "Window":
    from .._lte_window import Window

    window = Window(source.name, receiver.blocks[-1], interrupts)
    if not is_radio(args):
        window.add_pace(source.sample_rate, source.antennas)
    return window


def _stream(
    source: Source,
    receiver: Chain,
    results: Results,
    interrupts: Interrupts,
    window: "Window | None",
) -> None:
    # A slow reader of the results so holds the source back.
    receiver.blocks[-1]._deliver_to(results.add)
    graph = gr.top_block("receive")
    pace = window.pace if window else []
    _flowgraph.connect_antennas(graph, source.antennas, *source.blocks, *pace, *receiver.blocks)
    if results.wants_samples:
        copies = SampleSink(results.add_samples, results.add_gap, source.antennas)
        _flowgraph.connect_antennas(graph, source.antennas, source.blocks[-1], copies)
    deadline = threading.Timer(_SECONDS_TO_DRAIN, graph.stop)

    def wind_down() -> None:
        source.blocks[-1].end()
        deadline.start()

    # An exception could leave the graph's threads running, and they crash an exiting interpreter.
    interrupts.wind_down = wind_down

    def status() -> str:
        seconds = source.health.samples / source.sample_rate
        return f"Decoded {results.blocks_ok} of {results.bursts} bursts in {seconds:.1f} s"

    try:
        if window:
            window.run(graph, wind_down, status)
        else:
            _flowgraph.run(graph)
    finally:
        deadline.cancel()


def _advice(
    args: Namespace,
    source: Source,
    found: dict[str, Any],
    keeper: ExcerptKeeper,
    interrupts: Interrupts,
) -> dict[str, Any]:
    if not found["samples"]:
        fault: str | None = reasons.NO_SAMPLES.format(source=source.name)
    else:
        fault = source.misread()
    if fault:
        return {"reason": fault, "advice": [], "advice_omit": []}
    with suppress(KeyboardInterrupt), interrupts.at_once():
        if not interrupts.came:
            return advise(args, source, found, keeper)
    return advise(args, source, found, None)


def _findings(source: Source, receiver: Chain, results: Results, output: Output) -> dict[str, Any]:
    received, read = receiver.blocks[-1].summary(), source.blocks[-1].summary()
    # The source has printed its own.
    warnings = list(received.get("warnings", []))
    if shed := received.get("candidates_shed"):
        warnings.append(f"the search fell behind the radio, and gave up {shed} weak candidates")
    for warning in warnings:
        output.warn(warning)
    found = received | read | {"warnings": read["warnings"] + source.warnings + warnings}
    if "cells" in found:
        found["flags"] = found_flags(found)
    return found | {
        "sample_rate": source.sample_rate,
        "signal_seconds": round(found["samples"] / source.sample_rate, 7),
        "bursts": results.bursts,
        "blocks_ok": results.blocks_ok,
    }
