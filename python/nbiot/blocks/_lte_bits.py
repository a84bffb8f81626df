# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame of LTE's bits as a PDU."""

from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

_PORT = pmt.intern("lte_bits")
_SAMPLE = pmt.intern("sample")
_BEFORE = pmt.intern("before")


def lte_bits_from_pdu(pdu: Any) -> tuple[int, NDArray[np.uint8], NDArray[np.uint8]]:
    """A frame's first sample, and LTE's bits before and after NB-IoT was removed.

    The PDU's data are the cleaned bits, packed; its metadata are ``sample`` and ``before``.
    """
    sample, before = (pmt.dict_ref(pmt.car(pdu), key, pmt.PMT_NIL) for key in (_SAMPLE, _BEFORE))
    return pmt.to_long(sample), _unpack(before), _unpack(pmt.cdr(pdu))


def publish_lte_bits(
    block: Any, sample: int, before: NDArray[np.uint8], after: NDArray[np.uint8]
) -> None:
    metadata = pmt.dict_add(pmt.make_dict(), _SAMPLE, pmt.from_long(sample))
    pdu = pmt.cons(pmt.dict_add(metadata, _BEFORE, _pack(before)), _pack(after))
    block.message_port_pub(_PORT, pdu)


def _pack(bits: NDArray[np.uint8]) -> Any:
    packed = np.packbits(bits)
    return pmt.init_u8vector(len(packed), packed.tolist())


def _unpack(vector: Any) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(bytes(pmt.u8vector_elements(vector)), np.uint8))
