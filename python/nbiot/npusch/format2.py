# SPDX-License-Identifier: GPL-3.0-or-later
"""NPUSCH format 2: one bit, ACK or NACK, on one tone (TS 36.211, 10.1.3 to 10.1.5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..errors import require_choice
from .grant import Cell, Grant
from .numerology import NUMEROLOGIES, SAMPLE_RATE, SYMBOLS_PER_SLOT
from .pauses import NprachResource, PausedGrant, postponed, srs_symbols
from .reference_signal import dmrs, group_hops
from .sequences import gold
from .tables import REPETITION_COUNTS

SLOTS_PER_REPETITION = 4
MOST_SLOTS = SLOTS_PER_REPETITION * REPETITION_COUNTS[-1]
# By spacing. The subcarriers are those that a downlink grant can name (TS 36.213, 16.4.2).
SUBCARRIERS = {15000: range(4), 3750: range(38, 46)}
DMRS_SYMBOLS = {15000: slice(2, 5), 3750: slice(0, 3)}
DATA_SYMBOLS = {15000: [0, 1, 5, 6], 3750: [3, 4, 5, 6]}
OVERLAYS = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))).astype(np.complex64)
"""Row k multiplies a slot's three DMRS symbols."""


@dataclass(frozen=True)
class AckGrant(PausedGrant):
    """One format 2 transmission. The MCS, the resource units and the rv mean nothing here."""

    tones: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("an acknowledgement's tone", self.subcarrier, SUBCARRIERS[self.spacing_hz])

    @property
    def slots(self) -> int:
        return SLOTS_PER_REPETITION * self.repetitions

    @property
    def slot_times(self) -> NDArray[np.int64]:
        """Of each slot sent, in slots from the first."""
        sent = np.arange(self.slots)
        return sent + self.waited(sent)

    def waited(self, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """With no pauses given, for the uplink gaps alone."""
        return super().waited(slots) if self.pauses else Grant.waited(self, slots)

    def around(self, nprach: Sequence[NprachResource]) -> tuple[int, "AckGrant"]:
        """The slots that it waits for these resources at first, and how it then goes out."""
        delay, sent = postponed(self, nprach)
        return delay, replace(self, frame=sent.frame, slot=sent.slot, pauses=sent.pauses)


@lru_cache(maxsize=16)
def dmrs_signs(sequence: int) -> NDArray[np.float32]:
    """Format 1's single-tone DMRS in each slot sent. The sequence is the cell id modulo 16."""
    return np.sign(dmrs(Grant(tones=1), Cell(sequence), MOST_SLOTS)[:, 0].real)


def overlay_indices(cell_id: int, spacing_hz: int) -> NDArray[np.int64]:
    """The row of `OVERLAYS` in each slot of a frame."""
    return group_hops(cell_id, NUMEROLOGIES[spacing_hz].slots_per_frame) % 3


def scrambling_signs(cell_id: int, rnti: int, spacing_hz: int) -> NDArray[np.float32]:
    """A NACK's 16 data symbols, for a repetition that starts in each slot of two frames."""
    per_frame = NUMEROLOGIES[spacing_hz].slots_per_frame
    starts = (divmod(index, per_frame) for index in range(2 * per_frame))
    seeds = ((rnti << 14) + (frame << 13) + (slot // 2 << 9) + cell_id for frame, slot in starts)
    return 1 - 2 * np.array([gold(seed, 16) for seed in seeds], np.float32)


def resource_grid(ack: bool, grant: AckGrant, cell_id: int) -> NDArray[np.complex64]:
    """Shape (slots, 7), before the rotation."""
    spacing_hz, per_frame = grant.spacing_hz, grant.numerology.slots_per_frame
    slots = grant.frame * per_frame + grant.slot + grant.slot_times
    scrambling = scrambling_signs(cell_id, grant.rnti, spacing_hz)
    data = scrambling[slots[::SLOTS_PER_REPETITION] % len(scrambling)].reshape(grant.slots, -1)
    overlays = OVERLAYS[overlay_indices(cell_id, spacing_hz)[slots % per_frame]]
    grid = np.empty((grant.slots, SYMBOLS_PER_SLOT), np.complex64)
    grid[:, DATA_SYMBOLS[spacing_hz]] = -data if ack else data
    grid[:, DMRS_SYMBOLS[spacing_hz]] = dmrs_signs(cell_id % 16)[: grant.slots, None] * overlays
    return grid * np.complex64(np.exp(1j * np.pi / 4))


def waveform(
    ack: bool, grant: AckGrant, cell_id: int, oversampling: int = 1, srs_config: int | None = None
) -> NDArray[np.complex64]:
    """At 1.92 Msps times ``oversampling``, with the carrier's centre at 0 Hz and amplitude 1."""
    numerology = grant.numerology
    grid = resource_grid(ack, grant, cell_id)
    grid.ravel()[1::2] *= 1j
    if srs_config is not None:
        grid[srs_symbols(grant, srs_config)] = 0
    lengths = np.add(numerology.prefixes, numerology.fft_size) * oversampling
    sending = int(lengths.sum())
    # The tone's phase runs on from symbol to symbol, and stands still while it is silent.
    cycles = numerology.frequency_hz(grant.subcarrier) / (SAMPLE_RATE * oversampling)
    times = np.arange(sending) - numerology.prefixes[0] * oversampling
    tone = np.exp(2j * np.pi * cycles * times).astype(np.complex64)
    grid *= np.exp(2j * np.pi * cycles * sending * np.arange(grant.slots))[:, None]
    samples = np.zeros((grant.slot_times[-1] + 1, numerology.slot_samples * oversampling), "F")
    samples[grant.slot_times, :sending] = np.repeat(grid, lengths, axis=1) * tone
    return samples.ravel()
