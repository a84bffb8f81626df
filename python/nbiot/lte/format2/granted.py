# SPDX-License-Identifier: GPL-3.0-or-later
"""The demodulator as a base station runs it: the grant takes the place of the detector."""

import math

import numpy as np

from ..._kernels.lte import Residual
from ..._kernels.lte_format2 import Reading
from ...npusch import SAMPLE_RATE
from ...npusch.format2 import AckGrant, resource_grid
from ...npusch.numerology import SYMBOLS_PER_SLOT
from ..types import RATE, Samples
from .tone import Tone, slot_times

# The share of the empty occasions that may pass for an ACK. TS 36.104, 8.5.2 allows 0.01.
_FALSE_ACKS = 0.003


def receive_granted(
    samples: Samples, grant: AckGrant, cell_id: int, due: int, max_delay: float, max_cfo_hz: float
) -> bool | None:
    """The bit, or None if nothing was sent.

    Args:
        samples: The carrier's baseband, shape (antennas, n).
        due: The sample at which the burst should start, within ``max_delay`` samples.
    """
    residual = Residual(len(samples), 0)
    residual.append(samples, np.eye(len(samples), dtype=np.complex64), None)
    numerology, spacing_hz = grant.numerology, grant.spacing_hz
    frequency_hz = numerology.frequency_hz(grant.subcarrier)
    sending = sum(numerology.prefixes) + SYMBOLS_PER_SLOT * numerology.fft_size
    silence_cycles = frequency_hz * (numerology.slot_samples - sending) / SAMPLE_RATE
    tone = Tone(spacing_hz, due, frequency_hz, silence_cycles)
    times, coherent = slot_times(spacing_hz, 0, grant.slots), tone.coherent(grant.slots)
    burst = Reading(residual, tone, times, coherent, resource_grid(False, grant, cell_id))
    bit = burst.demodulate(residual, max_delay, max_cfo_hz)
    llr = burst.llr(0, burst.slots)
    # By Rice's formula, noise has √(πx/3) peaks near the LLR x for each cycle a coherent block
    # that is searched; x is about 11. The symbols' edges make each timing a hypothesis of its own.
    frequencies = 1 + 3.4 * max(2 * max_cfo_hz * coherent * tone.slot / RATE, 1)
    timings = 1 + 2 * max(math.ceil(8 * max_delay / tone.symbol), 1)
    return bit if llr > math.log(frequencies * timings / _FALSE_ACKS) else None
