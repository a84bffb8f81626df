# SPDX-License-Identifier: GPL-3.0-or-later
"""A preamble or an acknowledgement that was sent or received."""

from dataclasses import dataclass, field
from typing import Any

from .transport_block import TransportBlock, tenths

ACK_LABELS = {True: "ACK", False: "NACK", None: "ACK or NACK"}


@dataclass(frozen=True)
class ControlBurst:
    """An NPRACH preamble, or an NPUSCH format 2 burst. Only those who ask for them get them.

    Attributes:
        type: "preamble" or "ack".
        sample: The burst's first sample, counted in the stream's own samples.
        length: The burst's length in samples.
        subcarrier: A preamble's is its first group's. None while the carrier's centre is unknown.
        snr_db: The receiver's estimate, in the tone's bandwidth.
        cfo_hz: The receiver's estimate of the frequency error.
        details: More fields for the JSON record, such as ``format`` or ``ack``.
    """

    type: str
    sample: int
    length: int
    subcarrier: int | None
    repetitions: int
    snr_db: float | None = None
    cfo_hz: float | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        if self.type == "preamble":
            return "NPRACH"
        return ACK_LABELS[self.details["ack"]]

    def record(self) -> dict[str, Any]:
        """The ``preamble`` or ``ack`` record of the command line's JSON."""
        return {
            "type": self.type,
            "sample": int(self.sample),
            "length": int(self.length),
            "subcarrier": self.subcarrier,
            "repetitions": int(self.repetitions),
            "snr_db": tenths(self.snr_db),
            "cfo_hz": tenths(self.cfo_hz),
            **self.details,
        }


Record = TransportBlock | ControlBurst
