# SPDX-License-Identifier: GPL-3.0-or-later
"""The frequency error that the radio's crystal gives everything on a carrier."""

import math
from typing import NamedTuple

from ..npusch import Grant
from ..npusch.numerology import NUMEROLOGIES
from .config import LARGEST_CFO_HZ, SearchSettings
from .types import FFT_SIZE, RATE, PrbSignal

# Devices follow the downlink to 0.2 ppm, so this mostly allows for the radio's drift.
_DEVICE_CFO_HZ = 2000.0
# In samples of baseband. After so long without a block, the error is searched for again.
_LOCK_TIME = 10 * RATE


class Tuning(NamedTuple):
    """Bursts lie within `max_cfo_hz` of `cfo_hz`, and strong ones within `pull_in_hz`."""

    cfo_hz: float
    max_cfo_hz: float
    pull_in_hz: float


class CarrierOffset:
    """Follows LTE's frequency, or else that of the bursts that decode, unless the user set a limit.

    Attributes:
        cfo_hz: The carrier's own error.
        max_cfo_hz: How far from that a burst is looked for.
    """

    def __init__(self, settings: SearchSettings) -> None:
        limit, hint = settings.max_cfo_hz, settings.hint
        self.cfo_hz, self.max_cfo_hz = 0.0, _DEVICE_CFO_HZ if limit is None else limit
        self._automatic = limit is None
        # A single tone on the next subcarrier could not be told from the given one, far off.
        self._pulls_in = self._automatic and (hint.subcarrier is None or (hint.tones or 1) > 1)
        self._locked_until = -math.inf

    def pull_in_hz(self, time: float) -> float:
        """How far from the carrier's error a strong burst is looked for."""
        return LARGEST_CFO_HZ if self._pulls_in and time > self._locked_until else 0.0

    def tuning(self, time: float) -> Tuning:
        return Tuning(self.cfo_hz, self.max_cfo_hz, self.pull_in_hz(time))

    def see_lte(self, signal: PrbSignal) -> None:
        """Its empty bins show where the PRB lies."""
        if signal.windows is not None and len(signal.windows) and signal.start > self._locked_until:
            self._follow((float(signal.windows[-1, 1]) + 5.5 / FFT_SIZE) * RATE)

    def see_block(self, cfo_hz: float, grant: Grant, time: float) -> None:
        """A 15 kHz tone shows the error only modulo its spacing; only several give a lock."""
        if grant.tones == 1 and grant.spacing_hz == 15000:
            cfo_hz = self.cfo_hz + math.remainder(cfo_hz - self.cfo_hz, 15000)
        self._follow(cfo_hz)
        if grant.tones > 1 or time < self._locked_until:
            self._locked_until = time + _LOCK_TIME

    def subcarrier_at(self, centre_hz: float, spacing_hz: int, subcarrier: int) -> int:
        """A single tone's, which was read as this one before the error was as well known."""
        numerology = NUMEROLOGIES[spacing_hz]
        error_hz = centre_hz - numerology.frequency_hz(subcarrier) - self.cfo_hz
        moved = subcarrier + round(error_hz / spacing_hz)
        stale = self._automatic and abs(error_hz) > 2 * self.max_cfo_hz
        return moved if stale and 0 <= moved < numerology.subcarriers else subcarrier

    def _follow(self, cfo_hz: float) -> None:
        if self._automatic and self.max_cfo_hz < abs(cfo_hz - self.cfo_hz):
            self.cfo_hz = min(max(round(cfo_hz, -2), -LARGEST_CFO_HZ), LARGEST_CFO_HZ)
