# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the tags that start each segment of `prb_canceller`'s output. Its header describes them."""

import numpy as np
import pmt

from ..lte.types import Carrier, PrbSignal

SEGMENT = pmt.intern("segment")
NOISE = pmt.intern("noise")


def from_tag(segment: pmt.pmt_base, noise: pmt.pmt_base | None = None) -> PrbSignal:
    """The signal that these announce, with its samples still to be filled in.

    Without a ``noise`` tag the covariance is 0, which stands for unknown.
    """
    prb, centre_hz, origin, rate, start, length, last, windows = (
        pmt.tuple_ref(segment, index) for index in range(8)
    )
    carrier = Carrier(
        None if pmt.is_null(prb) else pmt.to_long(prb),
        pmt.to_double(centre_hz),
        pmt.to_long(origin),
        pmt.to_double(rate),
    )
    return PrbSignal(
        carrier,
        pmt.to_long(start),
        np.empty((1, pmt.to_long(length)), np.complex64),
        np.array([[0] if noise is None else pmt.c32vector_elements(noise)], np.complex64),
        None if pmt.is_null(windows) else np.reshape(pmt.f64vector_elements(windows), (-1, 2)),
        pmt.to_bool(last),
    )
