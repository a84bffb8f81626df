# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices samples that are read in another format than they were written in."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .formats import CF32, SampleFormat

BYTES_EXAMINED = 1 << 18
_FEWEST_VALUES = 256
_FLOATS = [SampleFormat("f", bits, big) for bits in (64, 32) for big in (False, True)]
_INTEGERS = [
    SampleFormat(kind, bits, big)
    for bits, big in [(8, False), (16, False), (16, True), (32, False), (32, True)]
    for kind in "iu"
]
_BLOCK_BYTES, _MOST_BLOCKS = 768, 96
# Bytes of deviation s read as 16-bit words waste 4 - log2(4.13 s) / 2 bits each: 0.3 at s = 40.
_MARGIN_BITS = 0.25
# A float's sign and exponent span an integer's range, so floats cost nearly all 8 bits of a byte.
_BITS_OF_FLOATS = 7.5
# An IQ image of power p gives 4 p, so this is one 30 dB down. Shifting by a value leaves that.
_IMPROPER = 0.004


def suspect_format(head: bytes, sample_format: SampleFormat, channels: int = 1) -> str | None:
    """A warning, if these first bytes of a recording cannot be samples in this format."""
    data = np.frombuffer(head, np.uint8, len(head) // 48 * 48)
    if sample_format.kind == "f":
        if _share_of_leaps(data, sample_format) > 0.1:
            return (
                f"the samples make no sense as {sample_format}: they look like "
                f"{_likely_instead(data)}"
            )
    elif other := _floats_instead(data, sample_format):
        return (
            f"the samples look like floats read as {sample_format} integers; try --format {other}"
        )
    elif other := _integers_instead(data, sample_format):
        return f"the samples look like {other} read as {sample_format}; try --format {other}"
    if channels == 1 and _out_of_step(data, sample_format):
        size = sample_format.size // 2
        return (
            "I and Q are out of step, as if the first value were missing; drop another, "
            f"as tail -c +{size + 1} does to a raw file"
        )
    return None


def _likely_instead(data: NDArray[np.uint8]) -> str:
    if floats := _float_format(data):
        return f"{floats}; try --format {floats}"
    return (
        f"integers read as floats; try --format {_likeliest_integers(data) or 'ci16, ci8 or cu8'}"
    )


def _float_format(data: NDArray[np.uint8]) -> SampleFormat | None:
    return next((each for each in _FLOATS if _are_floats(data, each)), None)


def _floats_instead(data: NDArray[np.uint8], read_as: SampleFormat) -> SampleFormat | None:
    """Integers with a large DC offset pass for floats too, but are then cheap to code."""
    floats = _float_format(data)
    if floats and (
        floats.bits == 64
        or (floats == CF32 and _low_bytes_are_random(data))
        or _bits_per_byte(data, read_as) > _BITS_OF_FLOATS
        or _integers_instead(data, read_as)
    ):
        return floats
    return None


def _integers_instead(data: NDArray[np.uint8], read_as: SampleFormat) -> SampleFormat | None:
    other_sign = replace(read_as, kind="u" if read_as.kind == "i" else "i", used_bits=None)
    own = min(_bits_per_byte(data, each) for each in (read_as, other_sign))
    if (best := _likeliest_integers(data)) and _bits_per_byte(data, best) < own - _MARGIN_BITS:
        return best
    return other_sign if other_sign in _INTEGERS and _wraps_at_zero(data, read_as) else None


def _likeliest_integers(data: NDArray[np.uint8]) -> SampleFormat | None:
    """The format in which the bytes are cheapest to code, if I and Q are alike in it."""
    best = min(_INTEGERS, key=lambda each: _bits_per_byte(data, each))
    if not np.isfinite(_bits_per_byte(data, best)):
        return None
    pairs = best.values(data).reshape(-1, 2).astype(np.float64)
    samples = (pairs - pairs.mean(axis=0)).view(np.complex128)
    # A real signal in 16 bits, with Q at zero, is a positive one in 32.
    if best.kind == "i" and best.bits == 32 and pairs.min() >= 0:
        return None
    return best if abs(np.mean(samples**2)) < 0.4 * np.mean(abs(samples) ** 2) else None


def _bits_per_byte(data: NDArray[np.uint8], sample_format: SampleFormat) -> float:
    """The length of a code for Gaussian I and Q of equal power: log2(sigma sqrt(2 pi e) / step).

    The wrong width or byte order takes a low byte for a high one, or two values for one, and so
    wastes bits. The power is that of each short block, because signals come in bursts.
    """
    blocks = data[: len(data) // _BLOCK_BYTES * _BLOCK_BYTES].reshape(-1, _BLOCK_BYTES)
    # A block that ends as it began is a constant, such as silence.
    blocks = blocks[(blocks[:, :48] != blocks[:, -48:]).any(axis=1)][:_MOST_BLOCKS]
    if blocks.size < 16 * _FEWEST_VALUES:
        return float("inf")
    values = sample_format.values(blocks.ravel()).astype(np.int64).reshape(len(blocks), -1, 2)
    step = max(1, int(np.gcd.reduce(np.diff(values, axis=1), axis=None)))
    variance = values.var(axis=1).mean(axis=1) / step**2 + 1 / 12
    return float(np.mean(np.log2(2 * np.pi * np.e * variance))) / sample_format.size


def _out_of_step(data: NDArray[np.uint8], sample_format: SampleFormat) -> bool:
    """A radio's samples are proper: E x[n] x[n+k] = 0. Pairing Q[n] with I[n+1] spoils that."""
    samples = np.empty(len(data) // sample_format.size, np.complex64)
    sample_format.decode(data, samples)
    values = np.nan_to_num(samples.view(np.float32), posinf=0, neginf=0).astype(np.float64)
    if len(values) < 16 * _FEWEST_VALUES:
        return False
    as_read, shifted = (_impropriety(part) for part in (values, values[1:-1]))
    return as_read > max(_IMPROPER, 10 * shifted)


def _impropriety(values: NDArray[np.float64]) -> float:
    """The energy of E x[n] x[n+k] over that of E x[n] x*[n+k], at the first few lags."""
    x = values.view(np.complex128)
    x = x - x.mean()
    pseudo, plain = (
        sum(abs(np.sum(x[: len(x) - lag] * other[lag:])) ** 2 for lag in range(8))
        for other in (x, x.conj())
    )
    return float(pseudo / plain) if plain else 0.0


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
    if usual <= 0.99 or sample_format.bits == 32:
        return bool(usual > 0.99)
    # Two 32-bit floats also pass for one of 64 bits, and a round one of 64 for an I of zero.
    return not (_are_floats(data, CF32) and data.view("<u4")[::2].any())


def _low_bytes_are_random(data: NDArray[np.uint8]) -> bool:
    """A float's low half is noise of full scale; an I value beside a steady Q is not."""
    low_halves = data.view("<i2")[::2]
    return bool(np.std(low_halves[low_halves != 0]) > 0.5 * 2**15) if low_halves.any() else False


def _wraps_at_zero(data: NDArray[np.uint8], sample_format: SampleFormat) -> bool:
    """With the wrong sign convention, small values land near both ends of the range."""
    samples = np.empty(len(data) // sample_format.size, np.complex64)
    replace(sample_format, used_bits=None).decode(data, samples)
    values = samples.view(np.float32)
    sizes = np.abs(values)
    # Clipping piles values up at the very ends.
    unclipped = sizes < min(values.max(initial=0), -values.min(initial=0))
    near_ends = np.count_nonzero((sizes > 0.75) & unclipped)
    return bool(near_ends > _FEWEST_VALUES + 4 * np.count_nonzero(sizes < 0.25))
