# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a frame most likely starts, by LTE's training symbols."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._kernels import zp_link as kernels
from .frame import TRAINING, FrameFormat
from .sample_buffer import SampleBuffer

# The first three already match the frame in only one place.
_SYMBOLS = TRAINING[:3]
# A delay belongs to the channel if its correlation is so many times the noise's.
_ECHO = 1.7
# The best may be what is left of a frame that a gap has cut.
_CANDIDATES = 3


def find_training(
    buffer: SampleBuffer, first: int, starts: int, layout: FrameFormat
) -> Iterator[int]:
    """The likeliest of ``starts`` samples from ``first``, to within a few; to be verified."""
    size, window = layout.size, layout.padding // 2
    samples = buffer.read(first, starts + (_SYMBOLS[-1] + 2) * size)
    profile = kernels.chirp_profile(samples, layout.training)
    total = np.cumsum(profile, dtype=np.float64)
    sums = total[window:] - total[:-window]
    score = np.minimum.reduce([sums[symbol * size :][:starts] for symbol in _SYMBOLS])
    for tried in range(_CANDIDATES):
        best = int(score.argmax())
        if tried and score[best] < _ECHO * window:
            return
        earliest = max(best - layout.padding, 0)
        echoes = np.mean([profile[s * size :][earliest : best + window] for s in _SYMBOLS], axis=0)
        yield first + earliest + _start_of_strongest_run(echoes - _ECHO)
        score[earliest : best + size] = 0


def _start_of_strongest_run(excess: NDArray[np.float32]) -> int:
    total = np.concatenate([[0.0], np.cumsum(excess)])
    end = int((total - np.minimum.accumulate(total)).argmax())
    return int(total[: end + 1].argmin())
