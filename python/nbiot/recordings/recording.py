# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads an opened input as complex64, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import MOST_ANTENNAS, InputError
from .captures import Capture
from .formats import CF32
from .health import Health
from .layout import Layout, Segment
from .wrong_format import BYTES_EXAMINED, suspect_format

_CF32_IS_NATIVE = np.dtype("<c8").isnative
_MOST_SCRATCH_BYTES = 1 << 24


class ReadResult(NamedTuple):
    """What one read gave: so many samples, after a gap if `missing` is not None."""

    samples: int
    missing: int | None = None


class Recording:
    """A file or a pipe, read once from start to end. Non-finite samples come out as zeros.

    Attributes:
        samples: How many each channel has; None for a pipe.
        channels: How many the input holds.
        selected: Those that are read: all, unless `select` says otherwise.
        ended: Whether the last has been read.
        captures: Those that have been reached so far.

    The other attributes are those of `Layout`.
    """

    def __init__(self, layout: Layout, swap_iq: bool = False) -> None:
        self.name = layout.stream.name
        self.sample_rate = layout.sample_rate
        self.centre_hz = layout.centre_hz
        self.start_time = layout.start_time
        self.settings = layout.settings
        self.credits = layout.credits
        self.files = layout.files
        self.overridden = layout.overridden
        self.captures = [Capture.first(self.centre_hz, self.start_time)]
        self.channels = layout.channels or 1
        self.selected = range(self.channels)
        self.health = Health(self.selected)
        self.ended = False
        self.samples: int | None = None
        self._stream, self._format = layout.stream, layout.sample_format
        self._stride, self._notes = layout.stride, layout.notes
        segments = layout.segments
        if self._stream.size is not None:
            segments = self._within(list(segments), self._stream.size)
            self.samples = sum(part.size or 0 for part in segments) // self._stride
            if self.samples == 0:
                raise InputError(f"{self.name} holds no samples")
        self._swap_iq = swap_iq
        self._segments = iter(segments)
        self._reads_ahead = not isinstance(segments, list)
        self._bytes_left: int | None = 0
        self._missing: int | None = None
        self._part_sample = b""
        self._scratch = np.empty(0, np.uint8)
        self._examined = bytearray()
        self._judged: tuple[int, str | None] = (0, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.ended = True
        self._stream.close()

    def required_rate(self) -> float:
        if self.sample_rate is None:
            raise InputError(f"the sample rate of {self.name} is unknown; give --rate, as 1.92M")
        return self.sample_rate

    def select(self, channel: int | None = None, antennas: int | None = None) -> None:
        """Before the first read: take so many channels, from this one on.

        Left out, ``antennas`` is one if a channel is named, and else all.
        """
        held = f"{self.name} has {self.channels} channel{'s' * (self.channels > 1)}"
        first = channel or 0
        count = antennas or (self.channels if channel is None else 1)
        if count > MOST_ANTENNAS:
            raise InputError(
                f"{held}, and {MOST_ANTENNAS} at most are combined; choose one with --channel"
            )
        if not 0 <= first <= self.channels - count:
            absent = first if first < 0 else first + count - 1
            remedy = "; for raw samples give --channels" if self.channels == 1 else ""
            raise InputError(f"{held}, counted from 0, so there is no channel {absent}{remedy}")
        if channel is None and count < self.channels:
            read = "channel 0 is" if count == 1 else f"the first {count} are"
            self._notes.append(f"{held}, and only {read} read")
        self.selected = range(first, first + count)
        self.health = Health(self.selected)

    def chunks(self, size: int) -> Iterator[NDArray[np.complex64]]:
        """New arrays of `size` samples; the last may be shorter. Gaps are only counted.

        With several channels they have shape (channels, size).
        """
        with self:
            while not self.ended:
                chunk, filled = np.empty((len(self.selected), size), np.complex64), 0
                while filled < size and not self.ended:
                    filled += self.read_into(chunk[:, filled:]).samples
                if filled:
                    yield chunk[:, :filled] if len(chunk) > 1 else chunk[0, :filled]

    def read_into(
        self,
        room: NDArray[np.complex64] | Sequence[NDArray[np.complex64]],
        patience: float | None = None,
    ) -> ReadResult:
        """Read up to the next gap, into one row or a row for each selected channel.

        A pipe gives what it has, waiting up to `patience` seconds.
        """
        if not self._enter_segment(patience):
            return ReadResult(0)
        rows = list(np.atleast_2d(room) if isinstance(room, np.ndarray) else room)
        in_place = self._format == CF32 and _CF32_IS_NATIVE and self.channels == 1
        data = self._read_whole_samples(
            rows[0].view(np.uint8) if in_place else self._room_for(len(rows[0])), patience
        )
        if not len(data):
            return ReadResult(0)
        if len(self._examined) < BYTES_EXAMINED and data.any():
            self._examined += data[: BYTES_EXAMINED - len(self._examined)].tobytes()
        rows = [row[: len(data) // self._stride] for row in rows]
        for channel, row in zip(self.selected, rows, strict=True):
            if not in_place:
                self._format.decode(self._bytes_of(channel, data), row)
            if self._swap_iq:
                row.real, row.imag = row.imag, row.real.copy()
        missing, self._missing = self._missing, None
        if missing is not None:
            self.health.count_gap(missing)
        self.health.clean(*rows)
        return ReadResult(len(rows[0]), missing)

    @property
    def examined(self) -> bool:
        """Whether `misread` has seen all that it looks at."""
        return len(self._examined) == BYTES_EXAMINED

    def misread(self) -> str | None:
        """A warning, if the samples read so far seem to be in another format."""
        if self._judged[0] != len(self._examined):
            head = bytes(self._examined)
            self._judged = len(head), suspect_format(head, self._format, self.channels)
        return self._judged[1]

    def warnings(self) -> list[str]:
        """What was wrong with the samples read so far, a sentence each, the gravest first."""
        # Every other symptom would only be an echo of a wrong format.
        if suspicion := self.misread():
            return [suspicion, *self.overridden]
        return [*self.overridden, *self._notes, *self.health.warnings()]

    def summary(self) -> dict[str, Any]:
        return {**self.health.summary(), "warnings": self.warnings()}

    def _within(self, segments: list[Segment], end: int) -> list[Segment]:
        kept, lost = [], 0
        for segment in segments:
            present = max(0, end - segment.offset)
            size = present if segment.size is None else segment.size
            kept.append(replace(segment, size=min(size, present)))
            lost += max(0, size - present)
        self._note_cut(lost)
        return kept

    def _note_cut(self, lost_bytes: int) -> None:
        if lost := lost_bytes // self._stride:
            self._notes.append(f"{self.name} is cut short: its header promises {lost} more samples")

    def _enter_segment(self, patience: float | None) -> bool:
        """Move on to a segment with bytes left. False at the end, or while a pipe is silent."""
        while self._bytes_left == 0 and not self.ended:
            if self._reads_ahead and not self._stream.ready(patience):
                return False
            if (segment := next(self._segments, None)) is None:
                self._end()
                break
            self._stream.skip_to(segment.offset)
            self._bytes_left = segment.size
            if segment.missing is not None and self.health.samples:
                self._missing = (self._missing or 0) + segment.missing
            self._add_capture(segment)
        return not self.ended

    def _end(self) -> None:
        self.ended = True
        if cut := len(self._part_sample):
            note = f"the last sample is cut: {cut} of its {self._stride} bytes are there, and were "
            note += "left out"
            if 2 * cut == self._stride == self._format.size:
                note += "; if it is the first value that is missing, I and Q are out of step"
            self._notes.append(note)

    def _add_capture(self, segment: Segment) -> None:
        last, sample = self.captures[-1], self.health.samples
        centre_hz = last.centre_hz if segment.centre_hz is None else segment.centre_hz
        if segment.time is None and centre_hz == last.centre_hz:
            return
        epoch, paused = last.epoch, last.paused
        if segment.time is not None and self.sample_rate:
            counted = sample + self.health.missing + (self._missing or 0)
            epoch = segment.time - counted / self.sample_rate
            # SigmfWriter marks a gap of unknown length as one of one sample.
            if last.epoch is not None and self._missing in (0, 1):
                paused += max(0.0, epoch - last.epoch)
        self.captures.append(Capture(sample, centre_hz, segment.time, epoch, paused))

    def _room_for(self, samples: int) -> NDArray[np.uint8]:
        size = min(samples, _MOST_SCRATCH_BYTES // self._stride) * self._stride
        if len(self._scratch) < size:
            self._scratch = np.empty(size, np.uint8)
        return self._scratch[:size]

    def _bytes_of(self, channel: int, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        samples = data.view(f"V{self._format.size}")[channel :: self.channels]
        return np.ascontiguousarray(samples).view(np.uint8)

    def _read_whole_samples(
        self, room: NDArray[np.uint8], patience: float | None
    ) -> NDArray[np.uint8]:
        filled = len(self._part_sample)
        room[:filled] = np.frombuffer(self._part_sample, np.uint8)
        wanted = (
            len(room) if self._bytes_left is None else min(len(room), filled + self._bytes_left)
        )
        while filled < wanted:
            added = self._stream.read_into(room[filled:wanted].data, patience)
            if added is None:
                break
            if added == 0:
                self._note_cut(self._bytes_left or 0)
                self._segments, self._reads_ahead = iter(()), False
                self._bytes_left = 0
                break
            filled += added
            patience = 0
            if self._bytes_left is not None:
                self._bytes_left -= added
        whole = filled - filled % self._stride
        self._part_sample = room[whole:filled].tobytes()
        return room[:whole]
