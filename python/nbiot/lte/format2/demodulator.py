# SPDX-License-Identifier: GPL-3.0-or-later
"""Correlates a tone's symbols with what may have been sent, at each timing and frequency.

Each of A antennas has one unknown gain in each coherent block. These explain a share s of the
block's power. With N symbols in Gaussian noise of any level, −(A·N − (A + 1)/2)·ln(1 − s) is very
nearly a gamma variable of shape A, and the blocks' add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from ..._kernels import lte_format2 as kernels
from ..._kernels.lte import Residual
from ...npusch import SAMPLE_RATE
from ...npusch.format2 import DATA_SYMBOLS
from ...npusch.numerology import (
    NUMEROLOGIES,
    PAUSE_SAMPLES,
    SAMPLES_BETWEEN_PAUSES,
    SYMBOLS_PER_SLOT,
)
from ..types import RATE, SLOT, Reals, Samples

Indices = NDArray[np.intp]

# In rows: 64 ms, over which a Doppler spread of 5 Hz costs 0.7 dB.
_LONGEST_COHERENCE = 128
# No share counts for more, since a transmitter's own distortion lies about 15 dB down.
GREATEST_SHARE = 0.98
# In cycles a coherent block, between the frequencies that are tried.
_FREQUENCY_STEP = 0.25


class Tone(NamedTuple):
    """A burst's timing and frequency.

    Attributes:
        silence_cycles: What a 3.75 kHz tone misses in each slot's silence. It goes by the
            subcarrier, which the frequency does not tell while the carrier's centre is unknown.
    """

    spacing_hz: int
    start: float
    frequency_hz: float
    silence_cycles: float

    @property
    def slot(self) -> int:
        return SLOT * 15000 // self.spacing_hz

    @property
    def symbol(self) -> float:
        return RATE / self.spacing_hz


@dataclass(frozen=True, eq=False)
class Slots:
    """When a burst is sent.

    Attributes:
        times: Of each slot sent, in slots from the burst's start.
        coherent: The most slots in a coherent block. A pause ends one too.
    """

    times: Indices
    coherent: int

    @classmethod
    def unpaused(cls, spacing_hz: int, count: int, coherent: int) -> "Slots":
        """But for the uplink gaps."""
        longest = _LONGEST_COHERENCE * spacing_hz // 15000
        return cls(_between_gaps(spacing_hz, 0, count), min(coherent, longest))

    def resumed(self, spacing_hz: int, sent: int, time: int) -> "Slots":
        """If it pauses after so many slots until this time."""
        later = _between_gaps(spacing_hz, time, len(self) - sent)
        return replace(self, times=np.concatenate([self.times[:sent], later]))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice) -> "Slots":
        return replace(self, times=self.times[part])

    @cached_property
    def parts(self) -> list[range]:
        """The slots between pauses."""
        edges = [0, *np.flatnonzero(self.times[1:] - self.times[:-1] > 1) + 1, len(self)]
        return list(map(range, edges[:-1], edges[1:]))

    @cached_property
    def firsts(self) -> Indices:
        """The first slot of each coherent block."""
        return np.array([first for part in self.parts for first in part[:: self.coherent]])

    @cached_property
    def blocks(self) -> Indices:
        """The coherent block of each slot."""
        return np.searchsorted(self.firsts, np.arange(len(self)), "right") - 1

    def end(self, tone: Tone) -> int:
        return math.ceil(tone.start + (self.times[-1] + 1) * tone.slot)


class Match(NamedTuple):
    """The template that fits best.

    Attributes:
        template: Its index.
        symbols: At the tone's timing and frequency.
    """

    template: int
    tone: Tone
    symbols: Samples


def read(residual: Residual, tone: Tone, slots: Slots) -> Samples:
    """Shape (antennas, slots, 7), without the π/2 rotation."""
    symbols = kernels.symbols(residual, tone, int(slots.times[-1]) + 1).take(slots.times, axis=1)
    symbols.reshape(len(symbols), -1)[:, 1::2] *= -1j
    return symbols


def power(values: Samples) -> NDArray[np.float32]:
    return np.asarray(values.real**2 + values.imag**2)


def match(
    symbols: Samples,
    tone: Tone,
    slots: Slots,
    templates: Samples,
    reach_hz: float = 0.0,
    choices: Reals | float = 0.0,
) -> Match:
    """Searches the frequencies within the reach, and at least a coherent block's main lobe.

    Args:
        templates: Shape (hypotheses, slots, 7). All are 0 for the same symbols, which are left out.
        choices: For each, the logarithm of how many there are like it.
    """
    step = _FREQUENCY_STEP / min(slots.coherent, len(slots))
    steps = max(math.ceil(reach_hz * tone.slot / RATE / step), 2)
    cycles = step * np.arange(-steps, steps + 1)
    known = power(templates[0])
    by_slot = np.einsum("anl,hnl->han", symbols, templates.conj())
    turns = np.exp(-2j * np.pi * np.outer(slots.times, cycles)).astype(np.complex64)
    explained = np.zeros((len(templates), len(cycles)))
    for part in map(slice, slots.firsts, [*slots.firsts[1:], None]):
        explained += power(by_slot[..., part] @ turns[part]).sum(axis=1) / known[part].sum()
    shares = np.minimum(explained.max(axis=1) / (_energy(symbols, known)), GREATEST_SHARE)
    index = int(np.argmax(-len(symbols) * known.sum() * np.log1p(-shares) - choices))
    error = step * (_peak(explained[index]) - steps)
    elapsed = slots.times[:, None] + np.arange(SYMBOLS_PER_SLOT) / SYMBOLS_PER_SLOT
    retuned = tone._replace(frequency_hz=tone.frequency_hz + error * RATE / tone.slot)
    return Match(index, retuned, symbols * np.exp(-2j * np.pi * error * elapsed).astype("F"))


def gains(symbols: Samples, slots: Slots, template: Samples) -> tuple[Samples, float]:
    """Shape (antennas, coherent blocks); and the energy that they explain."""
    counts = np.add.reduceat(power(template).sum(axis=1), slots.firsts)
    sums = np.add.reduceat((symbols * template.conj()).sum(axis=2), slots.firsts, axis=1)
    return sums / counts, float((power(sums) / counts).sum())


def combine(symbols: Samples, slots: Slots, template: Samples) -> Samples:
    """The antennas' maximum-ratio sum, in the template's phase and with their level of noise."""
    own, _ = gains(symbols, slots, template)
    weights = own.conj() / (np.sqrt(power(own).sum(axis=0)) + np.float32(1e-30))
    return np.asarray((symbols * weights[:, slots.blocks, None]).sum(axis=0))


def llr(symbols: Samples, slots: Slots, template: Samples) -> float:
    """−ln of the probability that Gaussian noise fits the template so well."""
    known, antennas = power(template), len(symbols)
    counts = np.add.reduceat(known.sum(axis=1), slots.firsts)
    energies = np.add.reduceat((power(symbols) * known).sum(axis=(0, 2)), slots.firsts) + 1e-30
    shares = power(gains(symbols, slots, template)[0]).sum(axis=0) * counts / energies
    total = (antennas * counts - (antennas + 1) / 2) @ -np.log1p(-shares.clip(0, GREATEST_SHARE))
    return -math.log(max(gammaincc(antennas * len(counts), float(total)), 1e-300))


def demodulate(
    residual: Residual,
    tone: Tone,
    slots: Slots,
    nack: Samples,
    timing_reach: float = 0.0,
    reach_hz: float = 0.0,
) -> Match:
    """The bit, as the index, and the timing and frequency, of a device that sends this for NACK."""
    templates = np.stack([nack, with_bit(nack, tone.spacing_hz, True)])
    step = tone.symbol / 8
    steps = max(math.ceil(timing_reach / step), 1)

    def at(delay: float) -> Match:
        late = tone._replace(start=tone.start + delay)
        return match(read(residual, late, slots), late, slots, templates, reach_hz)

    tried = [at(step * each) for each in range(-steps, steps + 1)]
    fits = [gains(each.symbols, slots, templates[each.template])[1] for each in tried]
    return at(step * (_peak(fits) - steps))


def retuned_within_slots(tone: Tone, slots: Slots, symbols: Samples, sent: Samples) -> Tone:
    """At 3.75 kHz, with the frequency that fits a slot's symbols. The slots keep their phases."""
    columns = (combine(symbols, slots, sent) * sent.conj()).sum(axis=0)
    times = NUMEROLOGIES[tone.spacing_hz].symbol_starts * RATE / SAMPLE_RATE
    weights = np.abs(columns) + 1e-30
    times -= np.average(times, weights=weights)
    cycles = float(np.angle(columns) @ (weights * times) / (weights @ times**2)) / (2 * np.pi)
    return tone._replace(
        frequency_hz=tone.frequency_hz + cycles * RATE,
        silence_cycles=tone.silence_cycles + cycles * tone.slot,
    )


def with_bit(nack: Samples, spacing_hz: int, ack: bool) -> Samples:
    sent = nack.copy()
    sent[:, DATA_SYMBOLS[spacing_hz]] *= 1 - 2 * ack
    return sent


def _between_gaps(spacing_hz: int, first: int, count: int) -> Indices:
    """The first slots from this one on that lie in no uplink gap."""
    size = NUMEROLOGIES[spacing_hz].slot_samples
    times = np.arange(first, first + 2 * count + PAUSE_SAMPLES // size)
    clock = times * size % (SAMPLES_BETWEEN_PAUSES + PAUSE_SAMPLES)
    return times[clock < SAMPLES_BETWEEN_PAUSES][:count]


def _energy(symbols: Samples, known: NDArray[np.float32]) -> float:
    return float((power(symbols) * known).sum()) + 1e-30


def _peak(values: Reals | Sequence[float]) -> float:
    """The index of the largest, between samples by a parabola."""
    index = int(np.argmax(values))
    if not 0 < index < len(values) - 1:
        return index
    before, own, after = values[index - 1 : index + 2]
    return index + float(0.5 * (after - before) / (2 * own - before - after))
