# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's back end: from the watched carriers' signals to records."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from ..control_burst import ControlBurst, Record
from ..transport_block import TransportBlock
from . import trace
from .carrier_offset import CarrierOffset
from .config import SearchSettings
from .format2 import Format2
from .identity.directory import Directory, Identity
from .identity.discovery import Discovery
from .identity.readings import BlindReadings
from .load import Load
from .nprach import Nprach
from .places import Places
from .report import Report, Reporter
from .scheduler import HINDSIGHT, Scheduler
from .stages import Burst, Candidate, Channel, Outcome
from .survey import Survey, what_was_seen
from .types import RATE, SLOT, Carrier, PrbSignal

# In samples: a carrier that waits for the end of a long burst holds the others back no longer.
_LONGEST_HOLD = RATE
# A subframe is sent up to four times in a row, so a cut burst decodes from within 4 ms of the cut.
_CUT = 8 * SLOT
# Of those that were ever watched: more than the widest LTE carrier has.
_MOST_CARRIERS = 256


class Search:
    """Runs a scheduler on each carrier.

    Attributes:
        on_trace: If set, is given a JSON record of each candidate and its fate.
    """

    def __init__(self, settings: SearchSettings) -> None:
        self.on_trace: Callable[[dict[str, Any]], object] | None = None
        self.load = Load()
        self._settings, self._directory = settings, Directory(settings)
        self._readings = BlindReadings()
        # By the carriers' centres. A carrier's frequency error outlasts a gap.
        self._schedulers: dict[float, Scheduler] = {}
        self._offsets: dict[float, CarrierOffset] = {}
        self._places = Places(trusts_assumed=settings.identified)
        self._reporter = Reporter(self._trace_duplicate)
        self._surveys: dict[float, Survey] = defaultdict(Survey)
        self._bursts = self._blocks_ok = 0
        self._control: Counter[str] = Counter()
        self._strongest_db = -math.inf

    def feed(self, signal: PrbSignal) -> list[Record]:
        carrier, key = signal.carrier, signal.carrier.centre_hz
        if key not in self._offsets:
            self._forget_oldest()
            self._offsets[key] = CarrierOffset(self._settings, carrier, self._places)
        offset = self._offsets[key]
        offset.see_signal(signal)
        if key not in self._schedulers:
            self._schedulers[key] = Scheduler(
                self._channels(offset),
                self._directory,
                signal,
                partial(self._trace, carrier),
                self.load,
            )
        scheduler = self._schedulers.pop(key) if signal.last else self._schedulers[key]
        # The search for the place watches more carriers than there are, some under LTE's phones.
        guessed = not carrier.assumed or (carrier.leeway_hz > 0 and carrier.lte_prbs is None)
        scheduler.frugal = guessed and self._places.lie_elsewhere(carrier)
        for burst in scheduler.feed(signal):
            cut = signal.last and burst.where.tones > 1 and burst.where.end > signal.end - _CUT
            self._reporter.add(Report(burst, carrier, offset, cut))
        if not self._blocks_ok:
            self._surveys[key].add(
                scheduler.residual, max(signal.start, signal.end - RATE), signal.end
            )
        until = min((each.settled for each in self._schedulers.values()), default=math.inf)
        until = max(until, signal.end - _LONGEST_HOLD)
        if self._settings.prompt:
            until = max(until, self._reporter.latest_strong(self._others_searched_until))
        elif self._schedulers and self._places.in_doubt:
            # A later burst may yet show the carrier's centre, and so these bursts' subcarriers.
            until = min(until, signal.end - HINDSIGHT * SLOT)
        records = self._reporter.release(until)
        for record in records:
            self._places.report(record.details["centre_hz"])
        blocks = [each for each in records if isinstance(each, TransportBlock)]
        self._strongest_db = max([self._strongest_db, *(block.snr_db or 0.0 for block in blocks)])
        self._control.update(each.type for each in records if isinstance(each, ControlBurst))
        for block in blocks:
            if block.crc_ok:
                self._directory.count(Identity(block.details["cell_id"], block.details["rnti"]))
        self._bursts += len(blocks)
        self._blocks_ok += sum(block.crc_ok for block in blocks)
        return records if self._settings.control else list(blocks)

    def show_to(self, on_record: Callable[[Record, Burst], None]) -> None:
        """Each record with its burst, also the preambles and ACKs that `feed` leaves out."""
        self._reporter.on_record = on_record

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"bursts": self._bursts, "blocks_ok": self._blocks_ok}
        summary["candidates_shed"] = self.load.shed
        summary |= self._directory.summary()
        summary["carriers"] = self._places.records()
        if not self._blocks_ok:
            surveys = self._surveys.values()
            seen = max((each.strongest_db for each in surveys), default=-math.inf)
            strongest = self._strongest_db if self._bursts else seen
            summary["signals_seen"] = max(sum(each.signals for each in surveys), self._bursts)
            summary["strongest_snr_db"] = round(strongest, 1) if strongest > -math.inf else None
            summary["dmrs_fits"] = self._bursts > 0
            summary |= self._directory.near_misses()
            summary["reason"] = what_was_seen(summary, self._control, self._settings.identified)
        return summary

    def _forget_oldest(self) -> None:
        """Lone carriers may come and go at any frequency."""
        if len(self._offsets) >= _MOST_CARRIERS:
            oldest = next(key for key in self._offsets if key not in self._schedulers)
            del self._offsets[oldest]
            self._surveys.pop(oldest, None)

    def _others_searched_until(self, carrier: Carrier) -> float:
        others = (each for key, each in self._schedulers.items() if key != carrier.centre_hz)
        return min((each.searched_until for each in others), default=math.inf)

    def _channels(self, offset: CarrierOffset) -> list[Channel[Any]]:
        """Of two whose tiers are due at once, the earlier searches first."""
        directory = self._directory
        return [
            Nprach(offset),
            Format2(directory, offset),
            Discovery(directory, offset, self._readings, self.load),
        ]

    def _trace(self, carrier: Carrier, seen: Candidate, fate: str, outcome: Outcome | None) -> None:
        if self.on_trace:
            self.on_trace(trace.candidate_record(carrier, seen, fate, outcome))

    def _trace_duplicate(self, report: Report) -> None:
        if self.on_trace:
            self.on_trace(trace.duplicate_record(report))
