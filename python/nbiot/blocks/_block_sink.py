# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands decoded blocks to Python."""

from collections.abc import Callable

from ..transport_block import TransportBlock
from ._base import GuardedBlock
from ._pdu import for_blocks


class BlockSink(GuardedBlock):
    """Calls a function, in the block's own thread, with each block that reaches port ``pdus``."""

    def __init__(
        self, on_block: Callable[[TransportBlock], None], name: str = "block_sink"
    ) -> None:
        super().__init__(name)
        self.listen("pdus", for_blocks(on_block))
