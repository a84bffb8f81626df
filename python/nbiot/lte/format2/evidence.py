# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a burst is an acknowledgement. It has no CRC, so it must beat noise and format 1.

An LLR against a hypothesis exceeds x with probability at most exp(−x) if that hypothesis holds.
The nearest format 1 burst is π/2-BPSK with random data and the same DMRS in one symbol of a slot.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernels.lte import Residual
from ...npusch.format2 import DMRS_SYMBOLS
from ...npusch.tables import SLOTS_PER_UNIT
from ..types import Samples
from . import demodulator
from .demodulator import GREATEST_SHARE, Slots, Tone, power
from .sender import log_cosh

# For each rise in power that the detector examines. Noise has about 30 a second.
_FALSE_ALARMS_A_RISE = 1e-7
# An LLR against format 1, which lasts 16 slots or more, for a tone that begins and ends sooner.
# It could only be the piece that a pause or the recording's end has left.
_ENDS_LLR = 22.0
# By which noise takes a mean from its place once in 4,000 times.
_DEVIATIONS = 3.5
_GUARD_SLOTS = 2


def threshold(slots: int) -> float:
    """From a rise's hypotheses: its starts, 14 timings in each, and 16 frequencies a slot."""
    return math.log((slots / 2 + 2) * 14 * 16 * slots / _FALSE_ALARMS_A_RISE)


def without_srs(symbols: Samples, slots: Slots, sent: Samples, spacing_hz: int) -> Samples:
    """With 0 for the symbols that were left silent for LTE's sounding, if the burst shows that."""
    combined = demodulator.combine(symbols, slots, sent)
    amplitudes = np.abs(demodulator.gains(combined[None], slots, sent)[0][0])[slots.blocks]
    column = 6 if spacing_hz == 15000 else 3
    along = (combined[:, column] * sent[:, column].conj()).real
    noise = power(combined - amplitudes[:, None] * sent).mean()
    silent = (along < amplitudes / 2) & (amplitudes**2 > 3 * noise)
    if spacing_hz == 15000:
        silent &= slots.times % 2 == 1
    punctured = sent.copy()
    punctured[silent, column] = 0
    return punctured


def score(spacing_hz: int, slots: Slots, symbols: Samples, sent: Samples) -> float:
    """The lesser of the LLRs against noise and against format 1. A short burst must `end`."""
    combined = demodulator.combine(symbols, slots, sent)
    used = power(sent) > 0.5
    values, blocks = combined[used].astype(complex), np.repeat(slots.blocks, used.sum(axis=1))
    counts = np.bincount(blocks)
    levels = np.bincount(blocks, power(values)) / counts + 1e-30
    level = float(levels @ counts) / len(values)
    as_noise = -float(counts @ np.log(levels))

    amplitudes = np.bincount(blocks, (values * sent[used].conj()).real) / counts
    signal = float(amplitudes**2 @ counts) / len(values)
    misfit = max(level - signal, (1 - GREATEST_SHARE) * level)
    # The Chernoff bound on what the further gains can fit of noise.
    further = len(symbols) * len(counts) - 1
    fitted = further * (1 + math.log(max(len(values) * signal / misfit / (further or 1), 1)))
    as_format_2 = -len(values) * math.log(misfit) + math.log(misfit / level) - fitted

    # The DMRS of the first two slots recurs, so a start may have been taken too early.
    dmrs = DMRS_SYMBOLS[spacing_hz]
    missing = amplitudes[0] - (combined * sent.conj())[:2, dmrs].real.mean()
    if missing > max(amplitudes[0] / 2, _DEVIATIONS * math.sqrt(misfit / 12)):
        return -math.inf

    as_format_1 = _as_format_1(combined, used, slots, sent[:, dmrs.start].real, level) - fitted
    as_format_1 -= _ENDS_LLR * is_short(slots)
    return as_format_2 - max(as_noise, as_format_1)


def _as_format_1(
    combined: Samples,
    used: NDArray[np.bool_],
    slots: Slots,
    signs: NDArray[np.float32],
    level: float,
) -> float:
    """The log-likelihood, by expectation maximisation, on the scale of −N·ln(noise)."""

    def by_block(values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat((values * used).sum(axis=1), slots.firsts)

    counts, count = by_block(np.ones(1)), used.sum()
    squares = by_block(combined.astype(complex) ** 2) / counts
    along = (combined * np.exp(-0.5j * np.angle(squares))[slots.blocks, None]).real * used
    amplitudes = np.sqrt(np.abs(squares))
    for last in (False, False, True):
        signal = float(amplitudes**2 @ counts) / count
        noise = max(level - signal, (1 - GREATEST_SHARE) * level)
        soft = 2 * amplitudes[slots.blocks, None] * along / noise
        if not last:
            amplitudes = by_block(along * np.tanh(soft)) / counts
    as_data = log_cosh(soft).sum(axis=0)
    as_dmrs = np.abs(np.add.reduceat(soft * signs[:, None], slots.firsts)).sum(axis=0)
    explained = as_data.sum() + max((as_dmrs - as_data).max(), 0)
    return float(explained - count * (math.log(noise) + (level + signal) / noise - 1))


def is_short(slots: Slots) -> bool:
    """Whether it is shorter than any format 1 burst."""
    return len(slots) < SLOTS_PER_UNIT[1]


def ends(residual: Residual, tone: Tone, slots: Slots, symbols: Samples, sent: Samples) -> bool:
    """Whether the level after it is nearer the noise's than its own.

    If its tone goes on, it may be format 1, or a later part of a burst with the first's DMRS.
    """
    middle = power(symbols).mean() - demodulator.gains(symbols, slots, sent)[1] / symbols.size / 2
    guard = Slots(np.arange(_GUARD_SLOTS), _GUARD_SLOTS)
    after = demodulator.read(residual, tone._replace(start=slots.end(tone)), guard)
    return bool(power(after).mean() < middle)
