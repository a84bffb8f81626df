# SPDX-License-Identifier: GPL-3.0-or-later
"""Preambles as a base station looks for them: in a resource whose time and cell it knows."""

import math
from dataclasses import replace

from ..._kernels.lte import Residual
from ..._kernels.nprach import Estimate, noise_on, peak_energy, refine, significance
from ...npusch.nprach import BAND, Preamble
from ..types import DECIMATION
from .thresholds import IMAGE_GAIN, PEAKS_A_GROUP
from .timing import PREFIXES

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
    prefix, offsets = PREFIXES[resource.format], (resource.group_starts // DECIMATION).tolist()
    threshold = math.log(BAND * PEAKS_A_GROUP * len(offsets) / false_rate)
    band = range(resource.band_start, resource.band_start + BAND)
    starts = start - _MARGIN, start + prefix + _MARGIN
    hops = (replace(resource, subcarrier=first).subcarriers.tolist() for first in band)
    estimates = [Estimate(resource.format, start + prefix / 2, 0.0, offsets, each) for each in hops]
    noise = noise_on(residual, estimates[0], band)
    found = []
    for estimate in estimates:
        if peak_energy(residual, estimate, starts) > _WORTH_REFINING * threshold * noise:
            estimate = refine(residual, estimate, starts)
            if significance(residual, estimate) > threshold:
                found.append(estimate)
    strongest = max((each.power for each in found), default=0)
    return [each for each in found if each.power > IMAGE_GAIN * strongest]
