# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads an opened input as complex64, in bounded memory."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import MOST_ANTENNAS, InputError
from .formats import CF32
from .health import Health
from .layout import Layout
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
        self.channels = layout.channels or 1
        self.selected = range(self.channels)
        self.health = Health(self.selected)
        self.ended = False
        self.samples: int | None = None
        self._stream, self._format = layout.stream, layout.sample_format
        self._stride = self._format.size * self.channels
        if self._stream.size is not None:
            self.samples = sum((part.size or 0) // self._stride for part in layout.segments)
            if self.samples == 0:
                raise InputError(f"{self.name} holds no samples")
        self._notes = list(layout.notes)
        self._swap_iq = swap_iq
        self._segments = deque(layout.segments)
        self._bytes_left: int | None = 0
        self._missing: int | None = None
        self._part_sample = b""
        self._scratch = np.empty(0, np.uint8)
        self._examined = bytearray()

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
        if not self._enter_segment():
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
        return suspect_format(bytes(self._examined), self._format)

    def warnings(self) -> list[str]:
        """What was wrong with the samples read so far, a sentence each, the gravest first."""
        # Every other symptom would only be an echo of a wrong format.
        if suspicion := self.misread():
            return [suspicion]
        return [*self._notes, *self.health.warnings()]

    def summary(self) -> dict[str, Any]:
        return {**self.health.summary(), "warnings": self.warnings()}

    def _enter_segment(self) -> bool:
        """Move on to a segment with bytes left. False at the end of the input."""
        while self._bytes_left == 0 and self._segments:
            segment = self._segments.popleft()
            self._stream.skip_to(segment.offset)
            self._bytes_left = segment.size
            if segment.missing is not None and self.health.samples:
                self._missing = segment.missing
        if self._bytes_left == 0 and not self.ended:
            self.ended = True
            if self._part_sample:
                self._notes.append(
                    f"the last sample is cut: {len(self._part_sample)} of its {self._stride} "
                    "bytes are there, and were left out"
                )
        return not self.ended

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
                self._segments.clear()
                self._bytes_left = 0
                break
            filled += added
            patience = 0
            if self._bytes_left is not None:
                self._bytes_left -= added
        whole = filled - filled % self._stride
        self._part_sample = room[whole:filled].tobytes()
        return room[:whole]
