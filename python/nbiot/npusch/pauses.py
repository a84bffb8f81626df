# SPDX-License-Identifier: GPL-3.0-or-later
"""When a burst waits for NPRACH or the uplink gap, and which symbols it leaves to LTE's SRS.

TS 36.211, 10.1.3.6. A burst is postponed in units: subframes at 15 kHz, and slots at 3.75 kHz.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, require_choice
from .grant import Grant
from .nprach import GROUP_SAMPLES, GROUPS, REPETITIONS_BEFORE_GAP
from .numerology import PAUSE_SAMPLES, SAMPLES_BETWEEN_PAUSES, SYMBOLS_PER_SLOT
from .tables import REPETITION_COUNTS

Pauses = tuple[tuple[int, int], ...]
"""For each pause in order: the slots sent before it, and its length in slots."""

_MS = 1920
_FRAMES_MS = 10240
_PERIODS_MS = (40, 80, 160, 240, 320, 640, 1280, 2560)
_STARTS_MS = (8, 16, 32, 64, 128, 256, 512, 1024)
_REPETITION_SAMPLES = tuple(GROUPS * each for each in GROUP_SAMPLES)
# By srs-SubframeConfig (TS 36.211, table 5.5.3.3-1).
_SRS_SUBFRAMES = (
    *(range(10), range(0, 10, 2), range(1, 10, 2)),
    *((0, 5), (1, 6), (2, 7), (3, 8), (0, 1, 5, 6), (2, 3, 7, 8)),
    *((0,), (1,), (2,), (3,), (0, 1, 2, 3, 4, 6, 8), (0, 1, 2, 3, 4, 5, 6, 8)),
)

# The subframes of two frames in which a resource may begin, and those that one may block in a row.
NPRACH_SUBFRAMES = frozenset(start % 20 for start in _STARTS_MS)
NPRACH_LENGTHS_MS = frozenset(
    -(-min(repetitions, REPETITIONS_BEFORE_GAP) * samples // _MS)
    for repetitions in REPETITION_COUNTS
    for samples in _REPETITION_SAMPLES
)


@dataclass(frozen=True)
class NprachResource:
    """The time and the subcarriers that a cell keeps free for preambles.

    Attributes:
        period_ms: 40, 80, 160, 240, 320, 640, 1280 or 2560.
        start_ms: Within the period: a power of two from 8 to 1024.
        repetitions: A power of two up to 128.
        subcarrier: The lowest, of 3.75 kHz: 0, 2, 12, 18, 24, 34 or 36.
        subcarriers: 12, 24, 36 or 48.
        format: Of the preambles, 0 or 1.
    """

    period_ms: int = 80
    start_ms: int = 8
    repetitions: int = 1
    subcarrier: int = 0
    subcarriers: int = 48
    format: int = 0

    def __post_init__(self) -> None:
        require_choice("NPRACH's period in ms", self.period_ms, _PERIODS_MS)
        require_choice("NPRACH's start in ms", self.start_ms, _STARTS_MS)
        require_choice("NPRACH's repetitions", self.repetitions, REPETITION_COUNTS)
        require_choice("NPRACH's first subcarrier", self.subcarrier, (0, 2, 12, 18, 24, 34, 36))
        require_choice(
            f"the number of NPRACH's subcarriers from {self.subcarrier}",
            self.subcarriers,
            tuple(range(12, 49 - self.subcarrier, 12)),
        )
        require_choice("NPRACH's format", self.format, (0, 1))
        if (length := self._spans()[-1][1]) > self.period_ms * _MS:
            raise InputError(
                f"NPRACH's {self.repetitions} repetitions last {length / _MS:g} ms, longer than its"
                f" period of {self.period_ms} ms"
            )

    def blocked_subframes(self, grant: Grant) -> NDArray[np.bool_]:
        """Those of all 1024 frames in which it touches the grant's tones."""
        blocked = np.zeros(_FRAMES_MS, bool)
        width = grant.spacing_hz // 3750
        low, high = width * grant.subcarrier, width * (grant.subcarrier + grant.tones)
        if low < self.subcarrier + self.subcarriers and self.subcarrier < high:
            starts = np.arange(0, _FRAMES_MS, self.period_ms) + self.start_ms
            for first, end in self._spans():
                blocked[
                    (starts[:, None] + np.arange(first // _MS, -(-end // _MS))) % _FRAMES_MS
                ] = 1
        return blocked

    def _spans(self) -> list[tuple[int, int]]:
        """In samples from its start. The gap after 64 repetitions is free."""
        run = min(self.repetitions, REPETITIONS_BEFORE_GAP)
        length = run * _REPETITION_SAMPLES[self.format]
        firsts = (index * (length + PAUSE_SAMPLES) for index in range(self.repetitions // run))
        return [(first, first + length) for first in firsts]


@dataclass(frozen=True)
class PausedGrant(Grant):
    """A grant as it went out. Its frame and slot are those of the first slot that was sent."""

    pauses: Pauses = ()

    def waited(self, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        return waited(self.pauses, slots)

    @property
    def samples(self) -> int:
        last = self.slots - 1
        return (self.slots + int(self.waited(np.array(last)))) * self.numerology.slot_samples

    def _pass_start(self, pass_index: int) -> int:
        sent = super()._pass_start(pass_index)
        return sent + sum(length for first, length in self.pauses if first <= sent)


def waited(pauses: Pauses, slots: NDArray[np.int64]) -> NDArray[np.int64]:
    """The slots of pause before each of these."""
    firsts, lengths = np.array([(0, 0), *pauses]).T
    total: NDArray[np.int64] = lengths.cumsum()[firsts.searchsorted(slots, "right") - 1]
    return total


def with_pauses(grant: Grant, pauses: Pauses) -> PausedGrant:
    plain = {field.name: getattr(grant, field.name) for field in fields(Grant)}
    return PausedGrant(**plain, pauses=pauses)


def postponed(grant: Grant, nprach: Sequence[NprachResource]) -> tuple[int, PausedGrant]:
    """The slots that a burst waits before it begins, and how it then goes out."""
    per_frame = grant.numerology.slots_per_frame
    unit_slots, unit_ms = (2, 1) if grant.spacing_hz == 15000 else (1, 2)
    if nprach and grant.slot % unit_slots:
        raise InputError(f"a burst starts with a subframe, so its slot is even, not {grant.slot}")
    blocked = np.zeros(_FRAMES_MS, bool)
    for resource in nprach:
        blocked |= resource.blocked_subframes(grant)
    free = (~blocked.reshape(-1, unit_ms).any(axis=1)).tolist() if nprach else [True]
    due = grant.frame * per_frame + grant.slot
    waits: dict[int, int] = {}
    sent = 0
    for unit in count():
        if sent == grant.slots:
            break
        clock = unit * unit_ms * _MS % (SAMPLES_BETWEEN_PAUSES + PAUSE_SAMPLES)
        if clock < SAMPLES_BETWEEN_PAUSES and free[(due // unit_slots + unit) % len(free)]:
            sent += unit_slots
        else:
            waits[sent] = waits.get(sent, 0) + unit_slots
            if waits[sent] * unit_ms > _FRAMES_MS * unit_slots:
                raise InputError("NPRACH leaves no time for a burst on these tones")
    delay = waits.pop(0, 0)
    frame, slot = divmod(due + delay, per_frame)
    return delay, with_pauses(replace(grant, frame=frame % 1024, slot=slot), tuple(waits.items()))


def srs_symbols(grant: Grant, srs_config: int) -> NDArray[np.bool_]:
    """Those that overlap the last LTE symbol of an SRS subframe. Shape (slots, 7)."""
    require_choice("the SRS subframe configuration", srs_config, range(len(_SRS_SUBFRAMES)))
    sent = np.arange(grant.slots)
    slots = (grant.slot + sent + grant.waited(sent)) % grant.numerology.slots_per_frame
    silent = np.zeros((grant.slots, SYMBOLS_PER_SLOT), bool)
    if grant.spacing_hz == 15000:
        silent[:, 6] = np.isin(slots // 2, _SRS_SUBFRAMES[srs_config]) & (slots % 2 == 1)
    else:
        # An odd subframe's SRS falls into the silence that ends the slot.
        silent[:, 3] = np.isin(2 * slots, _SRS_SUBFRAMES[srs_config])
    return silent
