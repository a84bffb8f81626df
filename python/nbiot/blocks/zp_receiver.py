# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole ``zp`` receiver as one block."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _reasons as reasons
from ..zp.link.equalizer import Equalizer
from ..zp.link.frame import FrameFormat
from ..zp.link.frame_receiver import FrameReceiver, Watcher
from ..zp.link.support import SupportFinder
from ..zp.link.synchronizer import Frame, Synchronizer
from ._lte_bits import publish_lte_bits
from ._two_threads import TwoThreadSink

_MOST_WAITING_FRAMES = 4


class zp_receiver(TwoThreadSink):
    """Samples at 15 kHz times ``subcarriers`` in; a PDU for each burst on ``pdus``.

    It runs the stages of the five receiving blocks. Being one block spares copying each frame
    between them, and lets an easy frame skip most of the whitening.

    Args:
        method: How to find the support: a name in ``recovery.METHODS``.
        equalizer: "auto", "mmse", "joint", "ls", "ls-guard" or "none".
        cancel: False leaves LTE in, for comparison.
        tones: The sparsity if it is known, else 0 or None.
        seed: For the methods that draw random numbers.
        lte_bits: Whether to publish LTE's bits on the port of that name.

    The other arguments must be the transmitter's.
    """

    def __init__(
        self,
        method: str = "ml",
        equalizer: str = "auto",
        cancel: bool = True,
        tones: int | None = None,
        subcarriers: int = 600,
        padding: int = 144,
        cell_id: int = 0,
        rnti: int = 1,
        seed: int = 0,
        lte_bits: bool = False,
    ) -> None:
        layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        finder = SupportFinder(method, tones, seed)
        self._stages = FrameReceiver(layout, finder, Equalizer(equalizer, lte_bits), cancel)
        self._synchronizer = Synchronizer(layout)
        super().__init__("zp_receiver", _MOST_WAITING_FRAMES)
        self.announce("lte_bits")
        self._frames = self._bursts = self._blocks_ok = 0
        self._lte_found = False
        self._best_snr_db = -np.inf

    def set_method(self, method: str) -> None:
        self._stages.find_support = self._stages.find_support.with_method(method)

    def set_tones(self, tones: int | None) -> None:
        self._stages.find_support = self._stages.find_support.with_tones(tones)

    def set_equalizer(self, equalizer: str) -> None:
        self._stages.equalizer = replace(self._stages.equalizer, name=equalizer)

    def set_cancel(self, cancel: bool) -> None:
        self._stages.cancel = cancel

    def process(self, items: NDArray[np.complex64], tags: list[tuple[int, Any, Any]]) -> None:
        self.hand_over(self._synchronizer.feed(items))

    def gap(self, missing: int) -> None:
        self.hand_over(self._synchronizer.flush())

    def finish(self) -> None:
        self.gap(0)
        super().finish()

    def take_over(self, frames: Iterator[Frame]) -> None:
        for received in self._stages(frames):
            self._frames += 1
            self._lte_found |= len(received.frame.lte_taps) > 0
            if received.lte_bits:
                publish_lte_bits(self, received.frame.sample, *received.lte_bits)
            if block := received.block:
                self._bursts += 1
                self._blocks_ok += block.crc_ok
                self._best_snr_db = max(self._best_snr_db, block.snr_db or 0.0)
                self._deliver(block)

    def _watch_cancelled(self, watcher: Watcher) -> None:
        self._stages.watcher = watcher

    def summary(self) -> dict[str, Any]:
        """Counts so far, and the ``reason`` if no block has decoded."""
        summary: dict[str, Any] = {
            "lte_found": self._lte_found,
            "frames": self._frames,
            "bursts": self._bursts,
            "blocks_ok": self._blocks_ok,
        }
        if self._stages.unconverged:
            summary["unconverged"] = self._stages.unconverged
        return summary if self._blocks_ok else summary | {"reason": self._reason()}

    def _reason(self) -> str:
        if self._bursts and self._lte_found and not self._stages.cancel:
            return reasons.ZP_LTE_LEFT_IN
        if self._bursts:
            return reasons.ZP_UNDECODED.format(snr_db=self._best_snr_db)
        return reasons.ZP_NO_PILOTS if self._frames else reasons.ZP_NO_FRAME
