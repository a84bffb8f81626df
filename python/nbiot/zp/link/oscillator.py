# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency shifts, and the search for one. A frequency is a *turn*: radians for each symbol."""

import numpy as np
from numpy.typing import NDArray

from .frame import FRAME_SYMBOLS

# A fifth of a bin, 2.5 kHz with the default sizes.
MAX_TURN = 1.3
# A frame resolves 2π / FRAME_SYMBOLS; eight steps to that leave a peak a parabola.
_STEP = 2 * np.pi / FRAME_SYMBOLS / 8
_STEPS = round(MAX_TURN / _STEP)
TURNS = _STEP * np.arange(-_STEPS, _STEPS + 1)
NO_TURN = _STEPS


def oscillator(
    turn: float, symbols: NDArray[np.intp], size: int, gain: float = 1.0
) -> NDArray[np.complex64]:
    """The phasor at each sample of these symbols, shape (symbols, P)."""
    across = (gain * np.exp(1j * turn * symbols)).astype(np.complex64)
    within = np.exp(1j * turn / size * np.arange(size)).astype(np.complex64)
    return across[:, None] * within


def steering(symbols: NDArray[np.intp]) -> NDArray[np.complex128]:
    """What undoes each of TURNS at these symbols, shape (turns, symbols)."""
    return np.exp(-1j * np.outer(TURNS, symbols))


def refine_turn(turn: float, values: NDArray[np.complex128], symbols: NDArray[np.intp]) -> float:
    """From near a peak of ‖Σ_b values[b]·exp(−j·turn·symbols[b])‖², climb it by Newton's method."""
    gram = np.einsum("ak,bk->ab", values, values.conj())
    lags = symbols[:, None] - symbols
    for _ in range(2):
        terms = lags * gram * np.exp(-1j * turn * lags)
        curvature = float((lags * terms.real).sum())
        if curvature > 0:
            turn += min(max(float(terms.imag.sum()) / curvature, -_STEP), _STEP)
    return turn
