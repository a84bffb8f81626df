# SPDX-License-Identifier: GPL-3.0-or-later
"""From one repetition of a preamble to all of them, with no cell id.

Another repetition has one of 12 patterns in one of the three bands that hold the first. A Kalman
filter predicts its gain. That tells this preamble from others in the same band, and so do their
hops, which are the same modulo 12. Each repetition so has an LLR, and the preamble is the run of
1, 2, 4... whose LLRs sum to the most.
"""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.lte import Residual
from ...npusch.nprach import BAND, BAND_STARTS, GROUPS, PATTERNS, REPETITIONS_BEFORE_GAP
from ...npusch.numerology import PAUSE_SAMPLES
from ..stages import NeedSamples, Waiting
from ..types import Reals, Samples
from .estimator import (
    DECIMATION,
    SYMBOL,
    Estimate,
    Integers,
    powers,
    read_symbols,
    refine,
    scatter,
    scatter_matrix,
)
from .thresholds import LOST_LLR

# A repetition's lowest tone lies 0, 2 or 4 into its band. So three bands may hold it, which span 16
# tones. Arrays over patterns have the shape (bands, 12).
_REACH = 4
_BANDS = np.arange(3)
_PATTERNS = PATTERNS + 2 * _BANDS[:, None, None]
# Row h: the patterns 1 to 11 places after h.
_OTHERS = (np.arange(BAND)[:, None] + np.arange(1, BAND)) % BAND
_GAP = PAUSE_SAMPLES // DECIMATION
# Of the gain's power: the variance of its change in a repetition, and over the gap. Fading at 7 Hz
# gives these.
_DRIFT, _DRIFT_IN_THE_GAP = 0.03, 0.5
# The chances that the gain's phase jumps, that all of it does, and that another signal of such
# power looks like a repetition.
_PHASE_JUMP, _JUMP, _IMPOSTOR = 0.1, 3e-3, 3e-4
# In nats, for a pattern from which another preamble lies as far as it did; and the chance that such
# company misleads.
_COMPANY_LLR, _MISLED = 5.0, 0.02
# In nats, against a band that no cell has, if the seed's subcarriers are rightly numbered.
_ODD_BAND_LLR = 4.0
# Noise makes a pattern's four groups differ by this many times its variance once in 50.
_CHANCE_MISFIT = 2.5
# In nats. It ends the search where another signal hides everything.
_COST_OF_A_REPETITION = 0.25
# In rad², times a repetition's SNR: the variance of the phase that it predicts for the next.
_TURN_VARIANCE = 22.0


class Followed(NamedTuple):
    """A preamble as far as it was seen.

    Attributes:
        band_starts: The lowest subcarrier of each band that holds its tones, likeliest first.
        llr: Of the repetitions besides the one from which it was followed.
        energy: That their gains explain, in a symbol's worth of the power.
    """

    estimate: Estimate
    repetitions: int
    band_starts: list[int]
    llr: float
    energy: float


class _Step(NamedTuple):
    """A repetition's place, and each pattern's likelihood ratio times its prior, and power."""

    offset: int
    ratios: Reals
    powers: Reals


def follow(residual: Residual, seed: Estimate, known: int = 1) -> Waiting[Followed]:
    """Those on either side of a repetition, up to the gap. Its frequency rests on so many."""
    period = GROUPS * seed.group_size
    ahead = period * np.arange(1, REPETITIONS_BEFORE_GAP)
    after = yield from _walk(residual, seed, ahead, known)
    before = yield from _walk(residual, seed, -ahead, known)
    own = np.eye(BAND)[_own_patterns(seed)]
    steps = [*reversed(before), _Step(0, own, seed.power * own), *after]
    sums = np.cumsum([np.zeros(len(_BANDS)), *map(_band_llrs, steps)], axis=0)
    priors = [-_ODD_BAND_LLR * (_lowest(seed) + 2 * each not in BAND_STARTS) for each in _BANDS]

    # A run may overhang what was walked, where the recording ends or the preamble fades away.
    def likeliest(count: int) -> tuple[float, int, int, int, int]:
        firsts = np.arange(len(before) - count + 1, len(before) + 1)
        inside, ends = np.maximum(firsts, 0), np.minimum(firsts + count, len(steps))
        llrs = sums[ends] - sums[inside] - 0.01 * (count - ends + inside)[:, None]
        at, band = divmod(int((llrs + priors).argmax()), len(_BANDS))
        return llrs[at, band] + priors[band], count, int(inside[at]), int(ends[at]), band

    llr, count, first, end, band = max(likeliest(1 << each) for each in range(7))
    estimate = _joined(seed, steps[first:end], band)
    llr -= priors[band]
    power = sum(step.powers[band, step.ratios[band].argmax()] for step in steps[first:end])
    band_starts = _band_starts(estimate, _lowest(seed) + 2 * band)
    return Followed(estimate, count, band_starts, llr, power * period / SYMBOL)


def complete(residual: Residual, seed: Estimate, found: Followed) -> Waiting[Followed]:
    """Estimate from all the repetitions, follow them again with that, and cross the gap."""
    whole = found.estimate
    if (known := len(whole.offsets) // GROUPS) > 1:
        whole = refine(residual, whole)
        index = int(abs(whole.start + whole.offsets[::GROUPS] - seed.start).argmin())
        found = yield from follow(residual, whole.repetition(index), known)
        whole = refine(residual, found.estimate)
    band_start = found.band_starts[0]
    period, repetitions = GROUPS * whole.group_size, found.repetitions
    cut = whole.start < residual.start + period
    for direction in (1, -1) if repetitions == REPETITIONS_BEFORE_GAP else (1,) * cut:
        edge = whole.repetition(len(whole.offsets) // GROUPS - 1 if direction > 0 else 0)
        beyond = direction * (_GAP + period * np.arange(1, REPETITIONS_BEFORE_GAP + 1))
        steps = yield from _walk(residual, edge, beyond, repetitions, _DRIFT_IN_THE_GAP)
        band = (band_start - _lowest(edge)) // 2
        sums = np.cumsum([0, *(_band_llrs(step)[band] for step in steps)])
        if sums.max() > LOST_LLR:
            steps = steps if len(steps) == len(beyond) else steps[: sums.argmax()]
            other = _joined(edge, steps[::direction], band)
            whole = refine(residual, _concatenated(*(whole, other)[::direction]))
            repetitions = 2 * REPETITIONS_BEFORE_GAP
            break
    band_starts = _band_starts(whole, band_start)
    return found._replace(estimate=whole, repetitions=repetitions, band_starts=band_starts)


def _lowest(repetition: Estimate) -> int:
    """The subcarrier from which the patterns count."""
    return int(repetition.subcarriers.min()) - _REACH


def _own_patterns(repetition: Estimate) -> Integers:
    return int(repetition.subcarriers[0]) - _lowest(repetition) - 2 * _BANDS


def _band_starts(estimate: Estimate, likeliest: int) -> list[int]:
    fitting = range(int(estimate.subcarriers.max()) - BAND + 1, estimate.subcarriers.min() + 1, 2)
    return sorted(fitting, key=lambda each: abs(each - likeliest))


def _band_llrs(step: _Step) -> Reals:
    return np.log(step.ratios.sum(axis=1) + 1e-30) - _COST_OF_A_REPETITION * bool(step.offset)


def _joined(anchor: Estimate, steps: list[_Step], band: int) -> Estimate:
    offsets = np.add.outer([step.offset for step in steps], anchor.offsets).ravel()
    patterns = _PATTERNS[band, [step.ratios[band].argmax() for step in steps]]
    return replace(
        anchor,
        start=anchor.start + int(offsets[0]),
        offsets=offsets - offsets[0],
        subcarriers=_lowest(anchor) + patterns.ravel(),
    )


def _concatenated(first: Estimate, second: Estimate) -> Estimate:
    offsets = np.concatenate([first.offsets, second.offsets + round(second.start - first.start)])
    subcarriers = np.concatenate([first.subcarriers, second.subcarriers])
    return replace(first, offsets=offsets, subcarriers=subcarriers)


def _read(residual: Residual, anchor: Estimate, offsets: Integers) -> tuple[Samples, Reals, Reals]:
    """For each repetition and pattern: the branches' gains, their variance, and their occupancy.

    That is 0 to 1, for a preamble of any timing and at least a tenth of the anchor's power.
    """
    groups = np.add.outer(offsets, anchor.offsets).ravel()
    symbols = read_symbols(residual, anchor, groups, _lowest(anchor) + np.arange(BAND + _REACH))
    symbols = symbols.reshape(len(offsets), GROUPS, *symbols.shape[1:])
    branches, count = symbols.shape[-2:]
    means = symbols.sum(axis=-1)[:, np.arange(GROUPS), _PATTERNS] / count
    noises = scatter(symbols).sum(axis=1)[:, _PATTERNS].sum(axis=-1) / (GROUPS**3 * count)
    if branches > 1:
        # Interference from one direction is that much stronger there than on average.
        energies = powers(scatter_matrix(symbols)) + 1e-100
        traces = np.sqrt(energies.diagonal(axis1=1, axis2=2)).sum(axis=1)
        noises *= (branches * energies.sum(axis=(1, 2)) / traces**2)[:, None, None]
    # Noise gives this power a mean of 4·branches and a deviation of 2·√branches, in `noises`.
    power = powers(means).sum(axis=(-2, -1)) / GROUPS
    least = np.maximum((GROUPS * branches + 7 * math.sqrt(branches)) * noises, anchor.power / 10)
    gains = means.sum(axis=-2) / GROUPS
    # A pattern that shares only two groups with a preamble shows it by how its groups differ.
    misfits = (power - powers(gains).sum(axis=-1)) / (branches * (GROUPS - 1))
    return gains, np.maximum(noises, misfits / _CHANCE_MISFIT), np.clip(power / least - 1, 0, 1)


def _walk(
    residual: Residual, anchor: Estimate, offsets: Integers, known: int, drift: float = 0.0
) -> Waiting[list[_Step]]:
    """These places in turn, from a repetition that is there, until the preamble is lost."""
    own = _own_patterns(anchor)
    (gains,), (noises,), (occupancy,) = _read(residual, anchor, np.zeros(1, np.int64))
    tracker = _GainTracker(gains[0, own[0]], noises[0, own[0]], anchor.power, known, drift)
    company = occupancy[_BANDS[:, None], _OTHERS[own]][:, None]
    steps: list[_Step] = []
    bands, peak, half = np.zeros(len(_BANDS)), 0.0, anchor.group_size / 2
    while (block := offsets[len(steps) : 2 * len(steps) + 3][:16]).size:
        if not residual.holds(until := math.ceil(anchor.end + block.max()) + SYMBOL):
            yield NeedSamples(until)
        gains, noises, occupancy = _read(residual, anchor, block)
        priors = np.exp(_COMPANY_LLR * (company * occupancy[..., _OTHERS]).sum(axis=-1))
        priors = ((1 - _MISLED) * priors / priors.mean(axis=(1, 2), keepdims=True) + _MISLED) / BAND
        for offset, gain, noise, prior in zip(block.tolist(), gains, noises, priors, strict=True):
            if anchor.start + offset < residual.start - half:
                return steps
            if anchor.end + offset > residual.end + half:
                return steps
            ratios = tracker.observe(gain, noise, prior, np.exp(bands - bands.max()))
            steps.append(_Step(offset, ratios, powers(gain).sum(axis=-1)))
            bands += _band_llrs(steps[-1])
            peak = max(peak, bands.max())
            if bands.max() < peak - LOST_LLR:
                return steps
    return steps


class _GainTracker:
    """Each branch's gain as a random walk that turns at an unknown, steady rate."""

    def __init__(
        self, gains: Samples, noise: float, power: float, known: int, drift: float
    ) -> None:
        # A weak repetition was picked for its luck, so the power is better known than its gains.
        self._gains = gains * min(math.sqrt(power / (powers(gains).sum() + 1e-30)), 1)
        self._power = power / len(gains)
        self._variance = noise + drift * self._power
        self._turn, self._turn_variance = 0.0, _TURN_VARIANCE * noise / (power + noise) / known**3

    def observe(self, gains: Samples, noises: Reals, priors: Reals, bands: Reals) -> Reals:
        """The likelihood ratio that each pattern is this preamble's next, times its prior."""
        branches = len(self._gains)

        def density(distances: Reals, variances: Reals) -> Reals:
            return -distances / variances - branches * np.log(variances)

        predicted = self._gains * cmath.exp(1j * self._turn)
        self._variance += _DRIFT * self._power
        sizes, matches = powers(gains).sum(axis=-1), gains @ predicted.conj()
        size, variances = float(powers(predicted).sum()), self._variance + noises
        # The common phase has a von Mises prior about the prediction, or else a uniform one.
        apart, pull = density(sizes + size, variances), 2 * matches / variances
        focus = 1 / (self._turn_variance + 1e-4)
        steady = np.logaddexp(
            _log_bessel(abs(pull + focus)) - _log_bessel(np.array(focus)),
            _log_bessel(abs(pull)) + math.log(_PHASE_JUMP),
        )
        any_gain = density(sizes, self._power + noises)
        present = np.logaddexp(apart + steady - math.log1p(_PHASE_JUMP), any_gain + math.log(_JUMP))
        absent = np.logaddexp(density(sizes, noises), any_gain + math.log(_IMPOSTOR))
        ratios: Reals = priors * np.exp(np.clip(present - absent, -60, 60))

        best = divmod(int((bands[:, None] * ratios).argmax()), BAND)
        self._gains = predicted
        if ratios[best] > 0.5:
            self._update(gains[best], float(noises[best]), complex(pull[best]))
        return ratios

    def _update(self, gains: Samples, noise: float, pull: complex) -> None:
        share = 1 - 1 / (1 + self._turn_variance * abs(pull))
        step = share * cmath.phase(pull)
        self._turn += step
        self._turn_variance *= 1 - share / 2
        predicted = self._gains * cmath.exp(1j * step)
        variance = max(self._variance, powers(gains - predicted).mean() - 3 * noise)
        share = variance / (variance + noise)
        self._gains = predicted + share * (gains - predicted)
        self._variance = (1 - share) * variance
        self._power += (powers(gains).mean() - self._power) / 8


def _log_bessel(values: Reals) -> Reals:
    """ln I₀, within 0.1."""
    root = np.hypot(values, 1)
    return root - 1 - np.log(root) / 2
