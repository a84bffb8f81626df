# SPDX-License-Identifier: GPL-3.0-or-later
"""How long a tracked burst lasts, by its pilots and power alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .allocation import Allocation
from .footprint import Footprint
from .types import Samples

# In nats: an end this much less likely than the best is still likely, and a burst has ended once
# its evidence has fallen so far.
_PLAUSIBLE = 6.0
_ENDED = 30.0
_MOST_ENDS = 3
_FIRST_LOOK_UNITS = 10
_LONGEST_UNITS = 1280
_LONGEST_FADE = 512


def likeliest_lengths(track: Any, shape: Allocation, units: Sequence[int]) -> list[int]:
    """Of these lengths in resource units, the likeliest in slots; or a long burst's first part."""
    lengths = _sufficient(track, shape, units)
    evidence, ended = _walk(track, shape, max(_FIRST_LOOK_UNITS * shape.unit_slots, 4 * lengths[0]))
    within = [slots for slots in lengths if slots <= len(evidence)] or lengths[:1]
    if not ended:
        # Any of its first 2ⁿ passes will do, and they last 1, 3 or 5 times a power of two.
        return within[-_MOST_ENDS:]
    evidence = track.evidence(within[-1])
    within.sort(key=lambda slots: -evidence[slots - 1])
    least = evidence[within[0] - 1] - _PLAUSIBLE
    return [slots for slots in within[:_MOST_ENDS] if evidence[slots - 1] >= least] or within[:1]


def other_lengths(track: Any, shape: Allocation, units: Sequence[int]) -> Iterator[int]:
    """Shortest first, every length in slots that could decode: a fade may hide the burst's end."""
    lengths, sync = _sufficient(track, shape, units), track.sync
    # More passes than these are no use, even in a fade; and 8 are the fewest sent in fours.
    useful = max(8, 100 * sync.noise / sync.signal) * 10 * shape.unit_slots
    for slots in lengths:
        evidence, ended = _walk(track, shape, slots)
        too_long = slots > useful or (ended and slots > 2.1 * (evidence.argmax() + 1))
        if too_long and slots > lengths[0]:
            return
        yield slots


@dataclass(frozen=True)
class Extent:
    """What is known of a burst that did not decode.

    Attributes:
        fit: The evidence, in nats, that its pilots hold still like the cell's.
        format_1: False for another sequence, or for an acknowledgement.
    """

    footprint: Footprint
    slots: int
    noise: float
    fit: float
    format_1: bool


def measure(track: Any, shape: Allocation, most_units: int = _LONGEST_UNITS) -> Extent:
    evidence, _ = _walk(track, shape, most_units * shape.unit_slots)
    slots = max(int(evidence.argmax()) + 1, shape.unit_slots)
    gains = track.pilot_gains(slots)
    if shape.tones > 1:
        slots = _first_jump(gains[: track.piece_slots], shape.unit_slots) or slots
    # Coherent over a few slots only, since the channel may fade.
    run = min(track.piece_slots // 2, 1 << slots.bit_length() - 1)
    groups = gains[: slots // run * run].reshape(-1, run, shape.tones)
    count, total = run * shape.tones, float(_power(groups).mean()) + 1e-30
    flat = float(_power(groups.mean(axis=(1, 2))).mean())
    steady = float(_power(groups.mean(axis=1)).mean())
    share = min(max((flat / total * count - 1) / (count - 1), 1e-3), 0.999)
    fit = -groups.size * math.log1p(-share) - 0.5 * len(groups)
    # Another cell's sequence holds still too, but differs from tone to tone.
    format_1 = share > 0.7 * (steady / total * run - 1) / (run - 1)
    if shape.tones == 1 and _is_acknowledgement(track.first_tones(slots)):
        format_1 = False
    sync = track.sync
    centre_hz, end = shape.centre_hz + sync.cfo_hz, sync.start + shape.duration(slots)
    where = Footprint(sync.start, end, centre_hz, shape.bandwidth_hz, share * total)
    return Extent(where, slots, (1 - share) * total, fit, format_1)


def _sufficient(track: Any, shape: Allocation, units: Sequence[int]) -> list[int]:
    """In slots, but for those too short to carry even the smallest block."""
    sync = track.sync
    fewest = 40 / (6 * shape.tones * math.log2(1 + 2 * sync.signal / sync.noise) + 1e-9)
    lengths = [count * shape.unit_slots for count in units]
    return [slots for slots in lengths if slots > fewest] or lengths[-1:]


def _walk(track: Any, shape: Allocation, limit: int) -> tuple[NDArray[np.float32], bool]:
    """The track's evidence up to about this slot, and whether the burst has ended by then."""
    slots = piece = track.piece_slots
    while True:
        evidence = track.evidence(slots)
        top = int(evidence.argmax())
        beyond = slots - top
        # A long burst may pass through a fade.
        fallen = evidence[top] - evidence[-1] > _ENDED and beyond > min(top / 2, _LONGEST_FADE)
        if fallen or beyond > min(top, 2 * _LONGEST_FADE) + 2 * piece:
            return evidence, True
        if slots >= min(limit, _LONGEST_UNITS * shape.unit_slots):
            return evidence, False
        slots += max(piece, min(slots // 4, _LONGEST_FADE) // piece * piece)


def _is_acknowledgement(symbols: Samples) -> bool:
    """Format 2 shares the DMRS, but sends it three times running with equal steps of phase."""
    symbols = symbols / (np.abs(symbols) + 1e-30)
    bends = symbols[:-2] * symbols[2:] * symbols[1:-1].conj() ** 2
    # The rotation repeats every two slots.
    bends = np.pad(bends, (0, -len(bends) % 14)).reshape(-1, 2, 7)
    return bool(np.abs(bends.mean(axis=0)).mean(axis=0).max() > 0.8)


def _first_jump(gains: Samples, unit: int) -> int:
    """The slot at which another device plainly takes over the tones, or 0."""
    means = gains.mean(axis=1)
    # Each slot is predicted from the two before, so that a frequency error is no jump.
    turns = np.exp(1j * np.angle(means[1:-1] * means[:-2].conj()))
    errors = np.abs(means[2:] - means[1:-1] * turns) ** 2
    if len(errors) < 2:
        return 0
    least = np.maximum(20 * np.sort(errors)[len(errors) // 3], 0.03 * _power(means[1:-1]))
    noise = float(_power(np.diff(gains)).mean()) / gains.shape[1]
    jumps = np.flatnonzero((errors > np.maximum(least, 8 * noise))[unit - 2 :: unit])
    return (int(jumps[0]) + 1) * unit if len(jumps) else 0


def _power(values: Samples) -> NDArray[np.float32]:
    return np.square(values.real) + np.square(values.imag)
