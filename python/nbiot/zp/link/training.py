# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing, frequency, LTE's taps, DC and noise from the five training symbols.

NB-IoT is silent in them, so its power does not matter. All five hold the same chirp: their
phases give the frequency, and their mean gives the taps by least squares.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .fractional_delay import edge_tones
from .frame import RESERVATION_FLAG, TRAINING, FrameFormat
from .oscillator import TURNS, refine_turn, steering

# A timing error of so many samples does no harm: that much of each symbol's edges is left out.
GUARD = 8
_EARLY_TAPS = 16
# Thresholds, in units of an estimate's own variance.
_LTE_PRESENT = 25.0
_WEAKEST_TAP = 2.5
_DC_PRESENT = 10.0
# A narrowband signal can pass for taps, but not for taps that fill the band.
_LEAST_FLATNESS = 0.02
# Further below LTE than this lie the estimates' own errors, which would pass for signal.
_BELOW_LTE = 1e-7
_EDGE_BINS = 12

_SIGNS = np.stack([np.ones(len(TRAINING)), np.where(TRAINING == RESERVATION_FLAG, -1, 1)])
_PAIRS = np.triu_indices(len(TRAINING), 1)
_PAIR_SIGNS = _SIGNS[:, _PAIRS[0]] * _SIGNS[:, _PAIRS[1]]
_PAIR_STEERING = steering(TRAINING[_PAIRS[0]] - TRAINING[_PAIRS[1]])


@dataclass(frozen=True)
class FrameEstimate:
    """What the synchroniser knows of a frame, at the input's own scale.

    Attributes:
        start: The frame's first sample.
        turn: The frequency error, in radians for each symbol.
        dc: The input's offset.
        noise_power: Of a sample.
        taps: LTE's channel, with its amplitude; empty if there is no LTE.
        prb_reserved: Whether LTE says that it leaves NB-IoT's PRB empty.
        edge_misfit: The power that the taps leave unexplained in a bin at the band's edge.
        fraction: The part of a sample by which the frame starts later still.
    """

    start: int
    turn: float
    dc: complex
    noise_power: float
    taps: NDArray[np.complex128]
    prb_reserved: bool = False
    edge_misfit: float = 0.0
    fraction: float = 0.0


def strongest_run(excess: NDArray[np.float64]) -> tuple[slice, float]:
    """The run of values with the largest sum, and that sum."""
    total = np.concatenate([[0.0], np.cumsum(excess)])
    end = int((total - np.minimum.accumulate(total)).argmax())
    start = int(total[: end + 1].argmin())
    return slice(start, end), float(total[end] - total[start])


def significant_dc(dc: complex, variance: float) -> complex:
    """Zero unless the offset is real: taking away mere noise would leave a tone in bin 0."""
    return dc if abs(dc) ** 2 > _DC_PRESENT * variance else 0j


class TrainingEstimator:
    """Fits the training symbols of a frame whose timing is known to a few samples."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._times = np.arange(GUARD, layout.size - GUARD)
        self._lags = np.arange(-_EARLY_TAPS, layout.padding + 1)
        self._length = fft.next_fast_len(layout.size + _EARLY_TAPS + GUARD)
        self._chirp = fft.fft(layout.training, self._length)
        self._edge_tones = edge_tones(len(self._times)).astype(np.complex128)
        self._edge_bins = self._length // 2 + np.arange(-_EDGE_BINS // 2, _EDGE_BINS // 2)
        padded = np.pad(layout.training, (0, self._length - layout.subcarriers))
        shifted = self._without_edge_tones(padded[self._times - self._lags[:, None]])
        self._inverse = np.linalg.inv(shifted.conj() @ shifted.T)
        self._tap_variances = self._inverse.diagonal().real / len(TRAINING)

    def fit(
        self, symbols: NDArray[np.complex64], start: int, rough_dc: complex
    ) -> FrameEstimate | None:
        """From the five symbols (5, P) of a frame at ``start``; None unless they are training."""
        received = symbols[:, GUARD:-GUARD].astype(np.complex128) - rough_dc
        turn, reserved = self._frequency(self._correlate(self._without_edge_tones(received)))
        across = _SIGNS[reserved] * np.exp(-1j * turn * TRAINING)
        within = np.exp(-1j * turn / self._layout.size * self._times)
        undo = across[:, None] * within
        received = self._without_edge_tones(received * undo)

        # What remains of the DC offset is one more unknown beside the taps.
        means = np.stack([received.mean(axis=0), across.mean() * within])
        solved = np.einsum("lk,rk->rl", self._inverse, self._correlate(means))
        fitted = self._without_edge_tones(self._convolve(solved))
        unexplained = undo - fitted[1]
        weight = _energy(unexplained)
        dc = complex(np.vdot(unexplained, received) / weight)
        taps, model = solved[0] - dc * solved[1], fitted[0] - dc * fitted[1]
        received -= dc * undo

        each_symbol = np.einsum("tn,n->t", received, model.conj()).real
        if not each_symbol.min() > 0.5 * each_symbol.mean() > 0:
            return None
        freedom = received.size - len(taps) - 2 * len(TRAINING) - 1
        noise_power = max(_energy(received - model) / freedom, _BELOW_LTE * _energy(taps))
        span = self._span(taps, noise_power)
        if span is None:
            return None
        shift = int(self._lags[span.start])
        return FrameEstimate(
            start=start + shift,
            turn=turn,
            dc=significant_dc(rough_dc + dc, noise_power / weight),
            noise_power=noise_power,
            taps=taps[span] * np.exp(1j * turn * shift / self._layout.size),
            prb_reserved=bool(reserved),
            edge_misfit=self._edge_misfit(received, taps, span),
        )

    def _edge_misfit(
        self, received: NDArray[np.complex128], taps: NDArray[np.complex128], span: slice
    ) -> float:
        kept = np.zeros((1, len(taps)), np.complex128)
        kept[0, span] = taps[span]
        residual = self._without_edge_tones(received.mean(axis=0) - self._convolve(kept)[0])
        edge = fft.fft(residual, self._length)[self._edge_bins]
        return _energy(edge) * len(received) / (len(residual) * _EDGE_BINS)

    def _frequency(self, profiles: NDArray[np.complex128]) -> tuple[float, int]:
        """The turn and the reservation flag under which the five symbols add up best."""
        products = np.einsum("al,bl->ab", profiles, profiles.conj())[_PAIRS]
        agreement = np.einsum("tp,fp->ft", _PAIR_STEERING, _PAIR_SIGNS * products).real
        reserved, peak = divmod(int(agreement.argmax()), len(TURNS))
        return refine_turn(TURNS[peak], _SIGNS[reserved, :, None] * profiles, TRAINING), reserved

    def _span(self, taps: NDArray[np.complex128], noise_power: float) -> slice | None:
        """The taps that are more than noise."""
        strength = np.abs(taps) ** 2 / (noise_power * self._tap_variances)
        span, evidence = strongest_run(strength - max(_WEAKEST_TAP, np.log1p(strength.max())))
        if evidence < _LTE_PRESENT:
            return None
        response = np.sort(np.abs(fft.fft(taps[span], self._length)) ** 2)
        if response[len(response) // 2] < _LEAST_FLATNESS * response.mean():
            return None
        return slice(span.start, min(span.stop, span.start + self._layout.padding + 1))

    def _without_edge_tones(self, rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return rows - (rows @ self._edge_tones.T) @ self._edge_tones

    def _correlate(self, rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
        spectra = fft.fft(rows, self._length) * self._chirp.conj()
        return fft.ifft(spectra, overwrite_x=True)[:, self._lags - GUARD]

    def _convolve(self, taps: NDArray[np.complex128]) -> NDArray[np.complex128]:
        spectra = fft.fft(taps, self._length) * self._chirp
        first = _EARLY_TAPS + GUARD
        return fft.ifft(spectra, overwrite_x=True)[:, first : first + len(self._times)]


def _energy(values: NDArray[np.complex128]) -> float:
    return float(np.square(values.view(np.float64)).sum())
