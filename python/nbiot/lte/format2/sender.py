# SPDX-License-Identifier: GPL-3.0-or-later
"""Which known device sent a burst, and its bit.

The scrambling is linear in its seed. With that of RNTI 0 removed, every repetition so carries the
same 16 signs: the product of the RNTI's, the frame parity's and the bit's. Those 16 are all that
tells one device from another, however often they are repeated.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...npusch.format2 import DATA_SYMBOLS, SLOTS_PER_REPETITION, scrambling_signs
from ...npusch.sequences import gold
from ..types import Reals, Samples
from . import demodulator
from .demodulator import power
from .pilots import Pilots

_BITS = 16
# By spacing, those whose symbol may overlap LTE's SRS.
_SRS_BITS = {15000: [7, 15], 3750: [0, 4, 8, 12]}
# An LLR: a device and its bit must be 100 times as likely as all the others together, where an
# unknown device is as likely as all the known ones.
_SURE_OF_SENDER = math.log(100)


class Sender(NamedTuple):
    """What was sent, as far as it is known.

    Attributes:
        cell_id: None if no known cell's DMRS fits, or several do.
        rnti: None if no known device fits. The bit is then unknown too.
        nack: What it sends for NACK, shape (slots, 7); or if it is unknown, for one of the bits.
        choices: The logarithm of the number of such templates that were tried.
    """

    cell_id: int | None
    rnti: int | None
    nack: Samples
    choices: float


def log_cosh(values: Reals) -> Reals:
    return np.asarray(np.logaddexp(values, -values) - math.log(2))


def identify(pilots: Pilots, rntis_of: Callable[[int], list[int]]) -> Sender:
    spacing_hz, slots = pilots.tone.spacing_hz, pilots.slots
    columns = DATA_SYMBOLS[spacing_hz]
    combined = demodulator.combine(pilots.symbols, slots, pilots.template)
    data = combined[:, columns].real

    def sender(cell_id: int | None, rnti: int | None, signs: Reals, choices: float) -> Sender:
        template = pilots.template.copy()
        template[:, columns] = signs
        return Sender(cell_id, rnti, template, pilots.choices + choices)

    if not pilots.origins:
        return sender(None, None, np.copysign(1, data), data.size * math.log(2))
    sent = np.arange(len(slots))
    quarters = sent % SLOTS_PER_REPETITION
    bits = 4 * quarters[:, None] + np.arange(4)
    # An interrupted repetition goes on with the sequence that it began.
    began = slots.times[sent - quarters, None]
    tables = [(_without_rnti(cell_id, spacing_hz), first) for cell_id, first in pilots.origins]
    bases = [table[(first + began) % len(table), bits] for table, first in tables]
    amplitudes = np.abs(demodulator.gains(combined[None], slots, pilots.template)[0][0])
    expected = amplitudes[slots.blocks, None]
    folded = np.array(
        [np.bincount(bits.ravel(), (data * expected * b).ravel(), _BITS) for b in bases]
    )
    likeliest = int(np.abs(folded).sum(axis=1).argmax())
    signs = bases[likeliest] * np.copysign(1, folded[likeliest])[bits]
    cell_ids = {cell_id for cell_id, _ in pilots.origins}
    cell_id = next(iter(cell_ids)) if len(cell_ids) == 1 else None
    unknown = sender(cell_id, None, signs, _BITS * math.log(2))

    devices = [
        (origin, rnti, odd_frame)
        for origin, (cell_id, _) in enumerate(pilots.origins)
        for rnti in rntis_of(cell_id)
        for odd_frame in (False, True)
    ]
    if not devices:
        return unknown
    noise = power(combined - expected * unknown.nack).mean() + 1e-3 * power(combined).mean() + 1e-30
    soft = 2 * folded / noise
    # These may have been left silent, and then tell nothing.
    doubtful = _SRS_BITS[spacing_hz]
    as_silent = (expected**2).sum() / SLOTS_PER_REPETITION / noise
    as_sent = soft[:, doubtful]
    soft[:, doubtful] = (np.logaddexp(as_sent, as_silent) - np.logaddexp(-as_sent, as_silent)) / 2
    patterns = np.array([_pattern(rnti, odd_frame) for _, rnti, odd_frame in devices])
    llrs = (soft[[origin for origin, _, _ in devices]] * patterns).sum(axis=1)
    best = int(np.abs(llrs).argmax())
    origin, rnti, _ = devices[best]
    cell_id, choices = pilots.origins[origin][0], math.log(2 * len(devices))
    agrees = np.array(
        [each == rnti and pilots.origins[at][0] == cell_id for at, each, _ in devices]
    )
    llrs *= np.sign(llrs[best])
    strangers = log_cosh(soft).sum(axis=1) - math.log(len(soft)) + choices
    rivals = np.logaddexp.reduce(np.concatenate([llrs[~agrees], -llrs, strangers]))
    if llrs[best] - rivals < _SURE_OF_SENDER:
        return unknown
    return sender(cell_id, rnti, bases[origin] * patterns[best][bits], choices)


@lru_cache(maxsize=8)
def _without_rnti(cell_id: int, spacing_hz: int) -> NDArray[np.float32]:
    return scrambling_signs(cell_id, 0, spacing_hz)


@lru_cache(maxsize=256)
def _pattern(rnti: int, odd_frame: bool) -> Reals:
    """The signs by which these change any repetition's scrambling."""
    return 1.0 - 2 * (gold(rnti << 14 | odd_frame << 13, _BITS) ^ gold(0, _BITS))
