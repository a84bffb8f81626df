# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes one carrier's baseband out of the recording: from LTE's empty bins, or with a filter."""

import numpy as np

from .._kernels import lte as kernels
from ..resampler import Resampler
from .baseband import RATE, Reals, Samples
from .strays import without_carrier

_MOST_STRAYS = 4
_PASSBAND_HZ = 100_000
_TRANSITION_HZ = 160_000


class Filter:
    """An ordinary receiver's, for a carrier at ``centre_hz`` in samples at ``rate``."""

    def __init__(self, rate: float, centre_hz: float, max_cfo_hz: float) -> None:
        passband_hz = _PASSBAND_HZ + max_cfo_hz
        self._turns = centre_hz / RATE
        self._resampler = Resampler(
            rate,
            RATE,
            passband_hz=passband_hz,
            stopband_hz=min(passband_hz + _TRANSITION_HZ, RATE / 2),
            shift_hz=-centre_hz,
        )

    def __call__(self, samples: Samples, time: int) -> Samples:
        """The baseband of samples that start at this time."""
        baseband = np.concatenate([self._resampler.process(samples), self._resampler.flush()])
        if self._turns:
            baseband *= np.complex64(np.exp(-2j * np.pi * (self._turns * time % 1)))
        return _without_strays(baseband)


def _without_strays(samples: Samples) -> Samples:
    for _ in range(_MOST_STRAYS):
        if (stray := kernels.strongest_stray(samples)) is None:
            break
        samples = without_carrier(samples[:, None], np.arange(len(samples), dtype=float), stray)[
            :, 0
        ]
    return samples


def from_bins(bins: Samples, windows: Reals, count: int) -> Samples:
    """The baseband that holds these empty bins (windows, 12); ``windows`` is as in a `Segment`."""
    for _ in range(_MOST_STRAYS + 1):
        samples = kernels.from_bins(bins, windows, count)
        if len(windows) < 2 or (stray := kernels.strongest_stray(samples)) is None:
            break
        bins = without_carrier(bins, windows[:, 0], stray)
    return samples
