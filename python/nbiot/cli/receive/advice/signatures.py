# SPDX-License-Identifier: GPL-3.0-or-later
"""What a row of samples shows with no receiver: a downlink, the symbol rate and an IQ image."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....lte.types import Reals, Samples
from ....resampler import resample

_SPACING_HZ = 15e3
_LARGEST_CFO_HZ = 50e3
# Of the power in its band that a synchronisation signal explains. With 62 values or more, noise
# reaches this once in 10^13 places, and it must do so twice.
_SYNC_SHARE = 0.4
_SYNC_SECONDS = 0.021

_RATES = sorted(
    {1.92e6 * each for each in (1 / 8, 1 / 6, 1 / 4, 1 / 2, 1, 2, 3, 4, 6, 8, 10, 12, 16, 32)}
    | {1e6 * each for each in (0.25, 0.5, 1, 2, 2.5, 4, 5, 6, 8, 9, 10, 12.5, 16, 20, 25, 40, 50)}
    | {1.024e6, 2.048e6, 2.4e6, 2.56e6, 3.2e6}
)
# 1.92, 2 and 2.048 Msps lie within this of each other.
_NEAR_RATE = 0.07
_LINE_SAMPLES = 1 << 20
# Blocks of 8 ms resolve the rate to 1 %. Seven symbols a slot put their line in bin 112.
_LINE_SECONDS, _LINE_CELLS, _LINE_BIN = 0.008, 512, 112
_BESIDE_THE_LINE = [each for each in range(98, 127) if abs(each - _LINE_BIN) > 1]
# The line over its neighbours. In one block of noise, one of the rates reaches it once in 500
# times, which only costs a trial.
_LINE_RATIO = 12.0


class Downlink(NamedTuple):
    system: str
    period_ms: int


def find_downlink(row: Samples, sample_rate: float, centres_hz: set[float]) -> Downlink | None:
    """By its PSS or NPSS, within 50 kHz of one of these centres.

    An uplink's DMRS can resemble the PSS, but comes in every slot.
    """
    row = row[: round(_SYNC_SECONDS * sample_rate)]
    for downlink, rate, templates in (
        (Downlink("an LTE", 5), 960e3, _pss()),
        (Downlink("an NB-IoT", 10), 240e3, _npss()),
    ):
        period, slot = round(downlink.period_ms * rate / 1000), round(rate / 2000)
        if not rate <= sample_rate < 1000 * rate or len(row) / sample_rate * rate < period + slot:
            continue
        for centre_hz in centres_hz:
            band = resample(row - row.mean(), sample_rate, rate, shift_hz=-centre_hz)
            for shares in _explained_shares(band, rate, templates):
                peaks = np.flatnonzero(shares > _SYNC_SHARE)
                apart = np.diff(peaks)[np.diff(peaks) > slot // 2]
                if len(apart) and np.all(abs(apart - period) < slot // 8):
                    return downlink
    return None


def likelier_rates(row: Samples, stated_rate: float) -> list[float]:
    """The usual rates at which the prefixes of 15 kHz symbols show better, the best first."""
    row = row[:_LINE_SAMPLES] - row[:_LINE_SAMPLES].mean()
    least = max(_LINE_RATIO, 2 * _symbol_line(row, stated_rate))
    rates = {*_RATES, stated_rate / 2, stated_rate * 2}
    lines = sorted(((_symbol_line(row, rate), rate) for rate in rates), reverse=True)
    return [rate for line, rate in lines if line > least]


def mistakable_rates(stated_rate: float) -> list[float]:
    """A lone carrier has too few prefixes to show its rate. These are the usual slips."""
    near = [rate for rate in _RATES if 0 < abs(rate / stated_rate - 1) < _NEAR_RATE]
    near.sort(key=lambda rate: abs(rate - stated_rate))
    return [*near[:1], stated_rate / 2, stated_rate * 2, *near[1:]]


def image_rejection_db(row: Samples) -> float:
    """For x = s + g·s* with circular s, |E x²| / E|x|² = 2|g| / (1 + |g|²)."""
    x = row[:_LINE_SAMPLES].astype(np.complex128)
    x -= x.mean()
    if not (ratio := min(float(abs(x @ x) / (np.vdot(x, x).real or 1)), 1.0)):
        return math.inf
    return 20 * math.log10((1 + math.sqrt(1 - ratio**2)) / ratio)


def _pss() -> list[Samples]:
    """At 960 ksps, with no prefix (TS 36.211, 6.11.1). Root 38 is root 25 with I and Q swapped."""
    n = np.arange(63)
    bins = np.zeros((4, 64), complex)
    bins[:, n - 31] = np.exp(-1j * np.pi * np.outer((25, 29, 34, 38), n * (n + 1)) / 63)
    bins[:, 0] = 0
    return list(np.fft.ifft(bins).astype(np.complex64))


def _npss() -> list[Samples]:
    """Symbols 3 to 13 at 240 ksps (TS 36.211, 10.2.7.1), and the same with I and Q swapped."""
    n = np.arange(11)
    values = np.exp(-5j * np.pi * n * (n + 1) / 11)
    symbols = [
        sign * np.exp(2j * np.pi * np.outer(np.arange(-9 - (at == 7), 128), n - 5.5) / 128) @ values
        for at, sign in enumerate((1, 1, 1, 1, -1, -1, 1, 1, 1, -1, 1), 3)
    ]
    signal = np.concatenate(symbols)[::8].astype(np.complex64)
    return [signal, signal.conj()]


def _explained_shares(band: Samples, rate: float, templates: list[Samples]) -> Iterator[Reals]:
    """At each start, for each template at the frequency error at which it fits best."""
    length, size = len(templates[0]), 1 << (len(band) - 1).bit_length()
    energy = np.convolve(np.abs(band).astype(float) ** 2, np.ones(length), "valid")
    energy += 1e-3 * energy.mean() + 1e-300
    spectrum = np.fft.fft(band, size)
    # A third of a cycle over the template apart, which loses 0.4 dB at the most.
    reach, step = round(_LARGEST_CFO_HZ / rate * size), max(size // (3 * length), 1)
    for template in templates:
        matched = np.fft.fft(template / np.linalg.norm(template), size).conj()
        fits = (
            np.abs(np.fft.ifft(np.roll(spectrum, shift) * matched)[: len(energy)]) ** 2 / energy
            for shift in range(-reach, reach + 1, step)
        )
        yield max(fits, key=np.max)


def _symbol_line(row: Samples, rate: float) -> float:
    """x(t + 1/15 kHz)·x*(t) has a mean only in the prefixes, and so a line at 14 kHz."""
    lag, block = round(rate / _SPACING_HZ), _LINE_SECONDS * rate
    if block < _LINE_CELLS or (blocks := int((len(row) - lag) / block)) < 1:
        return 0.0
    edges = (np.arange(blocks * _LINE_CELLS + 1) * block / _LINE_CELLS).astype(int)
    products = row[lag : lag + edges[-1]] * row[: edges[-1]].conj()
    cells = np.add.reduceat(products, edges[:-1]) / np.diff(edges)
    power = (np.abs(np.fft.fft(cells.reshape(blocks, -1))) ** 2).sum(axis=0)
    power += np.roll(power[::-1], 1)
    return float(power[_LINE_BIN] / (power[_BESIDE_THE_LINE].mean() or 1))
