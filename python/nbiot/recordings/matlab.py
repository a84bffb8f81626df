# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's MAT-files: which variable holds the samples, and which their rate."""

import math

import numpy as np

from ..errors import InputError
from . import limits
from .byte_stream import ByteStream
from .layout import Layout
from .limits import shortened
from .mat_variables import HEADER_BYTES, Variable, list_variables
from .overrides import Overrides

# The header ends with a version, and two letters that show the byte order.
_LEVEL_5 = {b"\0\1IM": "<", b"\1\0MI": ">"}
_HDF5 = (b"\0\2IM", b"\2\0MI")
# In lower case and without underscores. Keysight's analysers save XDelta and InputCenter.
_RATES = ("fs", "samplerate", "samplingrate", "samprate", "samplingfrequency", "sr")
_PERIODS = ("xdelta",)
_CENTRES = ("fc", "centerfrequency", "centrefrequency", "centerfreq", "inputcenter")


def is_mat(head: bytes) -> bool:
    return head[124:128] in (*_LEVEL_5, *_HDF5) and head[:4].isalpha()


def read_mat(stream: ByteStream, overrides: Overrides, wanted: str | None = None) -> Layout:
    """The variable that is `wanted`, or else the largest that can hold samples."""
    name, mark = stream.name, stream.read(HEADER_BYTES)[124:]
    if mark not in _LEVEL_5:
        kind = "a MATLAB v7.3 file (HDF5)" if mark in _HDF5 else "no MATLAB file of version 6 or 7"
        raise InputError(f"{name} is {kind}; save it again with save(FILE, VARIABLE, '-v7')")
    if stream.size is None:
        raise InputError(f"{name} holds a MATLAB file, which a pipe cannot; name the file")
    variables = list_variables(stream, _LEVEL_5[mark])
    chosen, *others = _candidates(name, variables, wanted)

    def sample_rate() -> float | None:
        if (rate := _scalar(variables, chosen, _RATES)) is not None:
            return rate
        return 1 / period if (period := _scalar(variables, chosen, _PERIODS)) else None

    layout = chosen.array.layout(stream, overrides, sample_rate)
    layout.centre_hz = limits.usual_frequency(_scalar(variables, chosen, _CENTRES))
    if others:
        layout.notes.append(
            f"{shortened(chosen.name)!r} is read, and not {_names(others)}; "
            f"choose another as {name}:NAME"
        )
    return layout


def _candidates(name: str, variables: list[Variable], wanted: str | None) -> list[Variable]:
    """Complex arrays; without any, real ones named I and Q, or with I and Q along an axis."""
    arrays = [each for each in variables if _size(each) > 2]
    real = [each for each in arrays if len(each.array.parts) == 1]
    if wanted is None:
        found = (
            [each for each in arrays if len(each.array.parts) == 2]
            or _joined_pairs(real)
            or [each for each in real if 2 in each.array.shape]
            or real
        )
    else:
        found = [each for each in _joined_pairs(real) + arrays if each.name == wanted][:1]
    if not found:
        held = f"its arrays are {_names(arrays)}" if arrays else "save them outside any cell array"
        raise InputError(f"{name} holds no samples{f' named {wanted!r}' if wanted else ''}; {held}")
    return sorted(found, key=_size, reverse=True)


def _joined_pairs(real: list[Variable]) -> list[Variable]:
    """Each keeps the name of its I."""
    by_name = {each.name.lower(): each.array for each in real}
    return [
        each._replace(
            array=each.array._replace(
                dtype=np.result_type(each.array.dtype, other.dtype),
                parts=[*each.array.parts, *other.parts],
            )
        )
        for each in real
        if _key(each) == "i"
        and (other := by_name.get(each.name.lower()[:-1] + "q"))
        and other.shape == each.array.shape
    ]


def _scalar(variables: list[Variable], beside: Variable, keys: tuple[str, ...]) -> float | None:
    """One in the samples' own struct comes first."""
    scope = beside.name.rpartition(".")[0]
    found = [each for each in variables if each.value is not None and _key(each) in keys]
    found.sort(key=lambda each: (each.name.rpartition(".")[0] != scope, keys.index(_key(each))))
    return found[0].value if found else None


def _key(variable: Variable) -> str:
    return variable.name.rpartition(".")[2].lower().replace("_", "")


def _size(variable: Variable) -> int:
    return math.prod(variable.array.shape)


def _names(variables: list[Variable]) -> str:
    return shortened(", ".join(repr(each.name) for each in variables))
