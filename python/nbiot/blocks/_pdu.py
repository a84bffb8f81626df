# SPDX-License-Identifier: GPL-3.0-or-later
"""Transport blocks as PDUs: a dictionary of the JSON record's fields, and the payload's bytes."""

from dataclasses import fields
from typing import Any

import numpy as np
import pmt

from ..transport_block import TransportBlock

_NAMED_FIELDS = [
    field.name for field in fields(TransportBlock) if field.name not in ("payload", "details")
]
# pmt.to_pmt tries every type in turn, which costs more than decoding the block.
_CONVERTERS = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double, str: pmt.intern}


def to_pdu(block: TransportBlock) -> Any:
    items = {name: getattr(block, name) for name in _NAMED_FIELDS} | block.details
    metadata = pmt.make_dict()
    for name, value in items.items():
        if value is not None:
            metadata = pmt.dict_add(metadata, pmt.intern(name), _to_pmt(value))
    return pmt.cons(metadata, pmt.init_u8vector(len(block.payload), list(block.payload)))


def from_pdu(pdu: Any) -> TransportBlock:
    """Read a PDU; one from another module need only hold the payload."""
    items: dict[str, Any] = {}
    rest = pmt.car(pdu)
    while pmt.is_pair(rest):
        item, rest = pmt.car(rest), pmt.cdr(rest)
        items = {pmt.symbol_to_string(pmt.car(item)): _to_python(pmt.cdr(item)), **items}
    named: dict[str, Any] = {"sample": 0, "length": 0, "tones": 0, "subcarrier": 0}
    named |= {name: items.pop(name) for name in _NAMED_FIELDS if name in items}
    return TransportBlock(
        payload=bytes(pmt.u8vector_elements(pmt.cdr(pdu))), details=items, **named
    )


def _to_pmt(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return pmt.init_u8vector(value.size, value.ravel().tolist())
    plain = value.item() if isinstance(value, np.generic) else value
    return _CONVERTERS.get(type(plain), pmt.to_pmt)(plain)


def _to_python(value: Any) -> Any:
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_u8vector(value):
        return np.frombuffer(bytes(pmt.u8vector_elements(value)), np.uint8)
    return pmt.to_python(value)
