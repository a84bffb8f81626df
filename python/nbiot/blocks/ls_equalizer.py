# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates NB-IoT's channel and symbols on the support, and cleans LTE of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import require_choice
from ..recovery import TONE_COUNTS
from ..zp.link.demodulation import EQUALIZERS, Demodulator, lte_bits
from ..zp.link.frame import FrameFormat
from ..zp.link.support import is_correctable
from ._frame_block import CANCELLED_ITEMS, FrameBlock, FrameTags, vectors

_LTE_BITS = pmt.intern("lte_bits")
_SAMPLE = pmt.intern("sample")
_BEFORE = pmt.intern("before")


class ls_equalizer(FrameBlock):
    """Frames with a support in; out, NB-IoT's soft bits, with tags ``snr_db`` and ``equalizer``.

    Optional output 1 gives the equalised symbols. With ``lte_bits``, each frame of LTE is
    published on the port of that name: see `lte_bits_from_pdu`.
    """

    def __init__(
        self,
        equalizer: str = "auto",
        lte_bits: bool = False,
        subcarriers: int = 600,
        padding: int = 144,
        cell_id: int = 0,
        rnti: int = 1,
    ) -> None:
        self._layout = FrameFormat(subcarriers, padding, cell_id, rnti)
        self.set_equalizer(equalizer)
        symbol = vectors(np.complex64, self._layout.size)
        most_bits = self._layout.grant(max(TONE_COUNTS)).coded_bits
        super().__init__(
            "ls_equalizer", symbol, CANCELLED_ITEMS, [np.float32, np.complex64], most_bits
        )
        self.announce("lte_bits")
        self._wants_lte_bits = lte_bits

    def set_equalizer(self, equalizer: str) -> None:
        require_choice("the equalizer", equalizer, EQUALIZERS)
        self._equalizer = equalizer

    def process_frame(
        self, items: NDArray[np.complex64], tags: FrameTags, outputs: list[NDArray[Any]]
    ) -> Sequence[int]:
        canceller, observation = tags.observe(self._layout, items)
        demodulator = Demodulator(self._layout, canceller, observation, tags["prb_reserved"])
        burst = None
        if support := tags.support():
            burst = demodulator.run(self._equalizer, support, is_correctable(tags["method"]))
        if self._wants_lte_bits and canceller.lte_power:
            before = lte_bits(canceller, observation.spectrum)
            after = demodulator.cleaned_lte_bits(burst) if burst else before
            self.message_port_pub(_LTE_BITS, _lte_bits_pdu(tags["frame_start"], before, after))
        if not burst:
            return 0, 0
        self.tag_frame(
            tags,
            first_bin=burst.support.first_bin,
            snr_db=burst.channel.snr_db,
            cfo_hz=tags["cfo_hz"] + self._layout.hertz(burst.channel.turn),
            equalizer=burst.equalizer,
        )
        for output, values in zip(outputs, (burst.soft_bits, burst.symbols.ravel()), strict=False):
            output[: len(values)] = values
        return burst.soft_bits.size, burst.symbols.size


def lte_bits_from_pdu(pdu: Any) -> tuple[int, NDArray[np.uint8], NDArray[np.uint8]]:
    """A frame's first sample, and LTE's bits before and after NB-IoT was removed.

    The PDU's data are the cleaned bits, packed; its metadata are ``sample`` and ``before``.
    """
    sample, before = (pmt.dict_ref(pmt.car(pdu), key, pmt.PMT_NIL) for key in (_SAMPLE, _BEFORE))
    return pmt.to_long(sample), _unpack(before), _unpack(pmt.cdr(pdu))


def _lte_bits_pdu(sample: int, before: NDArray[np.uint8], after: NDArray[np.uint8]) -> Any:
    metadata = pmt.dict_add(pmt.make_dict(), _SAMPLE, pmt.from_long(sample))
    return pmt.cons(pmt.dict_add(metadata, _BEFORE, _pack(before)), _pack(after))


def _pack(bits: NDArray[np.uint8]) -> Any:
    packed = np.packbits(bits)
    return pmt.init_u8vector(len(packed), packed.tolist())


def _unpack(vector: Any) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(bytes(pmt.u8vector_elements(vector)), np.uint8))
