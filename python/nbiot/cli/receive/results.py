# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes each burst to standard output and to the files that were asked for."""

import json
from argparse import Namespace
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...control_burst import ControlBurst, Record
from ...recordings import SigmfWriter, check_outputs, output_file
from ...recordings.captures import capture_at
from ...recordings.pcap import PcapWriter
from ...recordings.plot import MOST_MARKS, Row, draw_spectrograms, image_format
from ...recordings.power_grid import Overview
from ...recordings.sigmf_writer import sigmf_paths
from ...transport_block import TransportBlock
from .._overlap import lte_on_the_prb
from ..output import Output
from .receiver import Chain
from .source import Source
from .table import Table


class Results:
    """Opens every file at once, so that a bad name is refused before the run and not after it."""

    def __init__(
        self,
        args: Namespace,
        output: Output,
        source: Source,
        receiver: Chain,
        settings: dict[str, Any],
        files: ExitStack,
    ) -> None:
        self.bursts = self.blocks_ok = 0
        self.table = Table(output, settings["waveform"], args.full_payload)
        self._annotated = self._pcap = self._image = None
        self._output, self._source, self._receiver = output, source, receiver
        # A program that reads the JSON, and its annotations, may know only blocks.
        self._lists_control = args.control or not output.as_json
        self._marks: deque[Record] = deque(maxlen=MOST_MARKS)
        paths: list[str | Path] = [
            path for path in (args.pcap, args.plot, args.trace) if path is not None
        ]
        check_outputs(
            [*paths, *(() if args.annotate is None else sigmf_paths(args.annotate))], source.files
        )
        if args.plot is not None:
            self._image_format = image_format(args.plot)
            self._image = files.enter_context(output_file(args.plot))
            self._overview = Overview(source.antennas)
        if args.trace is not None:
            trace = files.enter_context(output_file(args.trace))
            receiver.blocks[-1]._trace_to(
                lambda each: trace.write(f"{json.dumps(each)}\n".encode())
            )
        if args.annotate is not None:
            writer = SigmfWriter(
                args.annotate,
                source.sample_rate,
                settings=settings,
                credits=source.credits,
                captures=source.captures,
                channels=source.antennas,
            )
            self._annotated = files.enter_context(writer)
        # Last, because it alone is written in place.
        if args.pcap is not None:
            pcap = PcapWriter(args.pcap, source.sample_rate)
            self._pcap = files.enter_context(closing(pcap))

    @property
    def wants_samples(self) -> bool:
        return bool(self._annotated or self._image)

    def add_samples(self, samples: NDArray[np.complex64]) -> None:
        if self._annotated:
            self._annotated.write(samples)
        if self._image:
            self._overview.write(samples)

    def add_gap(self, missing: int) -> None:
        if self._annotated:
            self._annotated.gap(missing)

    def add(self, received: Record) -> None:
        block = self._receiver.in_input_terms(received)
        # The start of a burst just after a gap may be placed a sample too early.
        middle = block.sample + block.length // 2
        missing = self._source.health.missing_before(middle)
        capture = capture_at(self._source.captures, middle)
        if isinstance(block, TransportBlock):
            self.bursts += 1
            self.blocks_ok += block.crc_ok
            if self._pcap:
                self._pcap.write(block, missing, capture.epoch)
            block = replace(block, coded_bits=None)
        if self._image:
            self._marks.append(block)
        if isinstance(block, ControlBurst) and not self._lists_control:
            return
        if self._annotated:
            self._annotated.annotate(block)
        seconds = (block.sample + missing) / self._source.sample_rate + capture.paused
        record = block.record() | {"time_s": round(seconds, 7)}
        self._output.record(record)
        if not self._output.as_json:
            self.table.row(record)

    def draw(self) -> None:
        if not self._image:
            return
        rate = self._source.sample_rate
        starts, power = self._overview.means()
        heading = "The input before cancelling"
        if self._source.antennas > 1:
            heading += f", as the mean of {self._source.antennas} antennas"
        whole = Row(starts / rate, rate * self._overview.frequencies, {heading: power})
        rows, title = [whole, *self._receiver.plot_rows()], Path(self._source.name).name
        if overlap := lte_on_the_prb(self._receiver.blocks[-1].summary()):
            title += f"\n{overlap}"
        self._image.write(draw_spectrograms(rows, self._marks, rate, title, self._image_format))
