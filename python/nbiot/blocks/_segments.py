# SPDX-License-Identifier: GPL-3.0-or-later
"""Segments of the ``lte`` receiver's baseband as a tagged stream.

Each starts with a ``segment`` tag. Its value is the tuple (prb, centre_hz, origin, sample_rate,
start, length, last, windows), with the meanings of `Carrier` and `Segment`; None is PMT's nil.
"""

from typing import Any

import numpy as np
import pmt

from ..lte.baseband import Carrier, Segment

SEGMENT = pmt.intern("segment")


def to_tag(segment: Segment) -> Any:
    carrier, windows = segment.carrier, segment.windows
    return pmt.make_tuple(
        pmt.PMT_NIL if carrier.prb is None else pmt.from_long(carrier.prb),
        pmt.from_double(carrier.centre_hz),
        pmt.from_long(carrier.origin),
        pmt.from_double(carrier.sample_rate),
        pmt.from_long(segment.start),
        pmt.from_long(len(segment.samples)),
        pmt.from_bool(segment.last),
        pmt.PMT_NIL
        if windows is None
        else pmt.init_f64vector(windows.size, windows.ravel().tolist()),
    )


def from_tag(value: Any) -> Segment:
    """The segment that this tag announces, with its samples still to be filled in."""
    prb, centre_hz, origin, rate, start, length, last, windows = (
        pmt.tuple_ref(value, index) for index in range(8)
    )
    carrier = Carrier(
        None if pmt.is_null(prb) else pmt.to_long(prb),
        pmt.to_double(centre_hz),
        pmt.to_long(origin),
        pmt.to_double(rate),
    )
    return Segment(
        carrier,
        pmt.to_long(start),
        np.empty(pmt.to_long(length), np.complex64),
        None if pmt.is_null(windows) else np.reshape(pmt.f64vector_elements(windows), (-1, 2)),
        pmt.to_bool(last),
    )
