# SPDX-License-Identifier: GPL-3.0-or-later
"""Shows decoded blocks on standard output."""

import json

from ..transport_block import TransportBlock
from ._block_sink import BlockSink


class block_printer(BlockSink):
    """Prints each PDU on port ``pdus`` as a line: the JSON record of ``gr_nbiot receive``."""

    def __init__(self) -> None:
        super().__init__(_print, "block_printer")


def _print(block: TransportBlock) -> None:
    print(json.dumps(block.record(), default=str), flush=True)
