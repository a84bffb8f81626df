# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a radio's overflows into gap tags, bounds the delay behind it, and hears it go silent."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import InputError, require_antennas, require_between
from ..nbiot_python import end_sources, input_capacity
from ..recordings.alignment import Aligner, Breaks
from ..recordings.health import Health
from ..recordings.limits import LARGEST_INDEX, check_rate, samples_in
from ..recordings.radio import RadioClock
from ._base import GAP, StreamBlock

_SECONDS_BETWEEN_WARNINGS = 1.0
# A radio's source gives one packet a call, and a call of this block for each would fill a core.
_GATHER_SECONDS = 0.01
# The scheduler asks a starved block every 250 ms. A longer wait means that the process was paused.
_LONGEST_POLL_SECONDS = 0.5
_SILENCE_SHARE_TO_WARN = 0.2


class radio_gaps(StreamBlock):
    """Goes between a USRP or Soapy source and a receiver.

    A jump in ``rx_time``, a new ``rx_freq``, or ``rx_rate`` again with no ``rx_time``, gets a
    ``gap`` tag, so that the receiver drops only the burst that it cuts. Non-finite samples become
    zeros.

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
        max_silence: When no sample has come for so many seconds, the stream ends with an error.
            A warning comes after a fifth of that. 0 waits for ever.

    Attributes:
        failure: That error's message, or None.
    """

    def __init__(
        self,
        sample_rate: float,
        max_delay: float = 0.5,
        swap_iq: bool = False,
        duration: float = 0,
        warn: Callable[[str], None] | None = None,
        antennas: int = 1,
        max_silence: float = 5.0,
    ) -> None:
        self.sample_rate = check_rate(sample_rate, "sample_rate")
        require_between("max_delay", max_delay, 0, 60)
        require_between("max_silence", max_silence, 0, math.inf)
        self._limit = samples_in(duration, sample_rate)
        require_antennas(antennas)
        super().__init__("radio_gaps", np.complex64, [np.complex64] * antennas, antennas)
        self.health = Health(range(antennas))
        self._max_delay = max_delay or math.inf
        self._max_silence = max_silence or math.inf
        self._silence = 0.0
        self._polled: float | None = None
        self.failure: str | None = None
        self._swap_iq = swap_iq
        self._warn = warn or self.logger.warn
        self._logs = warn is None
        self._aligner = Aligner(antennas)
        self._clocks: dict[int, RadioClock] = {}
        self._frequencies: dict[int, float] = {}
        self._rate_tagged: set[int] = set()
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

    def forecast(self, wanted: int, ports: int) -> list[int]:
        if not (self._ended or any(self._queues)):
            with self._guard():
                self._watch_silence()
        return super().forecast(wanted, ports)

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        # Not so many that the source's buffer could fill meanwhile.
        enough = min(_GATHER_SECONDS * self.sample_rate, input_capacity(self.gateway) / 8)
        lacking = enough - min(map(len, inputs))
        if lacking > enough / 2 and not any(self._queues):
            time.sleep(lacking / self.sample_rate)
        return super().general_work(inputs, outputs)

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        rows = list(np.atleast_2d(items))
        self._silence, self._polled = 0.0, None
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
        if self.has_ended():
            end_sources(self.gateway)
            if self._missing is not None:
                self.health.count_gap(self._missing)
                self._missing = None
        said, self._said = self._said, self._warnings()
        for warning in self._said:
            if warning not in said:
                self._warn(warning)

    def _watch_silence(self) -> None:
        now, before = time.monotonic(), self._silence
        if self._polled is not None:
            self._silence += min(now - self._polled, _LONGEST_POLL_SECONDS)
        self._polled = now
        if before < _SILENCE_SHARE_TO_WARN * self._max_silence <= self._silence:
            self._warn(f"the radio has sent nothing for {self._silence:.1f} s; still waiting")
        elif self._silence >= self._max_silence:
            self.failure = (
                f"the radio sent nothing for {self._max_silence:g} s after sample "
                f"{self.health.samples}; check its cable and power, and that nothing else uses it"
            )
            if self._logs:
                self.logger.error(self.failure)
            self.end()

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
        stamped = {at for at, key, _ in tags if str(key) == "rx_time"}
        breaks: dict[int, int] = {}
        for at, key, value in tags:
            missing = self._read_tag(port, self._received + at, str(key), value)
            if str(key) == "rx_rate":
                # All that gr-soapy says of an overflow, if the radio has no clock.
                if port in self._rate_tagged and at not in stamped:
                    missing = 0
                self._rate_tagged.add(port)
            if missing is not None:
                breaks[at] = max(missing, breaks.get(at, 0))
        return list(breaks.items())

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
