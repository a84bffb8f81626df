# SPDX-License-Identifier: GPL-3.0-or-later
"""What passes between the search's stages, and what a physical channel must offer to join them.

Times are in samples of baseband, and a row is half a millisecond: row n begins at time 240·n.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._kernels.lte import Candidate, Claim, Footprint, Replica, Residual, Sync
from ..npusch import Grant

Llrs = NDArray[np.float32]


class NeedSamples(NamedTuple):
    """A stage can go on once the residual holds this time."""

    until: int


_Result = TypeVar("_Result")
Waiting = Generator[NeedSamples, None, _Result]
"""A call that pauses for samples. The residual only grows meanwhile."""


@dataclass(frozen=True, eq=False)
class SoftBurst:
    """A burst's first slots, demodulated.

    Attributes:
        sync: Its allocation, timing, frequency, signal and noise.
        llrs: Shape (slots, bits a slot), still scrambled. Positive means 0.
    """

    sync: Sync
    llrs: Llrs


@dataclass(frozen=True, eq=False)
class Decoded:
    """A burst whose CRC holds.

    Attributes:
        noise: All else, in a tone's bandwidth.
        coded_bits: The decisions before decoding, in the order of `npusch.encode`.
    """

    where: Footprint
    noise: float
    grant: Grant
    payload: bytes
    coded_bits: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Failed:
    """A signal with the channel's pilots that did not decode.

    Attributes:
        soft: Kept for combining with a retransmission.
        genuine: Whether it is a burst of this channel, and so worth a record.
    """

    where: Footprint
    noise: float
    soft: SoftBurst
    genuine: bool


Burst = Decoded | Failed


class Outcome(NamedTuple):
    """What became of a candidate.

    Attributes:
        burst: None for a false alarm.
        replica: The burst as it was received, if its bits are known well enough to subtract it.
        attempts: At decoding.
    """

    burst: Burst | None
    replica: Replica | None
    attempts: int


class Tier(NamedTuple):
    """Integration lengths that are searched together. All are in rows.

    Attributes:
        longest: Of its runs.
        step: How far it advances at a time.
        lag: How far its runs end behind the first tier's, which so removes the strong bursts first.
        in_order: Whether records wait for it.
    """

    longest: int
    step: int
    lag: int
    in_order: bool


class Channel(Protocol):
    """A physical channel's detector and decoder on one carrier. Neither changes the residual."""

    @property
    def tiers(self) -> Sequence[Tier]: ...

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> list[Candidate]:
        """Of the runs that end in these rows, those that the claims do not explain."""

    def receive(
        self, residual: Residual, candidate: Candidate, earliest: float
    ) -> Waiting[Outcome]:
        """Demodulate and decode the candidate's burst, which starts no earlier than this."""
