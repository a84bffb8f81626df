# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates NB-IoT's symbols once the support is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from ..errors import InputError, require_choice
from ..recovery import Observation, Support
from .canceller import Canceller

EQUALIZERS = ("mmse", "joint", "ls", "ls-guard", "none")
# Empty subcarriers keep this share of LTE's power, as single precision cannot cancel deeper.
_EMPTY_DEPTH = 1e-5


@dataclass(frozen=True, eq=False)
class Equalized:
    """NB-IoT's symbols, ready for `npusch.soft_bits`.

    Attributes:
        symbols: Unbiased estimates of the unit-power symbols, shape (B, tones).
        variances: Those of their errors, same shape.
        lte_symbols: From `joint` only: LTE's MMSE estimates with NB-IoT removed, shape (B, N).
    """

    symbols: NDArray[np.complex64]
    variances: NDArray[np.float32]
    lte_symbols: NDArray[np.complex64] | None = None


def equalize(
    name: str,
    observation: Observation,
    support: Support,
    gains: ArrayLike,
    canceller: Canceller | None = None,
    empty: ArrayLike = (),
) -> Equalized:
    """Run the equaliser of this name.

    Args:
        name: "mmse" is (G + I/α)⁻¹·z_S, and "ls" drops the I/α. "ls-guard" is the letter's
            equation 23. "none" reads the bins. For "joint" see `detect_jointly`.
        observation: The frame.
        support: Where NB-IoT is.
        gains: NB-IoT's channel: one value, one a tone, or shape (B, tones).
        canceller: Needed by "joint", and to make use of `empty`.
        empty: The subcarriers that LTE leaves empty. "mmse", "ls" and "joint" gain by it.
    """
    require_choice("equalizer", name, EQUALIZERS)
    if name == "joint":
        if canceller is None:
            raise InputError("the joint equalizer needs the frame's canceller")
        return detect_jointly(canceller, observation, support, gains, empty)
    grid = _gain_grid(gains, observation, support)
    if name == "none":
        return _read_bins(observation, support, grid)
    if name == "ls-guard":
        result = _kernels.zp.equalize_guard(
            observation.spectrum,
            observation.response,
            observation.padding,
            observation.noise_power,
            support.first_bin,
            grid,
        )
        return Equalized(*result)
    whitened, gram = observation.whitened[:, support.bins], observation.gram(support)
    if canceller is not None and canceller.kind == "whitening" and np.size(empty):
        whitened, gram = _discount_empty(canceller, observation, support, empty)
    return Equalized(*_kernels.zp.equalize_whitened(whitened, gram, 0, grid, name == "mmse"))


def detect_jointly(
    canceller: Canceller,
    observation: Observation,
    support: Support,
    gains: ArrayLike,
    empty: ArrayLike = (),
) -> Equalized:
    """Decide both signals' QPSK symbols together, by expectation propagation.

    `gains` must hold NB-IoT's phase, and the canceller's taps LTE's, since both constellations
    are used. `empty` lists the subcarriers that LTE is known to leave empty.
    """
    silent = _silent_flags(empty, canceller)
    grid = _gain_grid(gains, observation, support)
    return Equalized(
        *canceller.model.detect_jointly(observation.spectrum, support.first_bin, grid, silent)
    )


def _gain_grid(
    gains: ArrayLike, observation: Observation, support: Support
) -> NDArray[np.complex64]:
    symbols, bins = observation.spectrum.shape
    require_choice("tones", support.tones, range(1, len(observation.precision) + 1))
    require_choice("first_bin", support.first_bin, range(bins - support.tones + 1))
    grid = np.empty((symbols, support.tones), np.complex64)
    try:
        grid[:] = gains
    except ValueError:
        raise InputError(f"gains of shape {np.shape(gains)} do not fit {grid.shape}") from None
    if not np.isfinite(grid).all():
        raise InputError("gains must be finite")
    return grid


def _silent_flags(empty: ArrayLike, canceller: Canceller) -> NDArray[np.bool_]:
    listed = np.asarray(empty, np.intp)
    flags = np.zeros(canceller.geometry.subcarriers, bool)
    if not np.all((listed >= 0) & (listed < len(flags))):
        raise InputError(f"empty subcarriers must be 0 to {len(flags) - 1}")
    flags[listed] = True
    return flags


def _read_bins(
    observation: Observation, support: Support, gains: NDArray[np.complex64]
) -> Equalized:
    duty = 1 - observation.padding / len(observation.response)
    disturbance = duty * abs(observation.response[support.bins]) ** 2 + observation.noise_power
    power = np.maximum(abs(gains) ** 2, 1e-12 * disturbance)
    symbols = observation.spectrum[:, support.bins] * (gains.conj() / power)
    return Equalized(symbols.astype(np.complex64), (disturbance / power).astype(np.float32))


def _discount_empty(
    canceller: Canceller, observation: Observation, support: Support, empty: ArrayLike
) -> tuple[NDArray[np.complex64], NDArray[np.complex128]]:
    """z_S and G once the empty subcarriers' columns E leave R, by Woodbury's identity."""
    columns = canceller.columns(np.flatnonzero(_silent_flags(empty, canceller)))
    whitened = canceller.whiten(columns)
    core = (1 + _EMPTY_DEPTH) * np.eye(len(columns)) - columns.conj() @ whitened.T
    coupling = whitened[:, support.bins].astype(np.complex128)
    weights = np.linalg.solve(core.T, coupling)
    return (
        observation.whitened[:, support.bins] + (observation.whitened @ columns.conj().T) @ weights,
        observation.gram(support) + weights.T @ coupling.conj(),
    )
