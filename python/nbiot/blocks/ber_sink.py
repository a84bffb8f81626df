# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts a link's errors."""

import atexit
from collections import deque
from typing import Any

import numpy as np
import pmt

from ..scoring import Score, readable
from ..transport_block import TransportBlock
from ._base import GuardedBlock
from ._pdu import for_blocks

_RECENT_BLOCKS = 10
_BLOCKS_UNDER_WAY = 40
_HISTORY_POINTS = 100
_LOWEST_SHOWN = 1e-5


class ber_sink(GuardedBlock):
    """Compares the PDUs on port ``received`` with those that a source puts on ``sent``.

    Blocks are paired by their place in the stream. One that is missed counts as lost, with half
    its bits wrong. Port ``history`` feeds a Qt time sink: log10 of the running BER before
    decoding, at each of the last 100 blocks. With ``report`` the counts are printed on exit.
    """

    def __init__(self, report: bool = False) -> None:
        super().__init__("ber_sink")
        self._score = Score()
        self._history: deque[float] = deque(maxlen=_HISTORY_POINTS)
        self.listen("sent", for_blocks(self._take_sent))
        self.listen("received", for_blocks(self._take_received))
        self.announce("history")
        if report:
            # Not in close(): a block stops with its first sender, before the last PDU is received.
            atexit.register(self._print_summary)

    def summary(self) -> dict[str, Any]:
        """Counts, and ``raw_ber``, ``ber``, ``block_loss`` and ``support_rate``, so far."""
        with self._message_lock:
            self.drain_messages()
            return self._score.summary()

    def recent(self) -> dict[str, Any]:
        """The same over the last 10 blocks, for a display."""
        with self._message_lock:
            return self._score.recent(_RECENT_BLOCKS, _BLOCKS_UNDER_WAY)

    def _print_summary(self) -> None:
        if (summary := self.summary())["blocks_sent"]:
            print("".join(f"{name}: {text}\n" for name, text in readable(summary).items()), end="")

    def _take_sent(self, block: TransportBlock) -> None:
        self._score.sent(block)
        port = pmt.intern("history")
        if (
            pmt.is_pair(self.message_subscribers(port))
            and (rate := self.recent()["raw_ber"]) is not None
        ):
            self._history.append(np.log10(max(rate, _LOWEST_SHOWN)))
            points = pmt.init_f32vector(len(self._history), list(self._history))
            self.message_port_pub(port, pmt.cons(pmt.make_dict(), points))

    def _take_received(self, block: TransportBlock) -> None:
        # The scheduler keeps no order between ports.
        self.drain_messages("sent")
        self._score.received(block)
