# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens the radio that INPUT names, as the first blocks of the flowgraph."""

import os
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr

from ...blocks.radio_gaps import radio_gaps
from ...recordings.radio import Radio, open_radio
from ...recordings.radio_drivers import DRIVERS

# The most that may wait between a radio and the receiver.
_WAITING_SECONDS, _WAITING_SAMPLES = 2.0, 1 << 23
_BUFFER_SAMPLES = 1 << 19


def is_radio(args: Namespace) -> bool:
    return bool(args.input.lower().startswith(tuple(f"{name}:" for name in DRIVERS)))


def radio_blocks(
    args: Namespace, channels: list[int], warn: Callable[[str], None]
) -> tuple[Radio, Any, radio_gaps]:
    """The radio, a block with an output for each of these channels, and the block after it."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    driver, _, address = args.input.partition(":")
    radio = open_radio(
        address,
        args.rate,
        args.freq,
        driver=driver.lower(),
        gain_db=args.gain,
        antenna=args.antenna,
        lo_offset_hz=args.lo_offset,
        channels=channels,
    )
    rate = radio.sample_rate
    waiting = min(int(_WAITING_SECONDS * rate), _WAITING_SAMPLES)
    # Skipping starts while there is still room, so that the radio itself need not overflow.
    delay = 0.75 * waiting / rate
    gaps = radio_gaps(rate, delay, args.swap_iq, args.duration or 0, warn, len(channels))
    for port in range(radio.ports[-1] + 1):
        radio.source.set_min_output_buffer(port, waiting)
    for port in range(len(channels)):
        gaps.set_min_output_buffer(port, min(waiting // 8, _BUFFER_SAMPLES))
    return (
        radio,
        _LastOutput(radio.source, radio.ports[0]) if radio.ports[0] else radio.source,
        gaps,
    )


class _LastOutput(gr.hier_block2):
    """A source whose outputs before this one are thrown away."""

    def __init__(self, source: Any, port: int) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "last_output", gr.io_signature(0, 0, 0), samples)
        for unused in range(port):
            self.connect((source, unused), blocks.null_sink(gr.sizeof_gr_complex))
        self.connect((source, port), self)
