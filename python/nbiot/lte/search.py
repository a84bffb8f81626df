# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's back end: from the watched carriers' basebands to transport blocks."""

import math
from collections import defaultdict, deque
from typing import Any

from ..transport_block import TransportBlock
from .allocation import band_plan
from .baseband import RATE, SLOT, Carrier, Segment
from .burst import Burst, BurstDecoder
from .carrier_search import CarrierSearch
from .settings import Wanted
from .survey import Survey

_LONGEST_PASS = 400 * SLOT
# A subframe is sent up to four times in a row.
_COPIES = 8 * SLOT


class Search:
    """Finds and decodes the wanted bursts."""

    def __init__(self, wanted: Wanted) -> None:
        self._plan = band_plan(wanted)
        self._decoder = BurstDecoder(wanted)
        self._carriers: dict[int | None, CarrierSearch] = {}
        self._bursts = self._blocks_ok = 0
        self._strongest_db = -math.inf
        self._survey = Survey()
        self._repeats: dict[int | None, _Repeats] = defaultdict(_Repeats)

    def feed(self, segment: Segment) -> list[TransportBlock]:
        prb = segment.carrier.prb
        if prb not in self._carriers:
            self._carriers[prb] = CarrierSearch(
                self._plan, self._decoder, self._survey, segment.start
            )
        search = self._carriers.pop(prb) if segment.last else self._carriers[prb]
        repeats = self._repeats[prb]
        bursts = [burst for burst in search.feed(segment) if repeats.is_new(burst)]
        if segment.last:
            repeats.break_at(segment.end)
        blocks = [_block(burst, segment.carrier) for burst in bursts]
        self._strongest_db = max([self._strongest_db, *(block.snr_db or 0.0 for block in blocks)])
        self._bursts += len(blocks)
        self._blocks_ok += sum(block.crc_ok for block in blocks)
        self._survey.wanted = not self._blocks_ok
        return blocks

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"bursts": self._bursts, "blocks_ok": self._blocks_ok}
        if not self._blocks_ok:
            strongest = self._strongest_db if self._bursts else self._survey.strongest_db
            summary["signals_seen"] = max(self._survey.signals, self._bursts)
            summary["strongest_snr_db"] = None if strongest is None else round(strongest, 1)
            summary["dmrs_fits"] = self._bursts > 0
        return summary


class _Repeats:
    """Several tones can be decoded from any pass on, so a cut burst may be found in parts."""

    def __init__(self) -> None:
        self._latest: deque[tuple[bytes, float]] = deque(maxlen=8)
        self._awaited: dict[bytes, float] = {}

    def is_new(self, burst: Burst) -> bool:
        if not burst.decoded or burst.allocation.tones == 1:
            return True
        payload, where = burst.decoded.payload, burst.footprint
        self._latest.append((payload, where.end))
        if where.start < self._awaited.get(payload, -math.inf):
            self._awaited[payload] = where.end + _LONGEST_PASS
            return False
        if where.start < _COPIES:
            self._awaited[payload] = where.end + _COPIES
        return True

    def break_at(self, time: float) -> None:
        """The stream has a gap here, and its time starts again from 0."""
        self._awaited = {
            payload: _LONGEST_PASS for payload, end in self._latest if end > time - SLOT
        }
        self._latest.clear()


def _block(burst: Burst, carrier: Carrier) -> TransportBlock:
    where, scale = burst.footprint, carrier.sample_rate / RATE
    shape = burst.allocation
    details = {
        "prb": carrier.prb,
        "centre_hz": round(carrier.centre_hz + where.centre_hz, 1),
        "bandwidth_hz": shape.bandwidth_hz,
        "spacing_hz": shape.grant.spacing_hz,
    }
    if burst.decoded:
        names = "rnti", "mcs", "resource_units", "repetitions", "rv", "frame", "slot"
        details |= {name: getattr(burst.decoded.grant, name) for name in names}
    return TransportBlock(
        sample=carrier.origin + max(round(where.start * scale), 0),
        length=round((where.end - where.start) * scale),
        tones=shape.tones,
        subcarrier=shape.grant.subcarrier,
        payload=burst.decoded.payload if burst.decoded else b"",
        crc_ok=burst.decoded is not None,
        snr_db=10 * math.log10((where.signal + 1e-30) / (burst.noise + 1e-30)),
        cfo_hz=where.centre_hz - shape.centre_hz,
        coded_bits=burst.coded_bits,
        details=details,
    )
