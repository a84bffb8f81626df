# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH's times in samples of baseband."""

from ...npusch import SAMPLE_RATE, nprach
from ...npusch.numerology import PAUSE_SAMPLES
from ..types import RATE

DECIMATION = SAMPLE_RATE // RATE
SYMBOL = RATE // nprach.SPACING_HZ
GAP = PAUSE_SAMPLES // DECIMATION
# By format.
GROUP_SIZES = tuple(each // DECIMATION for each in nprach.GROUP_SAMPLES)
PREFIXES = tuple(each // DECIMATION for each in nprach.PREFIXES)
