# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH formats 0 and 1 (TS 36.211, 10.1.6), in samples at 1.92 Msps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import require_choice
from .numerology import NUMEROLOGIES, PAUSE_SAMPLES
from .sequences import gold
from .tables import REPETITION_COUNTS

SPACING_HZ = 3750
NUMEROLOGY = NUMEROLOGIES[SPACING_HZ]
# By format. A symbol group is one tone: a prefix and five symbols.
PREFIXES = (128, 512)
GROUP_SAMPLES = tuple(prefix + 5 * NUMEROLOGY.fft_size for prefix in PREFIXES)
GROUPS = 4
REPETITIONS_BEFORE_GAP = 64
# A preamble hops within a band of 12 subcarriers. A resource has up to four, from one of 7 offsets.
BAND = 12
BAND_STARTS = (0, 2, 12, 14, 18, 24, 26, 30, 34, 36)
# Row h: the subcarriers, within the band, of a repetition that starts on h.
PATTERNS = np.array([(h, h ^ 1, ((h ^ 1) + 6) % BAND, (h + 6) % BAND) for h in range(BAND)])


@dataclass(frozen=True)
class Preamble:
    """One random-access preamble.

    Attributes:
        subcarrier: That of the first symbol group.
        band_start: The lowest of the 12 subcarriers in which it hops.
    """

    format: int = 0
    cell_id: int = 0
    subcarrier: int = 0
    band_start: int = 0
    repetitions: int = 1

    def __post_init__(self) -> None:
        require_choice("the NPRACH format", self.format, (0, 1))
        require_choice("the cell id", self.cell_id, range(504))
        require_choice("the NPRACH band's first subcarrier", self.band_start, BAND_STARTS)
        band = range(self.band_start, self.band_start + BAND)
        require_choice("the preamble's subcarrier", self.subcarrier, band)
        require_choice("the NPRACH repetitions", self.repetitions, REPETITION_COUNTS)

    @property
    def subcarriers(self) -> NDArray[np.int64]:
        """Of each symbol group."""
        bits = gold(self.cell_id, 10 * self.repetitions).reshape(-1, 10)[:, 1:]
        hops = np.cumsum(bits @ (1 << np.arange(9)) % (BAND - 1) + 1)
        hops[0] = 0
        firsts = (self.subcarrier - self.band_start + hops) % BAND
        return self.band_start + PATTERNS[firsts].ravel()

    @property
    def group_starts(self) -> NDArray[np.int64]:
        groups = np.arange(GROUPS * self.repetitions)
        gaps = groups // (GROUPS * REPETITIONS_BEFORE_GAP)
        return groups * GROUP_SAMPLES[self.format] + gaps * PAUSE_SAMPLES

    @property
    def length(self) -> int:
        return int(self.group_starts[-1]) + GROUP_SAMPLES[self.format]

    def chunks(self, oversampling: int = 1) -> Iterator[NDArray[np.complex64]]:
        """The waveform, of amplitude 1. Each group has phase zero where its prefix ends."""
        size = GROUP_SAMPLES[self.format]
        times = np.arange(size * oversampling) / oversampling - PREFIXES[self.format]
        cycles = (self.band_start + np.arange(BAND) - 23.5) / NUMEROLOGY.fft_size
        tones = np.exp(2j * np.pi * np.outer(cycles, times)).astype(np.complex64)
        for index, groups in enumerate(self.subcarriers.reshape(-1, GROUPS)):
            if index == REPETITIONS_BEFORE_GAP:
                yield np.zeros(PAUSE_SAMPLES * oversampling, np.complex64)
            yield tones[groups - self.band_start].ravel()

    def waveform(self, oversampling: int = 1) -> NDArray[np.complex64]:
        return np.concatenate(list(self.chunks(oversampling)))
