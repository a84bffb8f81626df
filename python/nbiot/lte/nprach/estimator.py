# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing and frequency of a preamble whose hops are known. Times are in samples of baseband.

With group g on subcarrier s(g), an error of τ samples in the start and of θ cycles a group in the
frequency leaves the group sums y(g) = h·exp(j2π(θ·g − τ·s(g)/128)). The estimate maximises their
coherent sum. That gives τ modulo a symbol, and the groups' edges give the rest.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._kernels.lte import Residual
from ...npusch import SAMPLE_RATE, nprach
from ...npusch.nprach import GROUPS, SPACING_HZ
from ..types import RATE, Reals, Samples

DECIMATION = SAMPLE_RATE // RATE
SYMBOL = RATE // SPACING_HZ
# By format.
GROUP_SIZES = tuple(each // DECIMATION for each in nprach.GROUP_SAMPLES)
PREFIXES = tuple(each // DECIMATION for each in nprach.PREFIXES)

# About 200 ms, over which a channel that fades at 1 Hz holds.
_COHERENT_GROUPS = 32 * GROUPS
_DELAYS = np.fft.fftfreq(64, 1 / SYMBOL)
_SHIFTS = SYMBOL * np.arange(-1, 2)
_MOST_ROUNDS = 4

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Symbol groups of one preamble.

    Attributes:
        cfo_hz: From the subcarriers' nominal frequencies.
        offsets: Of each group, from the start.
        subcarriers: Of each group.
        power: Summed over the whitened branches.
        noise: Of one branch, in a subcarrier's bandwidth.
    """

    format: int
    start: float
    cfo_hz: float
    offsets: Integers
    subcarriers: Integers
    power: float = 0.0
    noise: float = 0.0

    @property
    def group_size(self) -> int:
        return GROUP_SIZES[self.format]

    @property
    def end(self) -> float:
        return self.start + int(self.offsets[-1]) + self.group_size

    @property
    def tones_hz(self) -> Reals:
        return (self.subcarriers - 23.5) * SPACING_HZ + self.cfo_hz

    def renumbered(self, shift: int) -> "Estimate":
        """The same tones, counted from another centre."""
        cfo_hz = self.cfo_hz - shift * SPACING_HZ
        return replace(self, subcarriers=self.subcarriers + shift, cfo_hz=cfo_hz)

    def repetition(self, index: int) -> "Estimate":
        groups = slice(GROUPS * index, GROUPS * (index + 1))
        offsets = self.offsets[groups]
        start, own = self.start + int(offsets[0]), self.subcarriers[groups]
        return replace(self, start=start, offsets=offsets - offsets[0], subcarriers=own)


def read_symbols(
    residual: Residual, frame: Estimate, offsets: Integers, subcarriers: Integers, spare: int = 0
) -> Samples:
    """Shape (groups, subcarriers, branches, symbols), with so many more on either side of a group.

    A preamble with the frame's timing and frequency reads as its gain throughout.
    """
    symbols, unused = divmod(frame.group_size, SYMBOL)
    symbols += 2 * spare
    first = round(frame.start) + unused // 2 - spare * SYMBOL
    low, size = int(offsets.min()), symbols * SYMBOL
    samples = residual.read_whitened(first + low, first + int(offsets.max()) + size)
    groups = sliding_window_view(samples, size, axis=1)[:, offsets - low]
    cfo = frame.cfo_hz / RATE
    tones = (subcarriers - 23.5) / SYMBOL + cfo
    times = first - frame.start - PREFIXES[frame.format] + np.arange(SYMBOL)
    values = groups.reshape(-1, SYMBOL) @ _phasors(-np.outer(times, tones))
    values = values.reshape(len(samples), len(offsets), symbols, len(tones)).transpose(1, 3, 0, 2)
    cycles = cfo * offsets[:, None] + (0.5 + cfo * SYMBOL) * np.arange(symbols)
    return values * (_phasors(-cycles) / SYMBOL)[:, None, None]


def powers(values: NDArray[Any]) -> Reals:
    return np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)


def scatter(symbols: Samples) -> Reals:
    """The noise in each group and subcarrier: the symbols' variance, which no preamble raises."""
    branches, count = symbols.shape[-2:]
    about_mean = symbols - symbols.sum(axis=-1, keepdims=True) / count
    return powers(about_mean).sum(axis=(-2, -1)) / (branches * (count - 1)) + 1e-30


def scatter_matrix(symbols: Samples) -> NDArray[np.complex128]:
    """The same as a sum over (groups, subcarriers) of outer products, (..., branches, branches)."""
    about_mean = (symbols - symbols.mean(axis=-1, keepdims=True)).astype(complex)
    rows = np.moveaxis(about_mean, -2, -4).reshape(*symbols.shape[:-4], symbols.shape[-2], -1)
    matrix: NDArray[np.complex128] = rows @ rows.conj().swapaxes(-1, -2)
    return matrix


def _tail_llr(ratio: float, gains: int, looks: int) -> float:
    """−ln of the chance that in noise so many gains explain this multiple of so many looks."""
    ratio, trials = ratio + 1e-30, gains + looks - 1
    terms = [math.log(math.comb(trials, each)) + each * math.log(ratio) for each in range(gains)]
    return trials * math.log1p(ratio) - float(np.logaddexp.reduce(terms))


def significance(residual: Residual, estimate: Estimate) -> float:
    """The LLR of the groups against Gaussian noise of any power and spatial covariance.

    That is measured on all the subcarriers that they use. The statistic is Hotelling's T².
    """
    used, places = np.unique(estimate.subcarriers, return_inverse=True)
    symbols = read_symbols(residual, estimate, estimate.offsets, used)
    groups, tones, branches, count = symbols.shape
    own = symbols[np.arange(groups), places].mean(axis=-1, dtype=complex) * math.sqrt(count)
    parts = [own[each] for each in _coherent_parts(estimate)]
    gains = np.array([each.sum(axis=0) / math.sqrt(len(each)) for each in parts]).T
    misfit = np.concatenate([each - each.mean(axis=0) for each in parts])
    rest = scatter_matrix(symbols) + misfit.T @ misfit.conj()
    rest += (1e-6 * rest.trace() + 1e-30) * np.eye(branches)
    looks = groups * tones * (count - 1) + groups - len(parts) - branches + 1
    return _tail_llr(np.vdot(gains, np.linalg.solve(rest, gains)).real, gains.size, looks)


def correlate(sums: Samples, estimate: Estimate, allowed: NDArray[np.bool_]) -> Reals:
    """The energy that the groups' sums, (groups, branches), give at each delay and each θ."""
    parts = _coherent_parts(estimate)
    size = 4 * max(8, *(each.stop - each.start for each in parts))
    aligned = _phasors(np.outer(_DELAYS[allowed] / SYMBOL, estimate.subcarriers))[:, None] * sums.T
    surface = np.zeros((len(_DELAYS), size))
    for part in parts:
        spectra = np.fft.fft(aligned[..., part], size)
        surface[allowed] += powers(spectra).sum(axis=1) / (part.stop - part.start)
    return surface


def delays_within(estimate: Estimate, starts: tuple[float, float]) -> NDArray[np.bool_]:
    """Which of `correlate`'s delays could put the start between these times."""
    return (estimate.start + _DELAYS - starts[0]) % SYMBOL <= starts[1] - starts[0]


def refine(
    residual: Residual, estimate: Estimate, starts: tuple[float, float] | None = None
) -> Estimate:
    """From within a symbol and a half of the start, and 150 Hz of the frequency.

    Args:
        starts: The earliest and the latest, in a known occasion. 300 Hz are then allowed.
    """
    size, groups = estimate.group_size, np.arange(len(estimate.offsets))
    earliest, latest = starts or (estimate.start - 4 * SYMBOL, estimate.start + 4 * SYMBOL)
    for _ in range(_MOST_ROUNDS):
        used, places = np.unique(estimate.subcarriers, return_inverse=True)
        symbols = read_symbols(residual, estimate, estimate.offsets, used, 1)[groups, places]
        count = symbols.shape[-1] - 2
        # Only a group that another signal spoils loses weight.
        noises = scatter(symbols[..., 1:-1])
        weights = np.minimum(3 * np.sort(noises)[len(noises) // 2] / noises, 1)
        symbols = symbols * weights.astype(np.float32)[:, None, None]

        sums = symbols[..., 1:-1].sum(axis=-1)
        surface = correlate(sums, estimate, delays_within(estimate, (earliest, latest)))
        if not starts:
            # One repetition has a sidelobe of −0.3 dB at half a cycle a group.
            surface[:, abs(np.fft.fftfreq(surface.shape[1], 1.0)) > 0.25] = 0
        delay, turn = _peak(surface)
        cycles = delay * estimate.subcarriers - turn / size * estimate.offsets
        aligned = symbols * _phasors(cycles)[:, None, None]
        totals = np.stack([aligned[each].sum(axis=0) for each in _coherent_parts(estimate)])
        ramp = _phasors(-turn * SYMBOL / size * np.arange(count))
        energies = powers(sliding_window_view(totals, count, axis=-1) @ ramp).sum(axis=(0, 1))
        moved = estimate.start + SYMBOL * delay + _SHIFTS
        energies[(moved < earliest - 2) | (moved > latest + 2)] = -1
        step = float(moved[energies.argmax()]) - estimate.start

        noise = float(np.average(noises, weights=weights))
        own = float(powers(sums).sum() / np.square(weights).sum()) / count**2
        estimate = replace(
            estimate,
            start=estimate.start + step,
            cfo_hz=estimate.cfo_hz + turn / size * RATE,
            power=max(own - sums.shape[1] * noise / count, own / 20),
            noise=noise,
        )
        if abs(step) < 4 and abs(turn) < 0.02:
            break
    return estimate


def _phasors(cycles: Reals) -> Samples:
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def _coherent_parts(estimate: Estimate) -> list[slice]:
    """Runs of groups with no gap in them."""
    count = len(estimate.offsets)
    gaps = np.flatnonzero(np.diff(estimate.offsets) > estimate.group_size) + 1
    return [
        slice(first, min(first + _COHERENT_GROUPS, end))
        for start, end in pairwise([0, *gaps.tolist(), count])
        for first in range(start, end, _COHERENT_GROUPS)
    ]


def _peak(surface: Reals) -> tuple[float, float]:
    """By a Newton step from the highest point, in parts of each axis from −½ to ½.

    The hops rise with time or fall, so the peak is a slanting ridge.
    """
    at = np.array(divmod(int(surface.argmax()), surface.shape[1]))
    rows, columns = (at[:, None] + np.arange(-1, 2)) % np.array(surface.shape)[:, None]
    near = surface[rows[:, None], columns]
    step = np.zeros(2)
    if near.min() > 0:
        (a, b, c), (d, peak, f), (g, h, i) = np.log(near).tolist()
        down, across, twist = 2 * peak - b - h, 2 * peak - d - f, (c + g - a - i) / 4
        if (determinant := down * across - twist**2) > 0:
            step[0] = (across * (h - b) - twist * (f - d)) / 2 / determinant
            step[1] = (down * (f - d) - twist * (h - b)) / 2 / determinant
    row, column = (at + step.clip(-2, 2)) / surface.shape
    return math.remainder(row, 1), math.remainder(column, 1)
