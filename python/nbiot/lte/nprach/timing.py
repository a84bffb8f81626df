# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH's times in samples of baseband."""

from ...npusch import nprach
from ..types import DECIMATION, RATE

SYMBOL = RATE // nprach.SPACING_HZ
# By format.
GROUP_SIZES = tuple(each // DECIMATION for each in nprach.GROUP_SAMPLES)
PREFIXES = tuple(each // DECIMATION for each in nprach.PREFIXES)
