# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams a recording in any form that `gr_nbiot receive` reads."""

import os
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import InputError, require_antennas
from ..recordings import Recording, open_recording
from ..recordings.limits import samples_in
from ._base import GAP, WORK_DONE, GuardedBlock, buffer_samples

# How long a silent pipe may hold the thread, and with it the end of a run.
_PATIENCE_SECONDS = 0.1


class RecordingBlock(GuardedBlock):
    """Streams an open recording, with an output for each of its selected channels."""

    def __init__(
        self, recording: Recording, duration: float, warn: Callable[[str], None] | None
    ) -> None:
        self.recording = recording
        self.sample_rate = recording.required_rate()
        self._limit = samples_in(duration, self.sample_rate)
        super().__init__("recording_source", None, [np.complex64] * len(recording.selected))
        for port in range(len(recording.selected)):
            self.set_min_output_buffer(port, buffer_samples(self.sample_rate))
        self._warn = warn or self.logger.warn
        self._said: set[str] = set()
        weakref.finalize(self, recording.close)
        # The user's own values are confirmed at once, since a pipe may never end.
        for warning in recording.overridden:
            self._warn_once(warning)

    def end(self) -> None:
        """End the stream here. Safe from any thread."""
        self._limit = 0

    def summary(self) -> dict[str, Any]:
        """Counts of samples, gaps and faults so far, and the warnings."""
        return self.recording.summary()

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        position = self.recording.health.samples
        wanted = min(len(outputs[0]), self._limit - position)
        if wanted <= 0 or self.recording.ended:
            return WORK_DONE
        examined = self.recording.examined
        read = self.recording.read_into([room[:wanted] for room in outputs], _PATIENCE_SECONDS)
        if read.missing is not None:
            for port in range(len(outputs)):
                self.add_item_tag(port, self.nitems_written(port), GAP, pmt.from_long(read.missing))
        # A pipe may never end, so a wrong format is named as soon as it shows.
        if self.recording.examined and not examined and (misread := self.recording.misread()):
            self._warn_once(misread)
        # The scheduler rests for 250 ms after a source gives nothing.
        return read.samples if read.samples or not self.recording.ended else WORK_DONE

    def close(self) -> None:
        if self.has_ended():
            self.recording.close()
        for warning in self.recording.warnings():
            self._warn_once(warning)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            self._warn(warning)


class recording_source(RecordingBlock):
    """Complex samples from any recording that ``gr_nbiot receive`` reads; "-" is standard input.

    A break between captures gets a ``gap`` tag. Non-finite samples become zeros.

    Args:
        path: The recording.
        sample_rate: In hertz; 0 takes it from the metadata, and any other value replaces that.
        sample_format: Such as "ci16"; empty takes it from the metadata or the extension.
        swap_iq: Exchange I and Q, which mirrors the spectrum.
        duration: Stop after so many seconds of signal; 0 reads to the end.
        warn: Called with each thing that is wrong, mostly at the end; by default they are logged.
        antennas: So many channels are read, each to its own output.
        channels: How many are interleaved in a raw file; 0 takes it from the metadata, or else
            from ``antennas``.
        channel: The first to read, from 0. None is 0, with a warning if any is left unread.

    Attributes:
        sample_rate: The rate that holds, for the receiver.
        recording: The open input, with its metadata.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_rate: float | None = 0,
        sample_format: str | None = "",
        swap_iq: bool = False,
        duration: float = 0,
        warn: Callable[[str], None] | None = None,
        antennas: int = 1,
        channels: int = 0,
        channel: int | None = None,
    ) -> None:
        require_antennas(antennas)
        recording = open_recording(
            path,
            sample_format=sample_format,
            sample_rate=sample_rate or None,
            swap_iq=swap_iq,
            channels=channels or None,
            default_channels=antennas,
        )
        try:
            recording.select(channel, antennas)
            super().__init__(recording, duration, warn)
        except InputError:
            recording.close()
            raise
