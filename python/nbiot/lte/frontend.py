# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's first half, from samples to each carrier's baseband. It is in lib/dsp/lte.

Its stages, in order, each with its method in its header:

    frontend/locator         a pipeline for each place that spectrum_scan or lte_survey finds
    frontend/conditioner     resamples, and removes DC, NaN and scale
    frontend/periodogram     says whether LTE leaks enough to matter
    frontend/prefix_sync     LTE's symbol timing
    frontend/fine_sync       whole subcarriers of frequency error, and the FFT windows
    frontend/iq_image        removes the radio's image
    frontend/aligned_fft     LTE's grid, for each antenna
    cancel/occupancy         chooses the carriers, if the PRB is not given
    pusch/                   the phone on the PRB in each slot, and each window's noise
    cancel/cancellers        keeps the PRB's bins, cleaned by user_offsets, edge_leakage and spurs

All antennas share one timing and one frequency. The output is not corrected in frequency: the
windows carry LTE's offset.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from numpy.typing import NDArray

from .._kernels import frontend as kernels
from ..errors import InputError, require_choice
from .types import Carrier, PrbSignal, Reals, Samples

if TYPE_CHECKING:
    from .._kernels.frontend import _Signal, _Spectrogram, _Summary


@dataclass(frozen=True)
class CarrierSettings:
    """Where NB-IoT lies in the recording.

    Attributes:
        sample_rate: Of the recording.
        offset_hz: The centre of the LTE carrier if ``lte_prbs`` or ``prb`` is given, or else of
            NB-IoT's. None searches the recording's whole band.
        lte_prbs: The LTE carrier's width.
        prb: The PRB that NB-IoT uses. None watches those where it may be, and the guard bands.
        max_cfo_hz: How far off in frequency the signals may be. None is 50 kHz for the whole
            recording.
    """

    sample_rate: float
    offset_hz: float | None = None
    lte_prbs: int | None = None
    prb: int | None = None
    max_cfo_hz: float | None = None
    antennas: int = 1

    def __post_init__(self) -> None:
        # What C++ could not be handed. It checks the rest.
        if self.lte_prbs is not None:
            require_choice("the number of LTE PRBs", self.lte_prbs, range(6, 111))
        if self.prb is not None:
            require_choice("the PRB", self.prb, range(self.lte_prbs or 110))


@dataclass(frozen=True)
class Spectrogram:
    """A carrier and six subcarriers on either side, at the first antenna.

    Attributes:
        prb: None unless the carrier lies within an LTE carrier of known width and centre.
        frequencies_hz: Of each column, in the recording.
        samples: The recording's sample at which each row begins.
        before: Power in an ordinary spectrum, shape (rows, 24).
        after: Power in the FFT that is aligned to LTE's symbols, on the same scale, less the
            phones on the carrier itself.
    """

    prb: int | None
    frequencies_hz: Reals
    samples: NDArray[np.int64]
    before: NDArray[np.float32]
    after: NDArray[np.float32]


class Summary(TypedDict):
    lte_found: bool
    watched_prbs: list[int] | None
    gaps: int
    warnings: list[str]
    lte_subframes_on_prb: int
    lte_cancelled_db: float | None


def to_summary(fields: _Summary) -> Summary:
    lte_found, watched_prbs, gaps, warnings, subframes, cancelled_db = fields
    return Summary(
        lte_found=lte_found,
        watched_prbs=watched_prbs,
        gaps=gaps,
        warnings=warnings,
        lte_subframes_on_prb=subframes,
        lte_cancelled_db=None if cancelled_db is None else round(cancelled_db, 1),
    )


def to_spectrogram(fields: _Spectrogram) -> Spectrogram:
    prb, centre_hz, samples, powers = fields
    before, after = powers.reshape(-1, 2, 24).swapaxes(0, 1)
    return Spectrogram(prb, centre_hz + (np.arange(24) - 11.5) * 15e3, samples, before, after)


class Frontend:
    """Finds LTE, subtracts its phones and keeps the empty bins; with no LTE, it only filters.

    How the samples are cut into chunks changes nothing. Other threads run while it works. With
    ``prompt``, a carrier whose place is given comes in pieces of 20 ms and not 40.
    """

    def __init__(
        self,
        settings: CarrierSettings,
        cancel: bool = True,
        spectrogram: bool = False,
        prompt: bool = False,
    ) -> None:
        self._sample_rate = settings.sample_rate
        try:
            self._kernel = kernels.Locator(
                settings.sample_rate,
                settings.offset_hz,
                settings.lte_prbs,
                settings.prb,
                settings.max_cfo_hz,
                settings.antennas,
                bool(cancel),
                bool(spectrogram),
                bool(prompt),
            )
        except ValueError as error:
            raise InputError(str(error)) from None

    @property
    def cancel(self) -> bool:
        return self._kernel.cancel

    @cancel.setter
    def cancel(self, cancel: bool) -> None:
        self._kernel.cancel = bool(cancel)

    def feed(self, samples: Samples) -> list[PrbSignal]:
        """The samples have shape (antennas, n), or (n,) for one antenna."""
        return self._signals(self._kernel.feed(np.atleast_2d(samples)))

    def gap(self, missing: int = 0) -> list[PrbSignal]:
        """So many samples are missing here, or 0 if that is unknown. Every spell ends."""
        return self._signals(self._kernel.gap(missing))

    def flush(self) -> list[PrbSignal]:
        """The stream has ended."""
        return self._signals(self._kernel.flush())

    def summary(self) -> Summary:
        return to_summary(self._kernel.summary())

    def spectrograms(self, latest: bool = False) -> list[Spectrogram]:
        """Of the whole stream; or of each carrier's ``latest`` 400 ms, a row for each symbol."""
        return [to_spectrogram(each) for each in self._kernel.spectrograms(latest)]

    def _signals(self, signals: list[_Signal]) -> list[PrbSignal]:
        rate = self._sample_rate
        return [
            PrbSignal(Carrier(prb, hz, origin, rate, *place), start, x, noise, windows, last, each)
            for prb, hz, origin, start, x, noise, windows, last, each, place in signals
        ]
