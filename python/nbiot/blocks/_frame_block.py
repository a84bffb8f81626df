# SPDX-License-Identifier: GPL-3.0-or-later
"""How the ``zp`` blocks hand frames on: whole, with their estimates as tags on the first item."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..errors import InputError
from ..recovery import Observation, Support
from ..zp import Canceller
from ..zp.link.cancelling import canceller_for
from ..zp.link.frame import SHARED_SYMBOLS, FrameFormat
from ._base import StreamBlock

# After the canceller a frame is its spectra Y, then as many whitened spectra z.
CANCELLED_ITEMS = 2 * SHARED_SYMBOLS
BUFFERED_FRAMES = 4

_Conversion = tuple[str, Callable[[Any], Any], Callable[[Any], Any]]
# Tag: the block that adds it, and how its value goes to a PMT and back.
_TAGS: dict[str, _Conversion] = {
    "frame_start": ("synchronizer", pmt.from_long, pmt.to_long),
    "cfo_hz": ("synchronizer", pmt.from_double, pmt.to_double),
    "cell_id": ("synchronizer", pmt.from_long, pmt.to_long),
    "prb_reserved": ("synchronizer", pmt.from_bool, pmt.to_bool),
    "lte_taps": (
        "synchronizer",
        lambda taps: pmt.init_c64vector(len(taps), taps.tolist()),
        lambda taps: np.array(pmt.c64vector_elements(taps), np.complex128),
    ),
    "canceller": ("lte_canceller", pmt.intern, pmt.symbol_to_string),
    "tones": ("support_recovery", pmt.from_long, pmt.to_long),
    "first_bin": ("support_recovery", pmt.from_long, pmt.to_long),
    "snr_db": ("ls_equalizer", pmt.from_double, pmt.to_double),
    "equalizer": ("ls_equalizer", pmt.intern, pmt.symbol_to_string),
}
_KEYS = {name: pmt.intern(name) for name in _TAGS}


class FrameTags:
    """A frame's tags. They stay PMTs unless they are read."""

    def __init__(self, values: dict[str, Any] | None = None) -> None:
        self._values = values or {}

    def __getitem__(self, name: str) -> Any:
        origin, _, from_pmt = _TAGS[name]
        if name not in self._values:
            raise InputError(f"a frame has no {name} tag: pass it through {origin} first")
        return from_pmt(self._values[name])

    def adding(self, **values: Any) -> list[tuple[int, Any, Any]]:
        """These tags and more, as `emit` takes them."""
        merged = self._values | {name: _TAGS[name][1](value) for name, value in values.items()}
        return [(0, _KEYS[name], value) for name, value in merged.items()]

    def support(self) -> Support | None:
        return Support(self["first_bin"], tones) if (tones := self["tones"]) else None

    def observe(
        self, layout: FrameFormat, items: NDArray[np.complex64]
    ) -> tuple[Canceller, Observation]:
        """What the canceller knew, from its output."""
        canceller = canceller_for(layout, self["lte_taps"], self["canceller"])
        return canceller, canceller.observe_spectrum(items[:SHARED_SYMBOLS], items[SHARED_SYMBOLS:])


def vectors(dtype: type, length: int) -> np.dtype[Any]:
    return np.dtype((dtype, length))


def first_required(*item_types: Any) -> Any:
    """Outputs of which only the first must be connected."""
    return gr.py_io_signature(1, len(item_types), list(item_types))


class FrameBlock(StreamBlock):
    """Subclasses write `frame_items` and `process_frame`."""

    def __init__(self, name: str, in_type: Any, out_sig: Any = None) -> None:
        super().__init__(name, in_type, out_sig)
        self._frame: NDArray[Any] | None = None
        self._filled = 0
        self._tags = FrameTags()

    def frame_items(self, tags: FrameTags) -> int:
        """The length of the frame that starts with these tags."""
        raise NotImplementedError

    def process_frame(self, items: NDArray[Any], tags: FrameTags) -> None:
        """The items are valid only during the call."""
        raise NotImplementedError

    def unfinished_frame(self) -> NDArray[Any]:
        """The items that still wait for the rest of their frame."""
        return np.empty(0) if self._frame is None else self._frame[: self._filled]

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        named = [(index, pmt.symbol_to_string(key), value) for index, key, value in tags]
        start = 0
        while start < len(items):
            if self._frame is None:
                self._tags = FrameTags(
                    {
                        name: value
                        for index, name, value in named
                        if index == start and name in _TAGS
                    }
                )
                length = self.frame_items(self._tags)
                if start + length <= len(items):
                    self.process_frame(items[start : start + length], self._tags)
                    start += length
                    continue
                self._frame, self._filled = np.empty((length, *items.shape[1:]), items.dtype), 0
            piece = items[start : start + len(self._frame) - self._filled]
            self._frame[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            start += len(piece)
            if self._filled == len(self._frame):
                frame, self._frame = self._frame, None
                self.process_frame(frame, self._tags)
