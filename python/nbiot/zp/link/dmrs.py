# SPDX-License-Identifier: GPL-3.0-or-later
"""NB-IoT's channel and residual frequency, from pilots that lie under LTE's data.

With z = R⁻¹Y and G = R⁻¹ on the support, pilots p_b and gains g, all that matters is

    u = Σ_b exp(−j·turn·b)·conj(p_b)∘z_b = A·g + noise,    A = Σ_b diag(p_b)ᴴ·G·diag(p_b).

A prior covariance C for g gives ĝ = (I + C·A)⁻¹·C·u and the evidence uᴴĝ − log det(I + C·A).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .frame import PILOT_ROWS, SHARED
from .oscillator import NO_TURN, TURNS, refine_turn, steering

# The priors: echoes spread evenly over so many symbols, either side of the frame's timing.
_DELAY_SPREADS = np.array([0.0, 0.01, 0.04, 0.12])
# Evidence needed to believe that NB-IoT's frequency is not the frame's. Estimating one that is
# not there would only add phase noise.
_OWN_FREQUENCY = 4.0
_LEAST_SHARE = 0.6
_PILOT_SYMBOLS = SHARED[PILOT_ROWS]
_STEERING = steering(_PILOT_SYMBOLS)


@dataclass(frozen=True)
class NbiotChannel:
    """A tone's gain in symbol b of the frame is ``gains[tone] * exp(j * turn * b)``.

    Attributes:
        gains: Shape (tones,).
        turn: Radians for each symbol.
        evidence: The log-likelihood ratio of these pilots against none.
        share: How much of the signal in the pilot symbols they explain: near 1 if they were sent.
    """

    gains: NDArray[np.complex128]
    turn: float
    evidence: float
    share: float

    @property
    def fits(self) -> bool:
        return self.share > _LEAST_SHARE

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.gains) ** 2))

    def over_frame(self) -> NDArray[np.complex128]:
        """Shape (shared symbols, tones)."""
        return np.exp(1j * self.turn * SHARED)[:, None] * self.gains


def estimate_channel(
    whitened: NDArray[np.complex64], gram: NDArray[np.complex128], pilots: NDArray[np.complex64]
) -> NbiotChannel:
    """From z on the support (shared symbols, tones), G, and the pilots (pilot rows, tones)."""
    tones = len(gram)
    despread = whitened[PILOT_ROWS].astype(np.complex128) * pilots.conj()
    precision = gram * np.einsum("bi,bk->ik", pilots.conj(), pilots)
    matched = np.einsum("tb,bk->tk", _STEERING, despread)
    strength = np.square(matched.view(np.float64)).sum(axis=1)
    peak = int(strength.argmax())
    power = max(strength[peak], tones) / np.square(precision.diagonal().real).sum()

    priors = power * _prior_shapes(tones)
    spread = np.eye(tones) + priors @ precision
    filters = np.linalg.solve(spread, priors)
    turn = refine_turn(TURNS[peak], despread, _PILOT_SYMBOLS)
    candidates = np.stack([matched[NO_TURN], np.exp(-1j * turn * _PILOT_SYMBOLS) @ despread])
    gains = np.einsum("pik,ck->cpi", filters, candidates)
    evidence = np.einsum("ci,cpi->cp", candidates.conj(), gains).real
    evidence -= np.linalg.slogdet(spread)[1]
    evidence[1] -= _OWN_FREQUENCY
    own, prior = np.unravel_index(evidence.argmax(), evidence.shape)

    best = gains[own, prior]
    explained = np.square(((pilots * best) @ gram.T).view(np.float64)).sum()
    signal = np.square(despread.view(np.float64)).sum() - len(pilots) * gram.trace().real
    share = explained / max(signal, explained, 1e-300)
    return NbiotChannel(best, turn if own else 0.0, float(evidence[own, prior]), share)


@lru_cache(maxsize=4)
def _prior_shapes(tones: int) -> NDArray[np.float64]:
    apart = np.arange(tones)[:, None] - np.arange(tones)
    return np.sinc(2 * _DELAY_SPREADS[:, None, None] * apart)
