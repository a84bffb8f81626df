# SPDX-License-Identifier: GPL-3.0-or-later
"""Connects source, receiver and results, and runs them to the end or to Ctrl-C."""

import time
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from gnuradio import gr

from ...blocks import _flowgraph
from ...blocks._block_sink import BlockSink
from ..output import Output
from .arguments import settle_input_and_rntis
from .options import receiver_options, recording_settings
from .receiver import CHAINS, Chain
from .results import Results
from .source import Source, is_radio, open_source


def run(args: Namespace, output: Output) -> None:
    settle_input_and_rntis(args)
    if is_radio(args):
        # Finding a radio takes seconds, so a wrong flag is named first.
        receiver_options(args, {}, output.warn)
    try:
        source = open_source(args, output.warn)
        waveform, options = receiver_options(args, source.settings, output.warn)
        receiver = CHAINS[waveform](
            source.sample_rate, **options, cancel=not args.no_cancel, plot=args.plot is not None
        )
    except KeyboardInterrupt:
        nothing = dict.fromkeys(("samples", "bursts", "blocks_ok", "seconds"), 0)
        output.record({"type": "summary", **nothing, "interrupted": True})
        raise
    with ExitStack() as files:
        results = Results(
            args, output, source, receiver, recording_settings(waveform, options), files
        )
        started = time.perf_counter()
        early_end = _stream(source, receiver, results)
        seconds = time.perf_counter() - started
        results.draw()
    summary = {
        "type": "summary",
        "waveform": waveform,
        **_findings(source, receiver, results),
        "seconds": round(seconds, 4),
        "interrupted": isinstance(early_end, KeyboardInterrupt),
    }
    output.record(summary)
    results.table.totals(summary)
    if early_end:
        raise early_end


def _stream(source: Source, receiver: Chain, results: Results) -> BaseException | None:
    """Returns what ended the run early without being a fault: its files are still finished."""
    graph = gr.top_block("receive")
    graph.connect(*source.blocks, *receiver.blocks)
    graph.msg_connect(receiver.blocks[-1], "pdus", BlockSink(results.add), "pdus")
    for sink in results.sample_sinks:
        graph.connect(source.blocks[-1], sink)
    try:
        _flowgraph.run(graph, source.blocks[-1].end)
    except (KeyboardInterrupt, BrokenPipeError) as early_end:
        return early_end
    return None


def _findings(source: Source, receiver: Chain, results: Results) -> dict[str, Any]:
    found = receiver.blocks[-1].summary() | source.blocks[-1].summary()
    if source.misread() and not results.blocks_ok:
        found["reason"] = source.misread()
    return found | {
        "sample_rate": source.sample_rate,
        "signal_seconds": found["samples"] / source.sample_rate,
        "bursts": results.bursts,
        "blocks_ok": results.blocks_ok,
    }
