# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts as PDUs: a dictionary of the JSON record's fields, and the payload's bytes."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import pmt

from ..control_burst import ControlBurst, Record
from ..nbiot_python import from_metadata, to_metadata
from ..transport_block import TransportBlock

_NAMED_FIELDS = [
    field.name for field in fields(TransportBlock) if field.name not in ("payload", "details")
]


def to_pdu(block: Record) -> Any:
    if isinstance(block, ControlBurst):
        return pmt.cons(to_metadata(block.record()), pmt.init_u8vector(0, []))
    items = {name: getattr(block, name) for name in _NAMED_FIELDS} | block.details
    return pmt.cons(to_metadata(items), pmt.init_u8vector(len(block.payload), list(block.payload)))


def record_of(pdu: Any) -> dict[str, Any]:
    """The JSON record of a block, a preamble or an acknowledgement."""
    return from_metadata(pmt.car(pdu)) if _is_control(pdu) else from_pdu(pdu).record()


def for_blocks(on_block: Callable[[TransportBlock], None]) -> Callable[[Any], None]:
    """A port's handler that passes over preambles and acknowledgements, which hold no block."""
    return lambda pdu: None if _is_control(pdu) else on_block(from_pdu(pdu))


def _is_control(pdu: Any) -> bool:
    is_empty = not len(pmt.u8vector_elements(pmt.cdr(pdu)))
    return is_empty and from_metadata(pmt.car(pdu)).get("type") in ("preamble", "ack")


def from_pdu(pdu: Any) -> TransportBlock:
    """Read a PDU; one from another module need only hold the payload."""
    items = from_metadata(pmt.car(pdu))
    named: dict[str, Any] = {"sample": 0, "length": 0, "tones": 0}
    # A receiver's own PDU leaves out a subcarrier that is unknown.
    named["subcarrier"] = None if "centre_hz" in items else 0
    named |= {name: items.pop(name) for name in _NAMED_FIELDS if name in items}
    return TransportBlock(
        payload=bytes(pmt.u8vector_elements(pmt.cdr(pdu))), details=items, **named
    )
