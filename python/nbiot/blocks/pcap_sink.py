# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes decoded blocks for Wireshark."""

import os
import weakref

from ..recordings.limits import check_rate
from ..recordings.pcap import PcapWriter
from ._base import GuardedBlock
from ._pdu import for_blocks


class pcap_sink(GuardedBlock):
    """Writes each block on port ``pdus`` whose CRC holds as an NB-IoT uplink MAC-LTE packet.

    Args:
        path: A file, or a named pipe that Wireshark reads.
        sample_rate: Stamps each packet with its burst's place in the stream; 0 uses the clock.
    """

    def __init__(self, path: str | os.PathLike[str], sample_rate: float = 0) -> None:
        rate = check_rate(sample_rate, "sample_rate") if sample_rate else None
        self._writer = PcapWriter(path, rate)
        super().__init__("pcap_sink")
        weakref.finalize(self, self._writer.close)
        self.listen("pdus", for_blocks(self._writer.write))

    def start(self) -> bool:
        # The graph may be run again, or be given another sender.
        with self._guard():
            self._writer.reopen()
        return super().start()

    def close(self) -> None:
        if self.has_ended():
            self._writer.close()
