# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to timing, frequency and modulation.

Pilots come once a slot, so they give the frequency only within the slot rate. The data's fit to
the constellation chooses among those aliases, and between BPSK and QPSK.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels import lte as kernels
from . import channel
from .allocation import Allocation, dft, rotation
from .baseband import RATE, Baseband, Reals, Samples, phasors, power
from .candidate import Candidate
from .settings import Wanted

_MARGIN = 64
_CFO_SLACK_HZ = 400
# Hypotheses this far behind the best, in nats, are dropped.
_HOPELESS = 7.0
_MOST_HYPOTHESES = 4
_LONGEST_SLOTS = 256


@dataclass(frozen=True)
class Sync:
    """A hypothesis of where some slot of a burst begins and how the burst is sent.

    Attributes:
        frame_slot: That slot's number in its frame, as far as group hopping shows it.
        slots: How many slots the estimates rest on.
        signal: The power of a tone.
        noise: All else, in a tone's bandwidth.
    """

    allocation: Allocation
    bits_per_symbol: int
    start: float
    cfo_hz: float
    frame_slot: int
    slots: int
    signal: float
    noise: float


def acquire(baseband: Baseband, candidate: Candidate, wanted: Wanted) -> list[Sync]:
    """The hypotheses worth decoding, best first."""
    shape = candidate.allocations[0]
    slots = min(candidate.slots, _LONGEST_SLOTS)
    aliases = list(_aliases(candidate, wanted.max_cfo_hz))
    if not aliases:
        return []
    first = math.floor(candidate.start) - _MARGIN
    samples = baseband.read(first, first + slots * shape.slot_size + 2 * _MARGIN)
    pilots = shape.pilots(candidate.frame_slot, 0, slots).conj()
    modulations = _modulations(shape.tones, wanted.hint.mcs)

    def observe(allocation: Allocation, start: float, cfo_hz: float) -> Samples:
        layout = allocation.layout(start, slots, cfo_hz)
        return kernels.demodulate(samples, layout).reshape(slots, 7, shape.tones)

    start = candidate.start - first
    values = observe(aliases[0][0], start, aliases[0][1])
    if shape.tones == 1:
        values = values * rotation(4 / 3, slots).conj()
    gains = values[:, shape.pilot_symbol] * pilots
    turn = channel.turn_a_slot(gains.sum(axis=1), 0.5 / candidate.slots)
    aliases = [(each, cfo_hz + turn * RATE / shape.slot_size) for each, cfo_hz in aliases]
    if shape.tones > 1:
        start += channel.delay(phasors(-turn * np.arange(slots)) @ gains, 24 / shape.tones)

    seen = np.stack([observe(each, start, cfo_hz) for each, cfo_hz in aliases])
    likelihood, signal, noise = _likelihoods(seen, shape, pilots, modulations)
    if shape.tones == 1:
        best, alias = np.unravel_index(likelihood.argmax(), likelihood.shape)
        nudges = shape.fft_size / 16 * np.arange(-3, 4)
        seen = np.stack([observe(aliases[alias][0], start + n, aliases[alias][1]) for n in nudges])
        fits, signal, noise = _likelihoods(seen, shape, pilots, modulations[best : best + 1])
        start += nudges[0] + channel.peak(fits[0]) * (nudges[1] - nudges[0])
    if not signal > 0:
        return []

    # Of two hypotheses that fit alike, the smaller frequency error is likelier.
    likelihood -= np.array([abs(cfo_hz) for _, cfo_hz in aliases]) / 4000
    order = np.argsort(-likelihood, axis=None)[:_MOST_HYPOTHESES]
    return [
        Sync(
            aliases[alias][0],
            modulations[modulation],
            first + start,
            aliases[alias][1],
            candidate.frame_slot,
            slots,
            signal,
            noise,
        )
        for modulation, alias in (divmod(index, len(aliases)) for index in order.tolist())
        if likelihood[modulation, alias] > likelihood.max() - _HOPELESS
    ]


def _aliases(candidate: Candidate, max_cfo_hz: float) -> Iterator[tuple[Allocation, float]]:
    """Each allocation and frequency error that turns the pilots as seen, nearest first."""
    found = []
    for each in sorted(candidate.allocations, key=lambda a: abs(a.centre_hz - candidate.centre_hz)):
        slot_rate = RATE / each.slot_size
        searched = candidate.centre_hz - each.centre_hz
        base = (candidate.turn - each.slot_turns) * slot_rate
        limit = max_cfo_hz + _CFO_SLACK_HZ
        low = max(searched - candidate.reach_hz, -limit)
        high = min(searched + candidate.reach_hz, limit)
        for alias in range(
            math.ceil((low - base) / slot_rate), int((high - base) // slot_rate) + 1
        ):
            cfo_hz = base + alias * slot_rate
            found.append((abs(cfo_hz - searched), each, cfo_hz))
        # One 15 kHz tone with a large error is the same signal as its neighbour with a small one.
        if not each.narrow:
            break
    return ((each, cfo_hz) for _, each, cfo_hz in sorted(found, key=lambda item: item[0]))


def _modulations(tones: int, mcs: int | None) -> tuple[int, ...]:
    if tones > 1:
        return (2,)
    return (1, 2) if mcs is None else (1,) if mcs < 2 else (2,)


def _likelihoods(
    seen: Samples, shape: Allocation, pilots: Samples, modulations: tuple[int, ...]
) -> tuple[Reals, float, float]:
    """Of each modulation and each set of symbols (sets, slots, 7, tones), against noise alone.

    Also the signal and noise powers of the set whose pilots are strongest.
    """
    slots = seen.shape[1]
    if shape.tones == 1:
        seen = seen * np.stack([rotation(bits, slots) for bits in modulations]).conj()[:, None]
    else:
        seen = seen[None]
    measured = seen[:, :, :, shape.pilot_symbol] * pilots
    gains = measured.mean(axis=(2, 3))
    strength = power(gains)
    strongest = np.unravel_index(strength.argmax(), strength.shape)
    signal = float(strength[strongest])
    noise = max(float(power(measured[strongest]).mean()) - signal, signal * 1e-4, 1e-30)

    # The channel may well change over these slots, so trust no symbol too far.
    doubt = max(noise, signal / 8)
    data = seen[:, :, :, shape.data_symbols]
    chips = data @ dft(shape.tones).conj() if shape.tones > 1 else data
    aligned = chips.reshape(*gains.shape, -1) * (gains.conj() * (2**0.5 / doubt))[..., None]
    likelihood = (pilots.size - aligned.shape[2]) * strength.astype(float) / doubt
    for total, values, bits in zip(likelihood, aligned, modulations, strict=True):
        parts = np.abs(values.real + values.imag if bits == 1 else values.view(np.float32))
        total += (parts + np.log1p(np.exp(-2 * parts))).sum(axis=1) - parts.shape[1] * math.log(2)
    return likelihood, signal, noise
