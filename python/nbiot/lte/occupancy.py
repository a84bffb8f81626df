# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses the PRBs to watch when the user names none."""

import numpy as np
from numpy.typing import NDArray

from .._kernels import lte as kernels
from .baseband import Samples
from .settings import PRB_BINS

Powers = NDArray[np.float32]

_SYMBOLS_A_LOOK = 42


def empty_prbs(spectra: Samples) -> list[int]:
    """The PRBs that LTE leaves free for a while, from its FFT (symbols, subcarriers)."""
    bins = kernels.summed_powers(spectra, min(len(spectra), _SYMBOLS_A_LOOK))
    looks = len(bins)
    quarters = bins.reshape(looks, -1, 4, PRB_BINS // 4).mean(axis=3)
    level, quietest = quarters.mean(axis=2), quarters.min(axis=2)
    loud = np.sort(level, axis=1)[:, -2:-1]
    busy = loud > loud.max() / 10

    floor = quietest[busy[:, 0]].min(initial=np.inf)
    on_the_floor = (quietest < 2.5 * floor) & (quietest < loud / 3)
    # NB-IoT may fill its PRB, or leak all over it. Unlike a fade, that leaves two sharp edges.
    edges = np.ones((2, *level.shape), bool)
    edges[0, :, 1:] = _sharp(level[:, 1:], quarters[:, 1:], quarters[:, :-1, -1])
    edges[1, :, :-1] = _sharp(level[:, :-1], quarters[:, :-1, ::-1], quarters[:, 1:, 0])
    bounded = edges.all(axis=0)
    # The outermost PRBs have only one edge to show, which may be their neighbour's.
    bounded[:, [0, -1]] &= ~(bounded[:, [1, -2]] & (level[:, [0, -1]] > level[:, [1, -2]]))
    return np.flatnonzero(((on_the_floor | bounded) & busy).any(axis=0)).tolist()


def active_prbs(spectra: Samples) -> list[int]:
    """With no LTE, the PRBs in which anything stands above the noise and the others' leakage."""
    symbols = min(len(spectra), 14)
    looks = len(spectra) // symbols
    cells = kernels.summed_powers(spectra, symbols).reshape(looks, -1, PRB_BINS)
    active = np.zeros(cells.shape[1], bool)
    for span in {1, min(8, looks), looks}:
        tones = cells[: looks // span * span].reshape(-1, span, *cells.shape[1:]).mean(axis=1)
        whole = tones.mean(axis=2)
        noise = np.median(whole, axis=1, keepdims=True)
        for level, count in (tones.max(axis=2), span * symbols), (whole, span * symbols * PRB_BINS):
            # The cube root of a mean of powers is nearly Gaussian.
            clear = level > noise * (1 + 2 / count**0.5) ** 3
            active |= (clear & _above_leakage(whole - noise)).any(axis=0)
    return np.flatnonzero(active).tolist()


def _sharp(level: Powers, quarters: Powers, beyond: Powers) -> NDArray[np.bool_]:
    """Whether a PRB differs from the quarter beyond its edge, both next to it and throughout."""
    nearest = quarters[..., 0]
    louder = (level > 6 * beyond) & (nearest > 6 * beyond)
    quieter = (6 * nearest < beyond) & (6 * np.sort(quarters)[..., 2] < beyond)
    # A tone or three at the edge hide the step there.
    hidden = (20 * quarters[..., 1:].max(axis=-1) < beyond) & (nearest > 6 * quarters[..., 1])
    return louder | quieter | hidden


def _above_leakage(excess: Powers) -> NDArray[np.bool_]:
    prbs = np.arange(excess.shape[1])
    leakage = 0.5 / (1 + np.abs(prbs[:, None] - prbs)) ** 1.5
    np.fill_diagonal(leakage, 0)
    return excess > (excess[:, None, :] * leakage).max(axis=2)
