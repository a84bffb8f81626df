# SPDX-License-Identifier: GPL-3.0-or-later
"""From a TOML file to dataclasses, with every wrong key and value named."""

import codecs
import difflib
import math
import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, fields
from itertools import product
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from ..errors import InputError

MAX_BYTES = 1 << 20
MAX_COMBINATIONS = 10_000
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "one line of text in quotes",
    dict: "a table",
    list: "a list",
}

Table = dict[str, Any]
T = TypeVar("T")


def read(path: Path) -> Table:
    """TOML as editors save it: UTF-8, or UTF-16 with its mark, and any line ending."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError("this is over 1 MB, too large for a study")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def require_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known) or 'none'}"
        raise InputError(f"unknown {what} {name!r}; {hint}")


def build(cls: type[T], table: Mapping[str, Any]) -> T:
    """A dataclass from a table whose keys are its fields."""
    declared = {field.name: field for field in fields(cls)}  # type: ignore[arg-type]
    for key in table:
        require_known("key", key, declared)
    for key, field in declared.items():
        if key not in table and field.default is field.default_factory is MISSING:
            raise InputError(f"the key {key!r} is missing")
    hints = get_type_hints(cls)
    return cls(**{key: _typed(key, value, hints[key]) for key, value in table.items()})


def combinations(table: Table) -> list[Table]:
    """One table for each way to take one value from every list, the last list fastest."""
    choices = [_choices(key, value) for key, value in table.items()]
    if math.prod(map(len, choices)) > MAX_COMBINATIONS:
        raise InputError(f"the lists give over {MAX_COMBINATIONS} combinations; split the study")
    return [dict(zip(table, values, strict=True)) for values in product(*choices)]


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Keys and values, with those of inner tables under dotted keys."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _choices(key: str, value: Any) -> list[Any]:
    if isinstance(value, dict):
        return combinations(value)
    if value == []:
        raise InputError(f"{key} is an empty list; give it a value")
    return value if isinstance(value, list) else [value]


def _typed(key: str, value: Any, hint: Any) -> Any:
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    wanted: list[str] = []
    for option in options:
        kind = get_origin(option) or option
        if kind is Literal:
            if any(value == each and type(value) is type(each) for each in get_args(option)):
                return value
            wanted += map(repr, get_args(option))
        elif kind is float and _is_number(value):
            return float(value)
        elif kind is int and _is_number(value) and float(value).is_integer():
            return int(value)
        elif kind is not float and type(value) is kind and (kind is not str or value.isprintable()):
            return value
        elif kind is not NoneType:
            wanted.append(_KINDS[kind])
    raise InputError(f"{key} must be {' or '.join(wanted)}, not {value!r}")


def _is_number(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 2**63
    return type(value) is float and not math.isnan(value)
