# SPDX-License-Identifier: GPL-3.0-or-later
"""Every stage after the synchroniser: cancel, find the support, equalise and decode.

If the pilots do not fit ``ml``'s support and do fit another, they overrule it. The other methods'
answers always stand, so that they can be compared as published.

The equaliser ``auto`` starts with ``mmse``. While the CRC fails it goes on to ``joint``, then to
``joint`` with LTE's taps fitted again to the frame's decided symbols, and after ``ml`` to ``joint``
on the two likeliest neighbouring supports.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...recovery import Observation
from ...transport_block import TransportBlock
from ..canceller import Canceller
from .cancelling import canceller_for
from .decoding import transport_block
from .demodulation import Demodulated, Demodulator, LteBits
from .equalizer import Equalizer
from .fast_path import linear_fast_path
from .frame import SHARED, FrameFormat
from .support import SupportFinder
from .synchronizer import Frame

Watcher = Callable[[NDArray[np.intp], NDArray[np.float64], NDArray[np.float32]], None]
_MOST_THREADS = 4


@dataclass(frozen=True)
class Received:
    """What one frame gave."""

    frame: Frame
    block: TransportBlock | None
    lte_bits: LteBits | None = None


class FrameReceiver:
    """Its public attributes may change between calls.

    Attributes:
        watcher: Gets each frame's symbol starts, bin frequencies and power after cancelling.
    """

    def __init__(
        self, layout: FrameFormat, find_support: SupportFinder, equalizer: Equalizer, cancel: bool
    ) -> None:
        self._layout = layout
        self.find_support, self.equalizer, self.cancel = find_support, equalizer, cancel
        self.watcher: Watcher | None = None
        self.unconverged = 0

    def __call__(self, frames: Iterable[Frame]) -> Iterator[Received]:
        """Finds supports in order, since a method may draw at random; equalises in threads."""
        under_way: deque[Future[Received]] = deque()
        with ThreadPoolExecutor(_MOST_THREADS) as threads:
            for frame in frames:
                kind = "whitening" if self.cancel else "none"
                canceller = canceller_for(self._layout, frame.lte_taps, kind)
                if burst := self._fast_path(frame, canceller):
                    while under_way:
                        yield under_way.popleft().result()
                    yield Received(frame, self._block(frame, burst))
                else:
                    under_way.append(threads.submit(self._start(frame, canceller)))
                    if len(under_way) > _MOST_THREADS:
                        yield under_way.popleft().result()
            yield from (future.result() for future in under_way)

    def _fast_path(self, frame: Frame, canceller: Canceller) -> Demodulated | None:
        find_support = self.find_support
        linear = find_support.method == "ml" and self.equalizer.name in ("auto", "mmse")
        needs_every_bin = frame.prb_reserved or self.equalizer.lte_bits or self.watcher
        if not linear or needs_every_bin:
            return None
        return linear_fast_path(self._layout, canceller, frame.symbols, find_support.sizes)

    def _start(self, frame: Frame, canceller: Canceller) -> Callable[[], Received]:
        """Find the support, and return the work that remains."""
        layout, find_support, equalizer = self._layout, self.find_support, self.equalizer
        observation = canceller.observe(frame.symbols)
        if self.watcher:
            self._show(self.watcher, frame, observation)
        detection = find_support(layout, observation)
        self.unconverged += not detection.converged
        demodulator = Demodulator(layout, canceller, observation, frame.prb_reserved)

        def finish() -> Received:
            burst, lte_bits = equalizer(demodulator, detection.support, find_support.method)
            return Received(frame, self._block(frame, burst) if burst else None, lte_bits)

        return finish

    def _block(self, frame: Frame, burst: Demodulated) -> TransportBlock:
        return transport_block(
            self._layout,
            burst.support,
            burst.soft_bits,
            sample=frame.sample,
            snr_db=burst.channel.snr_db,
            cfo_hz=frame.cfo_hz + self._layout.cfo_hz(burst.channel.cfo_rad_per_symbol),
        )

    def _show(self, watcher: Watcher, frame: Frame, observation: Observation) -> None:
        size = self._layout.size
        watcher(
            frame.sample + size * SHARED,
            np.fft.fftfreq(size, 1 / size) * self._layout.bin_hz + frame.cfo_hz,
            np.abs(observation.whitened) ** 2 / observation.precision[0].real.astype(np.float32),
        )
