# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``lte`` receiver's front end as a block."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lte.baseband import Segment
from ..lte.canceller import Canceller
from ..lte.settings import DEFAULT_MAX_CFO_HZ, Place
from ..lte.spectrogram import Spectrogram
from ._base import StreamBlock
from ._segments import SEGMENT, to_tag

# Half a second of one carrier, so that this block works on while the search does a round.
_OUTPUT_BUFFER = 1 << 18


class prb_canceller(StreamBlock):
    """Samples at any rate in; each watched carrier out at 480 ksps, with LTE cancelled.

    The output comes in tagged segments of about 40 ms, in which several carriers take turns.
    The arguments are those of `lte_receiver`.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        offset: float = 0.0,
        lte_prbs: int | None = None,
        prb: int | None = None,
        max_cfo: float = DEFAULT_MAX_CFO_HZ,
        cancel: bool = True,
        spectrogram: bool = False,
    ) -> None:
        place = Place(sample_rate, offset, lte_prbs, prb, max_cfo)
        self._canceller = Canceller(place, cancel, spectrogram)
        super().__init__("prb_canceller", np.complex64, [np.complex64])
        self.set_min_output_buffer(0, _OUTPUT_BUFFER)

    @property
    def cancel(self) -> bool:
        return self._canceller.cancel

    def set_cancel(self, cancel: bool) -> None:
        self._canceller.cancel = cancel

    def summary(self) -> dict[str, Any]:
        return self._canceller.summary()

    def spectrograms(self) -> list[Spectrogram]:
        return self._canceller.spectrograms()

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        self._send(self._canceller.feed(items))

    def gap(self, missing: int) -> None:
        self._send(self._canceller.gap())

    def finish(self) -> None:
        self._send(self._canceller.flush())

    def _send(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            self.emit(segment.samples, tags=[(0, SEGMENT, to_tag(segment))])
