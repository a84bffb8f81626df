# SPDX-License-Identifier: GPL-3.0-or-later
"""Random-access preambles in a scene's NPRACH resources."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, repeat

import numpy as np
from numpy.typing import NDArray

from ...control_burst import ControlBurst, Record
from ...npusch import NprachResource
from ...npusch.nprach import BAND, NUMEROLOGY, PREFIXES, SPACING_HZ, Preamble
from .carrier import Carrier
from .channel import ArrayChannel, Oscillator
from .crowd import Others

Samples = NDArray[np.complex64]
_Chunk = tuple[Samples, Sequence[Record]]
_FRAMES_MS = 10240


class _Transmission:
    """One preamble as the antennas hear it, made as it is needed."""

    def __init__(self, start: int, pieces: Iterator[Samples]) -> None:
        self._start, self._pieces, self._held = start, pieces, next(pieces)

    def add_to(self, samples: Samples, first: int) -> bool:
        """These samples follow the last ones. Returns whether any of the preamble is left."""
        while (at := self._start - first) < samples.shape[-1]:
            part = self._held[..., : samples.shape[-1] - at]
            samples[..., at : at + part.shape[-1]] += part
            self._start += part.shape[-1]
            self._held = self._held[..., part.shape[-1] :]
            if not self._held.size:
                if (piece := next(self._pieces, None)) is None:
                    return False
                self._held = piece
        return True


@dataclass(frozen=True)
class Preambles:
    """Devices that are not connected yet, each with its own channel and no timing advance.

    An occasion's first preamble has amplitude 1 and the scene's frequency error, and the rest draw
    theirs as ``others`` says. Each is late by up to half its prefix.

    Attributes:
        each_occasion: Different preambles. A fraction is the chance of one more.
        clock_ms: The cell's time at the first sample.
        delay: Of the cell's subframes, in samples.
        channel: Makes one from a delay, a frequency error and a generator.
    """

    carrier: Carrier
    prb: int
    cell_id: int
    resources: Sequence[NprachResource]
    each_occasion: float
    clock_ms: int
    delay: int
    cfo_hz: float
    others: Others
    channel: Callable[[int, float, np.random.Generator], ArrayChannel]
    rng: np.random.Generator

    def added_to(self, chunks: Iterable[_Chunk]) -> Iterator[_Chunk]:
        """The scene runs on until the preambles that have begun are over."""
        occasions = heapq.merge(*map(self._occasions, self.resources), key=lambda each: each[0])
        due, resource = next(occasions)
        sending: list[_Transmission] = []
        unannounced: list[ControlBurst] = []
        position, source, shape = 0, iter(chunks), [self.carrier.subframe_samples]
        while (chunk := next(source, None)) or sending:
            samples, sent = chunk or (np.zeros(shape, np.complex64), [])
            samples, shape[:-1] = samples.copy(), samples.shape[:-1]
            end = position + samples.shape[-1]
            while chunk and due < end:
                for truth, pieces in self._draw(due, resource):
                    unannounced.append(truth)
                    sending.append(_Transmission(truth.sample, pieces))
                due, resource = next(occasions)
            sending = [each for each in sending if each.add_to(samples, position)]
            records = [*sent, *(each for each in unannounced if each.sample < end)]
            unannounced, position = [each for each in unannounced if each.sample >= end], end
            yield samples, sorted(records, key=lambda each: each.sample)

    def _occasions(self, resource: NprachResource) -> Iterator[tuple[int, NprachResource]]:
        """The period starts anew with the frame numbers."""
        starts = range(resource.start_ms, resource.start_ms + _FRAMES_MS, resource.period_ms)
        times = (
            base + each - self.clock_ms
            for base in count(-_FRAMES_MS, _FRAMES_MS)
            for each in starts
        )
        size = self.carrier.subframe_samples
        return zip((self.delay + size * each for each in times if each >= 0), repeat(resource))

    def _draw(
        self, start: int, resource: NprachResource
    ) -> Iterator[tuple[ControlBurst, Iterator[Samples]]]:
        rng, others, scale = self.rng, self.others, self.carrier.oversampling
        number = int(self.each_occasion + rng.random())
        for order, index in enumerate(rng.permutation(resource.subcarriers)[:number].tolist()):
            first = resource.subcarrier + index
            band_start = first - index % BAND
            preamble = Preamble(
                resource.format, self.cell_id, first, band_start, resource.repetitions
            )
            level_db = others.level_db + rng.uniform(-others.spread_db, others.spread_db)
            gain = 10 ** (bool(order) * level_db / 20) * np.exp(2j * np.pi * rng.random())
            cfo_hz = self.cfo_hz + bool(order) * rng.uniform(-others.cfo_hz, others.cfo_hz)
            centre_hz = self.carrier.prb_centre_hz(self.prb)
            truth = ControlBurst(
                "preamble",
                start + int(rng.integers(PREFIXES[resource.format] * scale // 2)),
                preamble.length * scale,
                first,
                resource.repetitions,
                cfo_hz=cfo_hz,
                details={
                    "format": resource.format,
                    "prb": self.prb,
                    "centre_hz": centre_hz + NUMEROLOGY.frequency_hz(band_start + (BAND - 1) / 2),
                    "bandwidth_hz": float(BAND * SPACING_HZ),
                    "spacing_hz": SPACING_HZ,
                },
            )
            sent = map(partial(np.multiply, np.complex64(gain)), preamble.chunks(scale))
            on_the_prb = map(Oscillator(self.carrier.sample_rate, centre_hz), sent)
            yield truth, map(self.channel(0, cfo_hz, rng), on_the_prb)
