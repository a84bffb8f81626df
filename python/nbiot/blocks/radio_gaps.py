# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a USRP's overflows into gap tags, and keeps the delay behind it bounded."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import InputError, require_antennas, require_between
from ..recordings.alignment import Aligner, Breaks
from ..recordings.health import Health
from ..recordings.limits import LARGEST_INDEX, check_rate, samples_in
from ..recordings.radio import RadioClock
from ._base import GAP, StreamBlock

_SECONDS_BETWEEN_WARNINGS = 1.0


class radio_gaps(StreamBlock):
    """Goes between a USRP source and a receiver.

    A jump in ``rx_time``, or a new ``rx_freq``, gets a ``gap`` tag, so that the receiver drops
    only the burst that it cuts. Non-finite samples become zeros.

    Args:
        sample_rate: The radio's actual rate, in hertz.
        max_delay: When this many seconds of samples wait in the source's buffer, they are skipped
            as one gap. That leaves long unbroken runs, where the radio's own overflows would
            leave only shreds. 0 never skips.
        swap_iq: Exchange I and Q, which mirrors the spectrum.
        duration: Stop after so many seconds of the radio's time; 0 runs on.
        warn: Called with each thing that goes wrong; by default they are logged.
        antennas: The radio's channels, each with an input and an output. What any of them loses
            is a gap in all, so that they stay in step.
    """

    def __init__(
        self,
        sample_rate: float,
        max_delay: float = 0.5,
        swap_iq: bool = False,
        duration: float = 0,
        warn: Callable[[str], None] | None = None,
        antennas: int = 1,
    ) -> None:
        self.sample_rate = check_rate(sample_rate, "sample_rate")
        require_between("max_delay", max_delay, 0, 60)
        self._limit = samples_in(duration, sample_rate)
        require_antennas(antennas)
        super().__init__("radio_gaps", np.complex64, [np.complex64] * antennas, antennas)
        self.health = Health(range(antennas))
        self._max_delay = max_delay or math.inf
        self._swap_iq = swap_iq
        self._warn = warn or self.logger.warn
        self._aligner = Aligner(antennas)
        self._clocks: dict[int, RadioClock] = {}
        self._frequencies: dict[int, float] = {}
        self._received = 0
        self._skipped = 0
        self._missing: int | None = None
        self._started: float | None = None
        self._next_warning = -math.inf
        self._clipping_named = False
        self._said: list[str] = []

    def end(self) -> None:
        """End the stream here. Safe from any thread."""
        self._ended = True

    def summary(self) -> dict[str, Any]:
        """Counts of samples, gaps and faults so far, and the warnings."""
        return {
            **self.health.summary(),
            "skipped_samples": self._skipped,
            "warnings": self._warnings(),
        }

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        rows = list(np.atleast_2d(items))
        skipping = self._is_behind(len(rows[0]))
        breaks = [
            self._breaks(port, self.tags_on(port) if port else tags) for port in range(len(rows))
        ]
        self._received += len(rows[0])
        # A channel with no time stamps of its own is taken to keep step with one that has them.
        for port in range(len(rows)):
            if self._clocks and port not in self._clocks:
                breaks[port] = breaks[min(self._clocks)]
        for part in self._aligner.feed(rows, breaks):
            if isinstance(part, int):
                self.gap(part)
            elif (count := min(len(part[0]), self._limit - self._position())) > 0:
                self._skip(count) if skipping else self._pass_on([row[:count] for row in part])
        if self._position() >= self._limit:
            self.end()

    def gap(self, missing: int) -> None:
        self._missing = min((self._missing or 0) + missing, LARGEST_INDEX)

    def close(self) -> None:
        if self._missing is not None and self.has_ended():
            self.health.count_gap(self._missing)
            self._missing = None
        said, self._said = self._said, self._warnings()
        for warning in self._said:
            if warning not in said:
                self._warn(warning)

    def _position(self) -> int:
        """Samples that the radio has taken up to here, lost ones included."""
        return self.health.samples + self.health.missing + (self._missing or 0)

    def _is_behind(self, waiting: int) -> bool:
        now = time.monotonic()
        if self._started is None:
            self._started = now
        # A replayed stream also fills the buffer, but it runs ahead of the clock.
        lag = now - self._started - self._position() / self.sample_rate
        return waiting >= self._max_delay * self.sample_rate and lag >= self._max_delay / 2

    def _breaks(self, port: int, tags: list[tuple[int, Any, Any]]) -> Breaks:
        read = ((at, self._read_tag(port, self._received + at, str(k), v)) for at, k, v in tags)
        return [(index, missing) for index, missing in read if missing is not None]

    def _read_tag(self, port: int, sample: int, key: str, value: Any) -> int | None:
        """The samples missing before this one, if the tag shows a break."""
        if key == "rx_time":
            clock = self._clocks.setdefault(port, RadioClock(self.sample_rate))
            return clock.missing(sample, *pmt.to_python(value))
        if key == "rx_freq":
            before, self._frequencies[port] = self._frequencies.get(port), pmt.to_double(value)
            return None if before in (None, self._frequencies[port]) else 0
        if key == "rx_rate" and abs(pmt.to_double(value) - self.sample_rate) > 1:
            raise InputError(
                f"the radio runs at {pmt.to_double(value):.10g} samples a second, not "
                f"{self.sample_rate:.10g}; give that rate to this block and to the receiver"
            )
        return None

    def _skip(self, count: int) -> None:
        self._skipped += count
        self._say(f"decoding fell behind: skipped {count / self.sample_rate:.3f} s")
        self.gap(count)

    def _pass_on(self, rows: list[NDArray[np.complex64]]) -> None:
        tags = []
        if self._missing is not None:
            missing, self._missing = self._missing, None
            self._say(f"a gap of {missing or 'an unknown number of'} samples")
            self.health.count_gap(missing)
            tags.append((0, GAP, pmt.from_long(missing)))
        rows = [1j * row.conj() if self._swap_iq else row.copy() for row in rows]
        self.health.clean(*rows)
        for port, row in enumerate(rows):
            self.emit(row, port, tags)
        if not self._clipping_named and (clipping := self.health.clipping()):
            self._clipping_named = True
            self._warn(clipping)

    def _say(self, event: str) -> None:
        """Only now and then: the summary has the totals."""
        if (now := time.monotonic()) >= self._next_warning:
            self._next_warning = now + _SECONDS_BETWEEN_WARNINGS
            self._warn(f"{event} after sample {self.health.samples}")

    def _warnings(self) -> list[str]:
        found = self.health.warnings()
        if self._skipped:
            found.append(
                f"decoding fell behind and skipped {self._skipped / self.sample_rate:.3f} s; "
                "lower the rate, give more of the grant, or record first"
            )
        return found
