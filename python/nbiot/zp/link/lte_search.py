# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a frame most likely starts, by LTE's training symbols."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .frame import TRAINING, FrameFormat
from .training import strongest_run

# The first three already match the frame in only one place.
_SYMBOLS = TRAINING[:3]
# A delay belongs to the channel if its correlation is so many times the noise's.
_ECHO = 1.7


def find_training(samples: NDArray[np.complex64], starts: int, layout: FrameFormat) -> int:
    """The best of the first ``starts`` samples, to within a few; it is for the caller to verify.

    The samples must go on for 10 symbols more, and their scale must be near 1.
    """
    size, window = layout.size, layout.padding // 2
    needed = starts + (_SYMBOLS[-1] + 3) * size
    length = fft.next_fast_len(needed, real=True)
    spectrum = fft.fft(samples[:needed], length)
    # Clipping the spectrum takes NB-IoT and DC down to the level of the rest.
    magnitude = np.abs(spectrum)
    spectrum /= np.maximum(magnitude, 2 * np.median(magnitude[::16]) + 1e-12)
    chirp = fft.fft(layout.training.astype(np.complex64), length)
    correlation = np.abs(fft.ifft(spectrum * chirp.conj())) ** 2
    energy = _moving_sum(np.abs(fft.ifft(spectrum)) ** 2, layout.subcarriers)
    profile = correlation[: len(energy)] / (energy + 1e-6 * energy.mean() + 1e-30)

    copies = np.stack([profile[symbol * size :][: starts + size] for symbol in _SYMBOLS])
    best = int(_moving_sum(copies, window)[:, :starts].min(axis=0).argmax())
    earliest = max(best - layout.padding, 0)
    echoes, _ = strongest_run(copies[:, earliest : best + window].mean(axis=0) - _ECHO)
    return earliest + echoes.start


def _moving_sum(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    total = np.cumsum(values, axis=-1, dtype=np.float64)
    return total[..., length:] - total[..., :-length]
