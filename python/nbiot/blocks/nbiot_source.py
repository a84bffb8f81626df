# SPDX-License-Identifier: GPL-3.0-or-later
"""The in-band NB-IoT transmitter of the ``zp`` waveform."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import InputError, require_choice
from ..zp.link.frame import FrameFormat
from ..zp.link.transmitters import NbiotTransmitter
from ._frame_source import FrameSource

_MAX_QUEUED_BYTES = 1 << 24


class nbiot_source(FrameSource):
    """A transport block in each frame, at unit power a tone. Publishes each on port ``sent``.

    Args:
        tones: 1, 3, 6 or 12, which carry 5, 18, 41 or 85 bytes.
        centre_bin: The first bin plus ``tones // 2``; None draws it for each frame.
        payloads: "random", or "pdus" for those that reach the port of that name. A PDU starts a
            new block and takes as many as it needs, the last filled with zeros. Frames are
            silent while there is nothing to send.
        frames: How many to send; 0 never ends.
        seed: Fixes random payloads and places.
    """

    def __init__(
        self,
        tones: int = 6,
        centre_bin: int | None = None,
        payloads: str = "random",
        frames: int = 0,
        seed: int = 0,
        subcarriers: int = 600,
        padding: int = 144,
        cell_id: int = 0,
        rnti: int = 1,
    ) -> None:
        require_choice("payloads", payloads, ("random", "pdus"))
        self._layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        self._transmitter = NbiotTransmitter(self._layout, centre_bin, seed)
        self.set_tones(tones)
        super().__init__("nbiot_source", self._layout, frames)
        self._random = payloads == "random"
        self._waiting: deque[memoryview] = deque()
        self._waiting_bytes = 0
        self.listen("pdus", self._queue)
        self.announce("sent")

    def set_tones(self, tones: int) -> None:
        self._grant = self._layout.grant(tones)

    def frame(self, index: int) -> NDArray[np.complex64]:
        grant = self._grant
        if not self._random and not self._waiting:
            return np.zeros(self._layout.samples, np.complex64)
        payload = None if self._random else self._take(grant.tbs // 8)
        samples, block = self._transmitter.send(index, grant.tones, payload)
        self.publish("sent", block)
        return samples

    def _queue(self, pdu: Any) -> None:
        if self._random:
            raise InputError('nbiot_source was sent a PDU; set its payloads to "pdus"')
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
            raise InputError("nbiot_source takes PDUs of bytes: a pair of metadata and a u8vector")
        data = bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
        if self._waiting_bytes + len(data) > _MAX_QUEUED_BYTES:
            self.logger.warn(f"dropped a PDU of {len(data)} bytes: they come faster than frames go")
        elif data:
            self._waiting.append(memoryview(data))
            self._waiting_bytes += len(data)

    def _take(self, count: int) -> bytes:
        data = self._waiting.popleft()
        if len(data) > count:
            self._waiting.appendleft(data[count:])
        self._waiting_bytes -= len(data[:count])
        return bytes(data[:count]).ljust(count, b"\0")
