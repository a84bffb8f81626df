# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's back end: from the watched carriers' basebands to transport blocks."""

import math
from collections import defaultdict
from typing import Any

from ..transport_block import TransportBlock
from .allocation import band_plan
from .burst import Burst, BurstDecoder
from .carrier_search import CarrierSearch
from .duplicates import Echoes, Parts
from .settings import Wanted
from .survey import Survey
from .types import RATE, Carrier, PrbSignal

# A carrier that waits for the end of a long burst holds the others back for no more than this.
_LONGEST_HOLD = RATE


class Search:
    """Finds and decodes the wanted bursts."""

    def __init__(self, wanted: Wanted) -> None:
        self._plan = band_plan(wanted)
        self._decoder = BurstDecoder(wanted)
        self._carriers: dict[float, CarrierSearch] = {}
        self._bursts = self._blocks_ok = 0
        self._strongest_db = -math.inf
        self._survey = Survey()
        self._echoes = Echoes()
        self._parts: dict[float, Parts] = defaultdict(Parts)

    def feed(self, segment: PrbSignal) -> list[TransportBlock]:
        prb = segment.carrier.centre_hz
        if prb not in self._carriers:
            self._parts[prb].origin = segment.start
            self._carriers[prb] = CarrierSearch(
                self._plan, self._decoder, self._survey, segment.start
            )
        search = self._carriers.pop(prb) if segment.last else self._carriers[prb]
        for burst in filter(self._parts[prb].is_new, search.feed(segment)):
            self._echoes.add(burst, segment.carrier)
        if segment.last:
            self._parts[prb].break_at(segment.end)
        until = min((each.reported for each in self._carriers.values()), default=math.inf)
        ready = self._echoes.release(max(until, segment.end - _LONGEST_HOLD))
        blocks = [_block(burst, carrier) for burst, carrier in ready]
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
