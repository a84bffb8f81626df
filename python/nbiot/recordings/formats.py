# SPDX-License-Identifier: GPL-3.0-or-later
"""How one complex sample is stored, and the names that people give each way."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .limits import brief

# SigMF writes ci16, UHD sc16 and fc32, SoapySDR and rtl_433 cs16.
_NAME = re.compile(r"(?:c([fisu])|([fsu])c)(8|16|32|64)(?:_?([lb])e)?")
_REAL_NAME = re.compile(r"r?[fisu](8|16|32|64)(_?[lb]e)?|float(32|64)?|u?int(8|16|32)")
_ALIASES = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    # URH counts the bits of I and Q together.
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    # PortaPack, and bladeRF.
    "c8": "ci8",
    "c16": "ci16",
    "sc8q7": "ci8",
    "sc16q11": "ci16",
}
_USED_BITS = {"sc16q11": 12}
_BITS = {"f": (32, 64), "i": (8, 16, 32), "u": (8, 16, 32)}


@dataclass(frozen=True)
class SampleFormat:
    """I then Q, each a float (kind "f") or a signed ("i") or unsigned ("u") integer.

    With `used_bits`, an integer reaches full scale in so many of its low bits.
    """

    kind: str
    bits: int
    big_endian: bool = False
    used_bits: int | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "big_endian", self.big_endian and self.bits > 8)

    def __str__(self) -> str:
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"c{self.kind}{self.bits}{order}"

    @property
    def size(self) -> int:
        """Bytes in one sample."""
        return self.bits // 4

    def values(self, data: NDArray[np.uint8]) -> NDArray[np.generic]:
        """Whole samples' bytes as I and Q values in turn."""
        order = ">" if self.big_endian else "<"
        if self.bits != 24:
            return data.view(f"{order}{self.kind}{self.bits // 8}")
        widened = np.zeros((len(data) // 3, 4), np.uint8)
        widened[:, slice(0, 3) if self.big_endian else slice(1, 4)] = data.reshape(-1, 3)
        return widened.view(f"{order}{self.kind}4").ravel()

    def decode(self, data: NDArray[np.uint8], samples: NDArray[np.complex64]) -> None:
        """Fill `samples`. Integers are scaled so that their full range is ±1."""
        values, parts = self.values(data), samples.view(np.float32)
        if self.kind == "u":
            # Turning the top bit moves mid-range to zero without rounding away small signals.
            unsigned = values.astype(f"u{values.itemsize}")
            unsigned ^= unsigned.dtype.type(1 << (self.bits - 1))
            values = unsigned.view(f"i{values.itemsize}")
        with np.errstate(all="ignore"):
            np.copyto(parts, values, "unsafe")
        if self.kind != "f":
            parts *= np.float32(2.0 ** (1 - (self.used_bits or 8 * values.itemsize)))


CF32 = SampleFormat("f", 32)


def find_format(name: str) -> SampleFormat | None:
    """The format with this name, alias or extension, in any case. Little-endian unless it says."""
    name = name.strip().lower()
    if parts := _NAME.fullmatch(_ALIASES.get(name, name)):
        kind, bits = (parts[1] or parts[2]).replace("s", "i"), int(parts[3])
        if bits in _BITS[kind]:
            return SampleFormat(kind, bits, parts[4] == "b", _USED_BITS.get(name))
    return None


def parse_format(name: str, source: str) -> SampleFormat:
    """As `find_format`, but refuses an unknown name, saying that it came from `source`."""
    if found := find_format(name):
        return found
    if _REAL_NAME.fullmatch(name.strip().lower()):
        raise real_valued(f"{source} {name.strip()}")
    raise InputError(
        f"{source} {brief(name)} is no known sample format; "
        "use cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8, with _be if big-endian"
    )


def real_valued(subject: str) -> InputError:
    return InputError(
        f"{subject} is real-valued; "
        "the receiver needs complex samples, I and Q in turn, such as cf32 or ci16"
    )
