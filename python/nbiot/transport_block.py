# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that was sent or received, as every part of the module hands it on."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class TransportBlock:
    """One NPUSCH transport block and the burst that carried it.

    Attributes:
        sample: The burst's first sample, counted in the stream's own samples.
        length: The burst's length in samples.
        tones: 1, 3, 6 or 12.
        subcarrier: The lowest tone: a subcarrier of the NB-IoT carrier, or a bin in ``zp``. None
            for a single tone while the carrier's centre is unknown, and so is ``cfo_hz``.
        payload: First bit highest. Only a best guess when ``crc_ok`` is false.
        crc_ok: Whether the payload can be trusted.
        snr_db: The receiver's estimate, for each tone.
        cfo_hz: The receiver's estimate of the frequency error.
        coded_bits: The bits on the air, one to a byte; a receiver's decisions before decoding.
        details: More fields for the JSON record, such as the grant that was found.
    """

    sample: int
    length: int
    tones: int
    subcarrier: int | None
    payload: bytes
    crc_ok: bool = True
    snr_db: float | None = None
    cfo_hz: float | None = None
    coded_bits: NDArray[np.uint8] | None = field(default=None, compare=False, repr=False)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def tbs(self) -> int:
        """The payload's size in bits."""
        return 8 * len(self.payload)

    def record(self) -> dict[str, Any]:
        """The ``block`` record of the command line's JSON."""
        return {
            "type": "block",
            "sample": int(self.sample),
            "length": int(self.length),
            "tones": int(self.tones),
            "subcarrier": None if self.subcarrier is None else int(self.subcarrier),
            "tbs": self.tbs,
            "crc_ok": bool(self.crc_ok),
            "payload": self.payload.hex() if self.crc_ok else None,
            "snr_db": tenths(self.snr_db),
            "cfo_hz": tenths(self.cfo_hz),
            **self.details,
        }


def tenths(value: float | None) -> float | None:
    return round(float(value), 1) if value is not None and math.isfinite(value) else None
