# SPDX-License-Identifier: GPL-3.0-or-later
"""What passes between the search's stages, and what a physical channel must offer to join them.

Times are in samples of baseband, and a row is half a millisecond: row n begins at time 240·n.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._kernels.lte import Claim, Footprint, Replica, Residual, Sync
from ..npusch import Grant
from ..npusch.pauses import Pauses

Llrs = NDArray[np.float32]


class NeedSamples(NamedTuple):
    """A stage can go on once the residual holds this time."""

    until: int


_Result = TypeVar("_Result")
Waiting = Generator[NeedSamples, None, _Result]
"""A call that pauses for samples. The residual grows meanwhile, and a prompt search may subtract
bursts on other tones."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A sign of a burst. Each channel adds what it needs to receive it.

    Attributes:
        llr: The detector's score, in nats.
        threshold: That the score had to pass.
    """

    where: Footprint
    llr: float
    threshold: float

    keeps_its_tones: ClassVar[bool] = False
    """Whether its burst lies on these tones only, so that others may be searched while it waits."""

    def trace_fields(self) -> dict[str, Any]:
        """Its ``channel``, and what else the trace should show."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SoftBurst:
    """A burst's first slots, demodulated.

    Attributes:
        sync: Its allocation, timing, frequency, signal and noise.
        llrs: Shape (slots, bits a slot), still scrambled. Positive means 0.
    """

    sync: Sync
    llrs: Llrs
    pauses: Pauses = ()


@dataclass(frozen=True, eq=False)
class Decoded:
    """A burst whose CRC holds.

    Attributes:
        noise: All else, in a tone's bandwidth.
        coded_bits: The decisions before decoding, in the order of `npusch.encode`.
        wanted: False if the user's settings rule its device out. It is then only cancelled.
        transmissions: How many bursts were combined, this one included.
        parts: Of ``where``, those between its pauses.
        llrs: Its first slots' soft bits, as in `SoftBurst`.
    """

    where: Footprint
    noise: float
    grant: Grant
    payload: bytes
    coded_bits: NDArray[np.uint8]
    cell_id: int = 0
    wanted: bool = True
    transmissions: int = 1
    parts: Sequence[Footprint] = ()
    llrs: Llrs | None = None


@dataclass(frozen=True, eq=False)
class Failed:
    """A signal with the channel's pilots that did not decode.

    Attributes:
        genuine: Whether it is a burst of this channel, and so worth a record.
    """

    where: Footprint
    noise: float
    soft: SoftBurst
    genuine: bool


@dataclass(frozen=True, eq=False)
class Control:
    """A preamble or an acknowledgement.

    Attributes:
        type: The record's.
        tone_hz: Its tone's frequency on the carrier; a preamble's first.
        details: The record's other fields.
        allowed: The few subcarriers that its kind or its hops allow, wherever the centre lies.
        provisional: Whether a device or a cell that is found later may tell more of it.
    """

    where: Footprint
    noise: float
    type: str
    tone_hz: float
    subcarrier: int
    repetitions: int
    details: dict[str, Any]
    allowed: tuple[int, ...] = ()
    provisional: bool = False


Burst = Decoded | Failed | Control


class Outcome(NamedTuple):
    """What became of a candidate.

    Attributes:
        burst: None for a false alarm.
        replica: The burst as it was received, if its bits are known well enough to subtract it.
        attempts: At decoding.
        retry: Where a later burst failed that will decode with this one's soft bits.
    """

    burst: Burst | None
    replica: Replica | None
    attempts: int
    retry: Footprint | None = None

    @property
    def genuine(self) -> bool:
        """Whether it is a burst of its channel that did not decode."""
        return isinstance(self.burst, Failed) and self.burst.genuine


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


# Formats 1 and 2 share them, and so advance together.
NPUSCH_TIERS = (
    Tier(longest=64, step=128, lag=0, in_order=True),
    Tier(longest=128, step=256, lag=64, in_order=True),
    Tier(longest=512, step=2048, lag=192, in_order=False),
)

_Candidate = TypeVar("_Candidate", bound=Candidate)


class Channel(Protocol[_Candidate]):
    """A physical channel's detector and decoder on one carrier.

    Neither changes the residual, but to put back a replica that the outcome's replaces.
    """

    @property
    def tiers(self) -> Sequence[Tier]: ...

    def detect(
        self, residual: Residual, tier: int, first: int, end: int, claims: list[Claim]
    ) -> Sequence[_Candidate]:
        """Of the runs that end in these rows, those that the claims do not explain."""

    def receive(
        self, residual: Residual, candidate: _Candidate, earliest: float
    ) -> Waiting[Outcome]:
        """Demodulate and decode the candidate's burst, which starts no earlier than this."""
