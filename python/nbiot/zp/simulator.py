# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws frames of the bare problem, straight from the letter's equations 5 and 6."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, require_between, require_choice
from ..npusch import modulate
from ..recovery import TONE_COUNTS, Support
from .geometry import LETTER, Geometry
from .lte_signal import Complex, lte_waveform, rayleigh_taps, waveform

_LEVEL_LIMIT_DB = 100
_MAX_SYMBOLS = 100_000


@dataclass(frozen=True, eq=False)
class BareFrame:
    """B symbols that share one channel and one support, with the truth behind them.

    Attributes:
        samples: What is received, shape (B, P).
        taps: LTE's channel: of unit energy, or all zeros without LTE.
        noise_power: The variance of a sample's noise.
        tone_power: NB-IoT's power a tone.
        support: NB-IoT's bins, or None without NB-IoT.
        symbols: NB-IoT's unit-power symbols, shape (B, tones).
        lte_symbols: LTE's, shape (B, N); zero in a reserved PRB.
        interference_free: The same samples without LTE.
        lte_alone: The same samples without NB-IoT.
    """

    samples: NDArray[np.complex64]
    taps: NDArray[np.complex128]
    noise_power: float
    tone_power: float
    support: Support | None
    symbols: NDArray[np.complex64]
    lte_symbols: NDArray[np.complex64]
    interference_free: NDArray[np.complex64]
    lte_alone: NDArray[np.complex64]


def simulate(
    geometry: Geometry = LETTER,
    *,
    tones: int = 6,
    snr_db: float = 23.0,
    sir_db: float = 20.0,
    symbols: int | Complex = 1,
    first_bin: int | None = None,
    reserve_prb: bool = False,
    seed: int | np.random.Generator = 0,
) -> BareFrame:
    """Draw one frame of NB-IoT under zero-padded LTE.

    Args:
        geometry: The symbols' sizes and the channel's length.
        tones: 1, 3, 6 or 12; or 0 for the same LTE and noise without NB-IoT.
        snr_db: NB-IoT's power a tone over the noise's power a bin.
        sir_db: NB-IoT's power a tone over LTE's a subcarrier; inf for no LTE.
        symbols: How many symbols of random QPSK, or NB-IoT's own, shape (B, tones).
        first_bin: Where the support starts; by default anywhere.
        reserve_prb: Whether LTE leaves the 12 subcarriers round the support empty.
        seed: Fixes the draw. At other levels it gives the same channel, symbols and noise.
    """
    require_choice("tones", tones, (0, *TONE_COUNTS))
    require_between("snr_db", snr_db, -_LEVEL_LIMIT_DB, _LEVEL_LIMIT_DB)
    has_lte = sir_db != math.inf
    if has_lte:
        require_between("sir_db", sir_db, -_LEVEL_LIMIT_DB, _LEVEL_LIMIT_DB)
    tone_power = 10 ** (sir_db / 10) if has_lte else 1.0
    noise_power = tone_power / 10 ** (snr_db / 10)
    count = len(symbols) if isinstance(symbols, np.ndarray) else symbols
    require_choice("symbols", count, range(1, _MAX_SYMBOLS + 1))

    rng = np.random.default_rng(seed)
    taps = rayleigh_taps(geometry, rng) * has_lte
    lte_symbols = _random_qpsk(rng, count, geometry.subcarriers)
    noise = rng.standard_normal((count, 2 * geometry.size), np.float32).view(np.complex64)
    noise *= math.sqrt(noise_power / 2)
    places = range(geometry.size - max(tones, 1) + 1)
    drawn_bin = int(rng.integers(len(places)))
    support = Support(drawn_bin if first_bin is None else first_bin, tones)
    require_choice("first_bin", support.first_bin, places)
    sent = symbols if isinstance(symbols, np.ndarray) else _random_qpsk(rng, count, tones)
    if sent.shape != (count, tones):
        raise InputError(f"symbols must have shape (symbols, {tones}), not {sent.shape}")

    if reserve_prb:
        lte_symbols[:, geometry.near_subcarriers(support)] = 0
    lte = lte_waveform(lte_symbols, taps, geometry)
    bins = np.zeros_like(noise)
    bins[:, support.bins] = math.sqrt(tone_power) * sent
    interference_free = waveform(bins) + noise
    return BareFrame(
        samples=interference_free + lte,
        taps=taps,
        noise_power=noise_power,
        tone_power=tone_power,
        support=support if tones else None,
        symbols=sent.astype(np.complex64),
        lte_symbols=lte_symbols,
        interference_free=interference_free,
        lte_alone=lte + noise,
    )


def _random_qpsk(rng: np.random.Generator, symbols: int, width: int) -> NDArray[np.complex64]:
    return modulate(rng.integers(2, size=(symbols, 2 * width), dtype=np.uint8))
