# SPDX-License-Identifier: GPL-3.0-or-later
"""What every support-recovery method is given, and what it returns.

A frame has B symbols of P bins. DFTs are unitary and bins are in DFT order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

TONE_COUNTS = (1, 3, 6, 12)


@dataclass(frozen=True)
class Support:
    """A run of adjacent bins. A method's never wraps from the last bin to the first."""

    first_bin: int
    tones: int

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.first_bin + self.tones)


def runs_near(support: Support, sizes: Sequence[int], bins: int, margin: int = 0) -> list[Support]:
    """The runs of these sizes that overlap the support, once it is widened by the margin."""
    start, stop = support.first_bin - margin, support.bins.stop + margin
    return [
        Support(first, tones)
        for tones in sizes
        for first in range(max(start - tones + 1, 0), min(stop, bins - tones + 1))
    ]


@dataclass(frozen=True, eq=False)
class Observation:
    """One frame, before and after the canceller. R is the covariance of LTE and noise.

    Attributes:
        spectrum: Y, the received bins, shape (B, P).
        whitened: z = R⁻¹·Y, shape (B, P).
        precision: The first 12 diagonals of R⁻¹: R⁻¹[k, k + d] at [d, k].
        response: Λ, LTE's channel times its amplitude, shape (P,).
        padding: v, the number of zeros after each LTE block.
        noise_power: σ², the variance of one bin's noise.
    """

    spectrum: NDArray[np.complex64]
    whitened: NDArray[np.complex64]
    precision: NDArray[np.complex128]
    response: NDArray[np.complex128]
    padding: int
    noise_power: float

    def gram(self, support: Support) -> NDArray[np.complex128]:
        """G, the rows and columns of R⁻¹ that belong to the support."""
        columns = np.arange(support.tones)
        rows = columns[:, None]
        upper = self.precision[abs(columns - rows), support.first_bin + np.minimum(rows, columns)]
        return np.where(columns >= rows, upper, upper.conj())


@dataclass(frozen=True, eq=False)
class Detection:
    """A method's decision on one frame.

    Attributes:
        support: None if no signal was found.
        score: The test statistic of each bin on the method's own scale, shape (P,).
        converged: False if an iterative method ran out of rounds.
        tone_power: NB-IoT's received power a tone, if the method estimates it.
        log_likelihood_ratio: Of the best support against no signal, if the method computes it.
    """

    support: Support | None
    score: NDArray[np.floating[Any]]
    converged: bool = True
    tone_power: float | None = None
    log_likelihood_ratio: float | None = None


class Method(Protocol):
    """A frozen dataclass whose fields, all with defaults, are the method's parameters."""

    def __call__(
        self, observation: Observation, sizes: Sequence[int], rng: np.random.Generator
    ) -> Detection:
        """Find a support with one of these sizes. One size means known sparsity."""
