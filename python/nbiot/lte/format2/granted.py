# SPDX-License-Identifier: GPL-3.0-or-later
"""The demodulator as a base station runs it: the grant takes the place of the detector."""

import math

import numpy as np

from ..._kernels.lte import Residual
from ...npusch import SAMPLE_RATE
from ...npusch.format2 import AckGrant, resource_grid
from ...npusch.numerology import SYMBOLS_PER_SLOT
from ..types import RATE, Samples
from . import demodulator
from .demodulator import Slots, Tone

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
    slots = Slots.unpaused(spacing_hz, grant.slots, grant.slots)
    nack = resource_grid(False, grant, cell_id)
    bit, _, symbols = demodulator.demodulate(residual, tone, slots, nack, max_delay, max_cfo_hz)
    sent = demodulator.with_bit(nack, spacing_hz, bool(bit))
    llr = demodulator.llr(symbols, slots, sent)
    # By Rice's formula, noise has √(πx/3) peaks near the LLR x for each cycle a coherent block
    # that is searched; x is about 11. The symbols' edges make each timing a hypothesis of its own.
    frequencies = 1 + 3.4 * max(2 * max_cfo_hz * slots.coherent * tone.slot / RATE, 1)
    timings = 1 + 2 * max(math.ceil(8 * max_delay / tone.symbol), 1)
    return bool(bit) if llr > math.log(frequencies * timings / _FALSE_ACKS) else None
