# SPDX-License-Identifier: GPL-3.0-or-later
"""Preambles as a base station looks for them: in a resource whose time and cell it knows."""

import math
from dataclasses import replace

import numpy as np

from ..._kernels.lte import Residual
from ...npusch.nprach import BAND, Preamble
from .estimator import (
    DECIMATION,
    PREFIXES,
    Estimate,
    correlate,
    delays_within,
    read_symbols,
    refine,
    scatter,
    significance,
)
from .thresholds import IMAGE_GAIN, PEAKS_A_GROUP

# In samples of baseband, by which a start may lie outside the prefix.
_MARGIN = 3
# Of the threshold, the energy from which a preamble is refined. Before that it may be 2 dB short.
_WORTH_REFINING = 0.7


def preambles_in(
    residual: Residual, start: float, resource: Preamble, false_rate: float
) -> list[Estimate]:
    """Of the 12 that share this one's band, those sent up to a prefix late and 300 Hz off.

    Args:
        false_rate: The chance that noise gives any.
    """
    prefix, offsets = PREFIXES[resource.format], resource.group_starts // DECIMATION
    threshold = math.log(BAND * PEAKS_A_GROUP * len(offsets) / false_rate)
    band = resource.band_start + np.arange(BAND)
    starts = start - _MARGIN, start + prefix + _MARGIN
    frame = Estimate(resource.format, start + prefix / 2, 0.0, offsets, band)
    symbols = read_symbols(residual, frame, offsets, band)
    sums, noise = symbols.sum(axis=-1), symbols.shape[-1] * scatter(symbols).mean()
    found = []
    for first in band.tolist():
        estimate = replace(frame, subcarriers=replace(resource, subcarrier=first).subcarriers)
        own = sums[np.arange(len(offsets)), estimate.subcarriers - band[0]]
        energy = correlate(own, estimate, delays_within(estimate, starts)).max()
        if energy > _WORTH_REFINING * threshold * noise:
            estimate = refine(residual, estimate, starts)
            if significance(residual, estimate) > threshold:
                found.append(estimate)
    strongest = max((each.power for each in found), default=0)
    return [each for each in found if each.power > IMAGE_GAIN * strongest]
