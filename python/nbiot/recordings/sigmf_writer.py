# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a SigMF recording as it streams, with transport blocks as its annotations."""

import json
import math
import os
import tempfile
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._version import VERSION
from ..control_burst import ControlBurst, Record
from ..errors import InputError
from .captures import Capture, capture_at
from .output_files import PathName, output_file
from .sigmf_meta import FORMAT_VERSION
from .sigmf_reader import DATA, META

_SIGMF_VERSION = "1.2.0"
# The minor number counts additions that an older reader refuses or skips, but cannot misread.
_EXTENSION_VERSION = f"{FORMAT_VERSION}.1.0"
# A clock that shows less than a year counts from the radio's start, and gives no date.
_EARLIEST_TIME, _LATEST_TIME = 365 * 86400, 2**32


def sigmf_paths(name: PathName) -> tuple[Path, Path]:
    """The meta file and the data file, from either's name or the base name."""
    base, extension = os.path.splitext(name)
    if extension.lower() not in (META, DATA, ".sigmf"):
        base += extension
    if os.path.basename(base) in ("", "-", ".", ".."):
        raise InputError(f"cannot write {os.fspath(name)!r}: a recording needs a base name")
    return Path(base + META), Path(base + DATA)


class SigmfWriter:
    """A context manager. Both files appear when it ends without an error, and neither otherwise.

    `settings` go into "global" as nbiot:<key>, and `credits` as they are. `start_time` is in
    seconds since 1970. `captures`, which may grow during the writing, replace it and `centre_hz`.
    Every nbiot: field is described in docs/nbiot.sigmf-ext.md.
    """

    def __init__(
        self,
        name: PathName,
        sample_rate: float,
        *,
        settings: Mapping[str, Any] | None = None,
        description: str | None = None,
        credits: Mapping[str, str] | None = None,
        centre_hz: float | None = None,
        start_time: float | None = None,
        channels: int = 1,
        captures: Sequence[Capture] = (),
    ) -> None:
        self.paths = sigmf_paths(name)
        self.samples = 0
        extension = {"name": "nbiot", "version": _EXTENSION_VERSION, "optional": True}
        self._global = {
            "core:datatype": "cf32_le",
            "core:sample_rate": sample_rate,
            **({"core:num_channels": channels} if channels > 1 else {}),
            "core:version": _SIGMF_VERSION,
            "core:recorder": f"gr-nbiot {VERSION}",
            "core:extensions": [extension],
            **(credits or {}),
            **({"core:description": description} if description else {}),
            "nbiot:format_version": FORMAT_VERSION,
            **_in_namespace(settings or {}),
        }
        self._captures = captures or [Capture.first(centre_hz, start_time)]
        self._missing = 0
        self._missing_before: dict[int, int] = {}
        # Annotations wait on disk, since SigMF wants them sorted and blocks come as they end.
        self._starts, self._offsets = array("q"), array("q")

    def __enter__(self) -> Self:
        with ExitStack() as files:
            self._meta, self._data = (files.enter_context(output_file(p)) for p in self.paths)
            self._spool = files.enter_context(tempfile.TemporaryFile())
            files.push(self._finish)
            self._files = files.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._files.__exit__(*error)

    def write(self, samples: ArrayLike) -> None:
        """Shape (channels, n), or (n,) for one channel."""
        values = np.ascontiguousarray(np.transpose(samples), "<c8")
        self._data.write(values.data)
        self.samples += len(values)

    def gap(self, missing: int) -> None:
        """Start a new capture. An unknown loss (0) is written as one sample, to mark the break."""
        self._missing += max(1, missing)
        self._missing_before[self.samples] = self._missing

    def annotate(self, block: Record) -> None:
        fields = block.record()
        del fields["type"]
        sample, length = fields.pop("sample"), fields.pop("length")
        start = max(0, sample)
        annotation = {
            "core:sample_start": start,
            "core:sample_count": max(0, sample + length - start),
            "core:label": _label(block),
        }
        if fields.get("centre_hz") is not None and fields.get("bandwidth_hz") is not None:
            tuned = capture_at(self._captures, sample + length // 2).centre_hz
            centre = (tuned or 0) + fields["centre_hz"]
            annotation["core:freq_lower_edge"] = centre - fields["bandwidth_hz"] / 2
            annotation["core:freq_upper_edge"] = centre + fields["bandwidth_hz"] / 2
        self._starts.append(start)
        self._offsets.append(self._spool.tell())
        self._spool.write(_to_json(annotation | _in_namespace(fields)) + b"\n")

    def _capture_objects(self) -> Iterator[dict[str, Any]]:
        starts = {each.sample for each in self._captures if each.sample < self.samples}
        times = {each.sample: each.time for each in self._captures if each.time is not None}
        missing = 0
        for start in sorted({0, *starts, *self._missing_before}):
            fields: dict[str, Any] = {"core:sample_start": start}
            missing = self._missing_before.get(start, missing)
            if start or missing:
                fields["core:global_index"] = start + missing
            if (centre_hz := capture_at(self._captures, start).centre_hz) is not None:
                fields["core:frequency"] = centre_hz
            if _EARLIEST_TIME <= (time := times.get(start, 0.0)) < _LATEST_TIME:
                moment = datetime.fromtimestamp(time, UTC)
                fields["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            yield fields

    def _finish(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            return
        head = _to_json(
            {"global": self._global, "captures": list(self._capture_objects())}, indent=2
        )
        self._meta.write(head.removesuffix(b"\n}") + b',\n  "annotations": [')
        separator = b"\n    "
        for index in np.argsort(self._starts, kind="stable"):
            self._spool.seek(self._offsets[index])
            annotation = json.loads(self._spool.readline())
            # A burst that the end of the recording cuts must not point beyond it.
            if (room := self.samples - annotation["core:sample_start"]) > 0:
                annotation["core:sample_count"] = min(annotation["core:sample_count"], room)
                self._meta.write(separator + _to_json(annotation))
                separator = b",\n    "
        self._meta.write(b"\n  ]\n}\n")
        # A full disk must show before either file is renamed.
        self._data.flush()
        self._meta.flush()


def _in_namespace(fields: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so such a value is left out, like one that is unknown."""
    return {
        f"nbiot:{key}": value
        for key, value in fields.items()
        if value is not None and not (isinstance(value, float) and not math.isfinite(value))
    }


def _to_json(value: Any, indent: int | None = None) -> bytes:
    return json.dumps(value, indent=indent, default=lambda number: number.tolist()).encode()


def _label(burst: Record) -> str:
    if isinstance(burst, ControlBurst):
        return burst.label
    return "NPUSCH" if burst.crc_ok else "NPUSCH, CRC failed"
