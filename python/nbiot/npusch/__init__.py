# SPDX-License-Identifier: GPL-3.0-or-later
"""NPUSCH format 1: the grant, the coding chain that both waveforms share, and the 3GPP signal.

`format2` and `nprach` make the control signals, and `pauses` postpones a burst around NPRACH.
Bits are held one to a byte. A positive soft bit means 0.
"""

from . import turbo
from .codeword import agreement, combine, encode, payload_of
from .constellation import modulate, soft_bits
from .grant import BaseSequence, Cell, CyclicShift, Grant, GrantHint
from .numerology import SAMPLE_RATE, Numerology
from .pauses import NprachResource
from .rate_matching import rate_match_positions
from .reference_signal import dmrs
from .sequences import crc24a, gold
from .transmitter import Burst, resource_grid, waveform

__all__ = [
    "SAMPLE_RATE",
    "BaseSequence",
    "Burst",
    "Cell",
    "CyclicShift",
    "Grant",
    "GrantHint",
    "NprachResource",
    "Numerology",
    "agreement",
    "combine",
    "crc24a",
    "dmrs",
    "encode",
    "gold",
    "modulate",
    "payload_of",
    "rate_match_positions",
    "resource_grid",
    "soft_bits",
    "turbo",
    "waveform",
]
