# SPDX-License-Identifier: GPL-3.0-or-later
"""How the ``zp`` blocks hand frames on: whole, with their estimates as tags on the first item."""

import math
import mmap
from collections.abc import Callable, Sequence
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
from ._base import GuardedBlock

# After the canceller a frame is its spectra Y, then as many whitened spectra z.
CANCELLED_ITEMS = 2 * SHARED_SYMBOLS
BUFFERED_FRAMES = 6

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
    "method": ("support_recovery", pmt.intern, pmt.symbol_to_string),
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

    @classmethod
    def at(cls, block: gr.basic_block, offset: int) -> "FrameTags":
        """Those on this item of the block's input."""
        found = block.get_tags_in_range(0, offset, offset + 1)
        named = ((_name_of(tag.key), tag) for tag in found)
        return cls({name: tag.value for name, tag in named if name in _TAGS})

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


def skip_to_frame(block: GuardedBlock, available: int) -> bool:
    """Drop the rest of a frame that a lock has cut. False if the input is at a frame's start."""
    if not block.input_may_jump:
        return False
    first = block.nitems_read(0)
    starts = block.get_tags_in_range(0, first, first + available, _KEYS["frame_start"])
    count: int = min((tag.offset - first for tag in starts), default=available)
    block.consume(0, count)
    return count > 0


def _name_of(key: Any) -> str:
    return pmt.symbol_to_string(key) if pmt.is_symbol(key) else ""


def vectors(dtype: type, length: int) -> np.dtype[Any]:
    return np.dtype((dtype, length))


def show(display: NDArray[np.float32], bins: NDArray[np.floating[Any]]) -> None:
    """Write one vector to a display output, with 0 Hz in the middle.

    Qt's vector sink draws the item after the one that it is given, so that gets a copy.
    """
    display[:2] = np.fft.fftshift(bins)


def aligned_items(item_type: np.dtype[Any], at_least: int) -> int:
    """A buffer's length in whole pages. GNU Radio warns when it has to round one itself."""
    step = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item_type.itemsize)
    return math.ceil(at_least / step) * step


class FrameBlock(GuardedBlock):
    """Takes whole frames of vectors, and writes straight into the scheduler's buffers.

    Subclasses write `process_frame`. It is called when every output has ``room`` items free.
    Only the first output must be connected.
    """

    def __init__(
        self, name: str, in_type: Any, frame_items: int, out_types: list[Any], room: int
    ) -> None:
        super().__init__(name, [in_type], gr.py_io_signature(1, len(out_types), out_types))
        self._frame_items, self._room = frame_items, room
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(room)
        # From this the scheduler sizes the buffer that feeds the block.
        self.set_relative_rate(room, frame_items)
        for port, item_type in enumerate(out_types):
            self.set_min_output_buffer(
                port, aligned_items(np.dtype(item_type), BUFFERED_FRAMES * room + 1)
            )

    def process_frame(
        self, items: NDArray[Any], tags: FrameTags, outputs: list[NDArray[Any]]
    ) -> Sequence[int]:
        """Return how many items were written to each output."""
        raise NotImplementedError

    def tag_frame(self, tags: FrameTags, **more: Any) -> None:
        """Put these tags, and more, on the frame that is being written."""
        offset, add_tag = self.nitems_written(0), self.add_item_tag
        for _, key, value in tags.adding(**more):
            add_tag(0, offset, key, value)

    def forecast(self, wanted: int, ports: int) -> list[int]:
        return [self._frame_items]

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        # Several frames to a call spare the scheduler's and the interpreter's changes of thread.
        items = inputs[0]
        while len(items) >= self._frame_items and len(outputs[0]) >= self._room:
            if skip_to_frame(self, len(items)):
                break
            tags = FrameTags.at(self, self.nitems_read(0))
            rooms = [output[: self._room] for output in outputs]
            counts = self.process_frame(items[: self._frame_items], tags, rooms)[: len(outputs)]
            for port, count in enumerate(counts):
                self.produce(port, count)
            self.consume(0, self._frame_items)
            items = items[self._frame_items :]
            outputs = [output[count:] for output, count in zip(outputs, counts, strict=True)]
        return gr.WORK_CALLED_PRODUCE
