# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices samples that are read in another format than they were written in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .formats import CF32, SampleFormat

BYTES_EXAMINED = 1 << 18
_FEWEST_VALUES = 256


def suspect_format(head: bytes, sample_format: SampleFormat) -> str | None:
    """A warning, if these first bytes of a recording cannot be samples in this format."""
    data = np.frombuffer(head, np.uint8, len(head) // 48 * 48)
    if sample_format.kind == "f":
        if _share_of_leaps(data, sample_format) > 0.1:
            return (
                f"the samples make no sense as {sample_format}: they look like "
                f"{_likely_instead(data)}"
            )
    elif _are_floats(data, CF32) and _low_bytes_are_random(data):
        return f"the samples look like floats read as {sample_format} integers; try --format cf32"
    elif sample_format.bits == 8 and _wraps_at_zero(data, sample_format):
        other = "cu8" if sample_format.kind == "i" else "ci8"
        return f"the samples look like {other} read as {sample_format}; try --format {other}"
    return None


def _likely_instead(data: NDArray[np.uint8]) -> str:
    for bits in (64, 32):
        for big_endian in (False, True):
            if _are_floats(data, other := SampleFormat("f", bits, big_endian)):
                return f"{other}; try --format {other}"
    return "integers read as floats; try --format ci16, ci8 or cu8"


def _share_of_leaps(data: NDArray[np.uint8], sample_format: SampleFormat) -> float:
    """How often neighbours differ by a factor of 2^60, as signals never do. NaN if too few tell."""
    values: NDArray[Any] = sample_format.values(data)
    word_type = values.dtype.str.replace("f", "u")
    words = values.view(word_type).astype(np.uint64)
    mantissa_bits = np.finfo(values.dtype.newbyteorder("=")).nmant
    magnitudes = words & np.uint64(2 ** (sample_format.bits - 1) - 1)
    # These three fill the holes in any recording, and say nothing about its format.
    fillers = np.array([0, np.inf, np.nan], values.dtype).view(word_type).astype(np.uint64)
    telling = magnitudes[~np.isin(magnitudes, fillers)]
    if len(telling) < _FEWEST_VALUES:
        return float("nan")
    exponents = (telling >> np.uint64(mantissa_bits)).astype(np.int64)
    # The exponent of a small positive integer is zero, so a run of them makes no leaps.
    return float(np.mean((np.abs(np.diff(exponents)) > 60) | (exponents[1:] == 0)))


def _are_floats(data: NDArray[np.uint8], sample_format: SampleFormat) -> bool:
    if not _share_of_leaps(data, sample_format) < 0.01:
        return False
    with np.errstate(all="ignore"):
        sizes = np.abs(sample_format.values(data).astype(np.float64))
        usual = np.mean((sizes == 0) | ((sizes > 1e-12) & (sizes < 1e12)))
    # Two 32-bit floats also pass for one of 64 bits, but not the other way round.
    return bool(usual > 0.99) and not (sample_format.bits == 64 and _are_floats(data, CF32))


def _low_bytes_are_random(data: NDArray[np.uint8]) -> bool:
    """A float's low half is noise of full scale; an I value beside a steady Q is not."""
    low_halves = data.view("<i2")[::2]
    return bool(np.std(low_halves[low_halves != 0]) > 0.5 * 2**15) if low_halves.any() else False


def _wraps_at_zero(data: NDArray[np.uint8], sample_format: SampleFormat) -> bool:
    """With the wrong sign convention, small values land near both ends of the range."""
    samples = np.empty(len(data) // 2, np.complex64)
    sample_format.decode(data, samples)
    sizes = np.abs(samples.view(np.float32))
    near_ends = np.count_nonzero((sizes > 0.75) & (sizes < 0.99))
    return bool(near_ends > _FEWEST_VALUES + 4 * np.count_nonzero(sizes < 0.25))
