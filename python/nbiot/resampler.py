# SPDX-License-Identifier: GPL-3.0-or-later
"""Changes a stream's sample rate by any ratio, and shifts it in frequency."""

import math
from fractions import Fraction

import numpy as np
import numpy.typing as npt

from . import _kernels
from .errors import InputError

_LARGEST_TERM = 2**31


class Resampler:
    """Output m is the input at time m / output_rate: there is no delay to allow for.

    The input is first multiplied by exp(2πj·shift_hz·t). The response is flat up to
    `passband_hz` (default: 0.4 of the lower rate) and 80 dB down from `stopband_hz` (default: the
    first frequency that would alias into the passband). An output costs about
    5.4·input_rate / (stopband_hz − passband_hz) taps. Equal rates with no `stopband_hz` are only
    shifted. The output does not depend on how the input is cut.
    """

    def __init__(
        self,
        input_rate: float,
        output_rate: float,
        *,
        passband_hz: float | None = None,
        stopband_hz: float | None = None,
        shift_hz: float = 0.0,
    ) -> None:
        refusal = f"cannot resample from {input_rate:g} Hz to {output_rate:g} Hz"
        if not all(0 < rate < math.inf for rate in (input_rate, output_rate)):
            raise InputError(f"{refusal}: rates must be positive")
        self.ratio = _ratio(input_rate, output_rate)
        lower_rate = min(input_rate, output_rate)
        if passband_hz is None:
            passband_hz = 0.4 * lower_rate
        if stopband_hz is None:
            stopband_hz = 0.0 if self.ratio == 1 else lower_rate - passband_hz
        try:
            self._kernel = _kernels.samples.Resampler(
                min(self.ratio.numerator, _LARGEST_TERM),
                min(self.ratio.denominator, _LARGEST_TERM),
                passband_hz / input_rate,
                stopband_hz / input_rate,
                shift_hz / input_rate,
            )
        except ValueError as error:
            raise InputError(f"{refusal}: {error}") from None

    def process(self, samples: npt.ArrayLike) -> npt.NDArray[np.complex64]:
        """The outputs that these samples complete."""
        return self._kernel.process(np.asarray(samples, np.complex64))

    def flush(self) -> npt.NDArray[np.complex64]:
        """The last outputs, which bring the total to ceil(inputs·ratio). Then starts afresh."""
        return self._kernel.flush()


def resample(
    samples: npt.ArrayLike, input_rate: float, output_rate: float, **options: float
) -> npt.NDArray[np.complex64]:
    """A whole signal through a `Resampler` with these options."""
    resampler = Resampler(input_rate, output_rate, **options)
    return np.concatenate([resampler.process(samples), resampler.flush()])


def _ratio(input_rate: float, output_rate: float) -> Fraction:
    """Exact for rates in whole hertz, and within 1e-9 for any other."""
    exact = Fraction(float(output_rate)) / Fraction(float(input_rate))
    return exact.limit_denominator(max(1, _LARGEST_TERM // (math.ceil(exact) + 1)))
