# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoded blocks as a capture that Wireshark dissects as NB-IoT uplink MAC-LTE."""

import os
import struct
import time
from contextlib import suppress

from ..transport_block import TransportBlock
from .output_files import PathName, create

# With this link type each packet names its dissector, so Wireshark needs no preferences.
_UPPER_PDU = 252
_DISSECTOR_NAME_TAG, _END_OF_TAGS = 12, 0
_DISSECTOR = b"mac-lte-framed\0\0"

# Wireshark's framing for MAC-LTE: three fixed bytes, tagged fields, then the PDU.
_FDD, _UPLINK, _C_RNTI = 1, 0, 3
_PAYLOAD_TAG, _RNTI_TAG, _UEID_TAG, _SUBFRAME_TAG, _CRC_TAG, _NB_MODE_TAG = 1, 2, 3, 4, 7, 15


class PcapWriter:
    """Each packet is written at once and whole, so the file is valid whenever the run ends.

    A packet's time is `start_time` (seconds since 1970) plus its burst's place in the stream.
    Without a sample rate it is the time of writing.
    """

    def __init__(self, path: PathName, sample_rate: float | None, start_time: float = 0.0) -> None:
        self._sample_rate, self._start_time = sample_rate, start_time
        self._file, self._path = create(path), os.path.abspath(path)
        self._length = 0
        self._append(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, _UPPER_PDU))

    def write(self, block: TransportBlock, missing: int = 0, epoch: float | None = None) -> None:
        """Add the block, if its CRC holds. `missing` samples were lost in gaps before it.

        `epoch` is that of the block's capture, and replaces `start_time`.
        """
        if not block.crc_ok:
            return
        seconds = time.time()
        if self._sample_rate:
            start = self._start_time if epoch is None else epoch
            seconds = start + (block.sample + missing) / self._sample_rate
        whole, microseconds = divmod(max(0, round(seconds * 1e6)), 10**6)
        packet = _frame(block)
        self._append(
            struct.pack("<4I", whole % 2**32, microseconds, len(packet), len(packet)) + packet
        )

    def close(self) -> None:
        self._file.close()

    def reopen(self) -> None:
        """Go on after `close`, unless this is a pipe, whose reader has then left."""
        if self._file.closed and os.path.isfile(self._path):
            self._file = open(self._path, "ab", buffering=0)  # noqa: SIM115

    def _append(self, data: bytes) -> None:
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._length)
            self.close()
            raise
        self._length += len(data)


def _frame(block: TransportBlock) -> bytes:
    details = block.details
    fields = [
        struct.pack(">HH", _DISSECTOR_NAME_TAG, len(_DISSECTOR)) + _DISSECTOR,
        struct.pack(">HH", _END_OF_TAGS, 0),
        bytes([_FDD, _UPLINK, _C_RNTI]),
    ]
    if (rnti := details.get("rnti")) is not None:
        # Wireshark keeps each device's RLC state by its UE id.
        fields.append(struct.pack(">BHBH", _RNTI_TAG, rnti, _UEID_TAG, rnti))
    if (frame := details.get("frame")) is not None and (slot := details.get("slot")) is not None:
        subframe = 2 * slot if details.get("spacing_hz") == 3750 else slot // 2
        fields.append(struct.pack(">BH", _SUBFRAME_TAG, frame % 1024 << 4 | subframe))
    fields.append(bytes([_CRC_TAG, 1, _NB_MODE_TAG, 1, _PAYLOAD_TAG]))
    return b"".join(fields) + block.payload
