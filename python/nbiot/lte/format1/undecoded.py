# SPDX-License-Identifier: GPL-3.0-or-later
"""What a signal is that has the cell's DMRS but did not decode, and how far it goes."""

import math

import numpy as np

from ..._kernels.lte import Candidate, Footprint, Replica, Residual, Track
from ...npusch.tables import SLOTS_PER_UNIT
from ..stages import Failed, Llrs, SoftBurst, Waiting
from ..thresholds import GATE, HARD_DECISION_SNR, SURE_LLR
from ..types import SLOT, Samples
from .lengths import LONGEST_UNITS, follow

# In slots: 32 ms, in which a scheduled cell changes its users many times.
_LONGER_THAN_A_GRANT = 64


def describe(
    residual: Residual, track: Track, candidate: Candidate
) -> Waiting[tuple[Failed | None, Replica | None]]:
    """None for a false alarm. With a replica from hard decisions, if those can be trusted."""
    sync = track.sync
    spacing_hz, tones, _ = sync.allocation
    unit = SLOTS_PER_UNIT[tones]
    yield from follow(residual, track, LONGEST_UNITS * unit, True)
    slots = track.first_jump(residual, max(track.likeliest_slots, unit))
    pilots = track.pilot_estimates(residual, slots)
    llr, signal, noise, flatness = _pilot_fit(pilots, track.block_slots // 2)
    if llr < SURE_LLR:
        return None, None
    span = sync.where(slots)
    where = Footprint(span.start, span.end, span.centre_hz, tones, spacing_hz, signal * tones)
    llrs = track.soft_bits(residual, slots, 1)
    # LTE's DMRS leaks pilots that fit several tones too, but its data are like noise. Where the
    # data are too faint to tell, the pilots must begin with a rise and outlast LTE's schedule.
    score, expected = _constellation_scores(llrs, signal / noise * 2 / sync.bits_per_symbol)
    digital = np.median(np.abs(llrs)) > 2 * HARD_DECISION_SNR or score > max(4, expected / 3)
    lasting = tones == 1 or candidate.sync.slots >= _LONGER_THAN_A_GRANT
    begins = candidate.onset_llr > GATE and where.start > residual.start + 4 * SLOT
    faint = signal < HARD_DECISION_SNR / 2 * noise and score > expected - 2
    genuine = flatness > 0.7 and (digital or (faint and begins and lasting))
    plain = genuine and signal > HARD_DECISION_SNR * noise
    replica = track.remodulate(residual, (llrs < 0).view(np.uint8)) if plain else None
    return Failed(where, noise, SoftBurst(sync, llrs), genuine), replica


def is_plain_part(residual: Residual, track: Track, slots: int) -> bool:
    """Whether these first slots, too few for `describe`, are plainly format 1."""
    llrs = track.soft_bits(residual, slots, 1)
    return bool(np.median(np.abs(llrs)) >= 2 * HARD_DECISION_SNR)


def _pilot_fit(pilots: Samples, coherent_slots: int) -> tuple[float, float, float, float]:
    """The DMRS's LLR, a tone's power, the noise, and the DMRS's share of the steady power.

    Another cell's sequence holds still too, but differs from tone to tone.
    """
    slots, tones = pilots.shape
    run = min(coherent_slots, 1 << slots.bit_length() - 1)
    groups = pilots[: slots // run * run].reshape(-1, run, tones)
    total = float(np.mean(np.abs(groups) ** 2)) + 1e-30

    def unbiased_share(means: Samples, count: int) -> float:
        share = (float(np.mean(np.abs(means) ** 2)) / total * count - 1) / (count - 1)
        return min(max(share, 1e-3), 0.999)

    share = unbiased_share(groups.mean(axis=(1, 2)), run * tones)
    steady = unbiased_share(groups.mean(axis=1), run)
    llr = -groups.size * math.log1p(-share) - len(groups) / 2
    return llr, share * total, (1 - share) * total, share / steady


def _constellation_scores(llrs: Llrs, snr: float) -> tuple[float, float]:
    """How much more even the soft bits' sizes are than noise's, and should be at a bit's SNR.

    Both are in deviations. For n Gaussian values, mean|x| / rms(x) is √(2/π)·(1 + 1/4n), with a
    variance of (1 − 3/π)/n.
    """
    slots, count = llrs.shape
    ratios = np.abs(llrs).mean(axis=1) / (np.sqrt(np.square(llrs).mean(axis=1)) + 1e-30)
    gaussian, deviation = math.sqrt(2 / math.pi), math.sqrt((1 - 3 / math.pi) / (slots * count))
    folded = gaussian * math.exp(-snr / 2) + math.sqrt(snr) * math.erf(math.sqrt(snr / 2))
    seen = float(ratios.mean()) - gaussian * (1 + 0.25 / count)
    return seen / deviation, (folded / math.sqrt(1 + snr) - gaussian) / deviation
