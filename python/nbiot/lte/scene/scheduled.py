# SPDX-License-Identifier: GPL-3.0-or-later
"""The uplink of an LTE cell that schedules its phones anew in each subframe."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from ...errors import require_antennas
from .carrier import Carrier
from .mac import Mac, Transmission
from .modulator import Modulator
from .phone import Phone
from .reference_signals import ReferenceSignals
from .traffic import Traffic

_SUBFRAMES_AT_ONCE = 10


class ScheduledUplink:
    """The sum of the phones at each antenna, from the start of a frame.

    A used subcarrier has power 1, but for its phone's level and fading. With ``genie_prb``, what
    the phones meant to send in that PRB is removed, and their faults stay: perfect subtraction.

    Attributes:
        cell_id: LTE's own.
        schedule: With ``keep_schedule``, what each phone sent in each subframe so far.
    """

    def __init__(
        self,
        carrier: Carrier,
        empty_prbs: Collection[int],
        traffic: Traffic,
        seed: int | np.random.Generator = 0,
        antennas: int = 1,
        keep_schedule: bool = False,
        genie_prb: int | None = None,
    ) -> None:
        require_antennas(antennas)
        rng = np.random.default_rng(seed)
        for_mac, for_data, *for_phones = np.random.SeedSequence(int(rng.integers(2**63))).spawn(
            2 + traffic.users
        )
        drawn_id, cyclic_shift = rng.integers((504, 8)).tolist()
        self.cell_id = drawn_id if traffic.cell_id is None else traffic.cell_id
        self.schedule: list[dict[int, Transmission]] = []
        signals = ReferenceSignals(self.cell_id, traffic.group_hopping, cyclic_shift)
        modulator = Modulator(carrier, signals, np.random.default_rng(for_data), genie_prb)
        self._mac = Mac(carrier, empty_prbs, traffic, np.random.default_rng(for_mac))
        self._phones = [Phone(carrier, traffic, modulator, antennas, each) for each in for_phones]
        self._carrier, self._keep_schedule = carrier, keep_schedule
        self._subframe = 0
        self._ahead = np.zeros((antennas, 0), np.complex64)
        self._overhang = np.zeros((antennas, max(p.overhang for p in self._phones)), np.complex64)

    def read(self, count: int) -> NDArray[np.complex64]:
        """The first antenna's next samples."""
        return self.read_antennas(count)[0]

    def read_antennas(self, count: int) -> NDArray[np.complex64]:
        """The next samples, shape (antennas, count). How they are cut changes nothing."""
        parts, ready = [self._ahead], self._ahead.shape[1]
        while ready < count:
            parts.append(self._next_subframes())
            ready += parts[-1].shape[1]
        samples = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        self._ahead = samples[:, count:]
        return samples[:, :count]

    def _next_subframes(self) -> NDArray[np.complex64]:
        first, self._subframe = self._subframe, self._subframe + _SUBFRAMES_AT_ONCE
        by_phone = defaultdict(list)
        for number in range(first, self._subframe):
            sent = self._mac.subframe(number % 10)
            if self._keep_schedule:
                self.schedule.append(sent)
            for phone, transmission in sent.items():
                by_phone[phone].append((number, transmission))
        count = _SUBFRAMES_AT_ONCE * self._carrier.subframe_samples
        antennas, overhang = self._overhang.shape
        out = np.zeros((antennas, count + overhang), np.complex64)
        out[:, :overhang] = self._overhang
        for phone, subframes in by_phone.items():
            self._phones[phone].add_to(out, first, subframes)
        self._overhang = out[:, count:]
        return out[:, :count]
