# SPDX-License-Identifier: GPL-3.0-or-later
"""Both transmitters, a frame at a time, at unit power for each subcarrier or tone.

Whatever is random depends only on the seed and the frame's index. So LTE can leave room for
NB-IoT without hearing from it, and a frame's bits can be drawn again to count errors.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import scipy
from numpy.typing import NDArray

from ... import npusch
from ...errors import InputError, require_choice
from ...recovery.interface import Support
from ...transport_block import TransportBlock
from . import frame
from .frame import FrameFormat

# A random place keeps this far from the band's edge, as NB-IoT does in a real carrier.
_EDGE_BINS = 24


class Draw(IntEnum):
    """The independent random streams of one seed."""

    PLACE = 0
    PAYLOAD = 1
    LTE_BITS = 2
    LTE_CHANNEL = 3
    NBIOT_CHANNEL = 4
    NOISE = 5

    def generator(self, seed: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self.value, index, seed])


def require_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")


def nbiot_grid(
    layout: FrameFormat, tones: int, coded_bits: NDArray[np.uint8]
) -> NDArray[np.complex64]:
    """NB-IoT's symbols, pilots included, shape (shared symbols, tones)."""
    grid = np.empty((frame.SHARED_SYMBOLS, tones), np.complex64)
    grid[frame.PILOT_ROWS] = layout.dmrs(tones)
    grid[frame.DATA_ROWS] = npusch.modulate(coded_bits).reshape(-1, tones)
    return grid


def nbiot_waveform(
    grid: NDArray[np.complex64], support: Support, size: int
) -> NDArray[np.complex64]:
    """The samples of symbols that hold ``grid`` on the support's bins, shape (symbols, P)."""
    spectrum = np.zeros((len(grid), size), np.complex64)
    spectrum[:, support.bins] = grid
    return scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)


@dataclass(frozen=True)
class Placement:
    """Where NB-IoT lies: at ``centre_bin``, or if that is None at a new place in each frame."""

    layout: FrameFormat
    centre_bin: int | None
    seed: int

    def __post_init__(self) -> None:
        require_seed(self.seed)
        if self.centre_bin is not None:
            require_choice("the centre bin", self.centre_bin, self.layout.centre_bins)

    def centre(self, index: int) -> int:
        if self.centre_bin is not None:
            return self.centre_bin
        places = np.array(self.layout.centre_bins)
        inside = places[abs(places - self.layout.size / 2) > _EDGE_BINS]
        return int(Draw.PLACE.generator(self.seed, index).choice(inside))


@dataclass(frozen=True)
class LteTransmitter(Placement):
    """ZP-OFDM with random QPSK on every subcarrier, or on all but NB-IoT's PRB."""

    reserve_prb: bool = False

    def bits(self, index: int) -> NDArray[np.uint8]:
        """A frame's bits, shape (shared symbols, N, 2); those of a reserved PRB are not sent."""
        shape = (frame.SHARED_SYMBOLS, self.layout.subcarriers, 2)
        return Draw.LTE_BITS.generator(self.seed, index).integers(0, 2, shape, np.uint8)

    def used(self, index: int) -> NDArray[np.bool_]:
        """Which subcarriers carry data."""
        used = np.ones(self.layout.subcarriers, np.bool_)
        used[self.layout.reserved_subcarriers(self.centre(index))] = not self.reserve_prb
        return used

    def send(self, index: int) -> NDArray[np.complex64]:
        symbols = npusch.modulate(self.bits(index))[..., 0] * self.used(index)
        samples = np.zeros((frame.FRAME_SYMBOLS, self.layout.size), np.complex64)
        samples[frame.SHARED, : self.layout.subcarriers] = scipy.fft.ifft(symbols, norm="ortho")
        samples[frame.TRAINING, : self.layout.subcarriers] = self.layout.training
        if self.reserve_prb:
            samples[frame.RESERVATION_FLAG] *= -1
        return samples.ravel()


@dataclass(frozen=True)
class NbiotTransmitter(Placement):
    """One transport block in each frame."""

    def send(
        self, index: int, tones: int, payload: bytes | None = None
    ) -> tuple[NDArray[np.complex64], TransportBlock]:
        """A frame and the block in it. The payload is random unless given."""
        layout = self.layout
        grant = layout.grant(tones)
        tones = grant.tones
        if payload is None:
            payload = Draw.PAYLOAD.generator(self.seed, index).bytes(grant.tbs // 8)
        (bits,) = npusch.encode(payload, grant, layout.cell_id)
        support = frame.support_at(self.centre(index), tones)
        samples = np.zeros((frame.FRAME_SYMBOLS, layout.size), np.complex64)
        samples[frame.SHARED] = nbiot_waveform(
            nbiot_grid(layout, tones, bits), support, layout.size
        )
        block = TransportBlock(
            sample=index * layout.samples,
            length=layout.samples,
            tones=tones,
            subcarrier=support.first_bin,
            payload=payload,
            coded_bits=bits,
            details=layout.describe(support),
        )
        return samples.ravel(), block
