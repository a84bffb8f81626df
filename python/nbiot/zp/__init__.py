# SPDX-License-Identifier: GPL-3.0-or-later
"""The letter's waveform: NB-IoT on a few bins of zero-padded OFDM. See docs/letter.md.

These modules solve the bare problem, in which timing and LTE's taps are given. `link` builds a
stream on them. Arrays have one row a symbol, and taps include LTE's amplitude.
"""

from .canceller import CANCELLERS, Canceller
from .equalizers import EQUALIZERS, Equalized, detect_jointly, equalize
from .geometry import Geometry
from .levels import estimate_levels
from .lte_signal import lte_spectrum, lte_waveform, rayleigh_taps, refine_taps, spectrum
from .separation import Separation, separate
from .simulator import BareFrame, simulate

__all__ = [
    "CANCELLERS",
    "EQUALIZERS",
    "BareFrame",
    "Canceller",
    "Equalized",
    "Geometry",
    "Separation",
    "detect_jointly",
    "equalize",
    "estimate_levels",
    "lte_spectrum",
    "lte_waveform",
    "rayleigh_taps",
    "refine_taps",
    "separate",
    "simulate",
    "spectrum",
]
