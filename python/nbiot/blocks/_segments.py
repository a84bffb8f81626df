# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the tags that start each segment of `prb_canceller`'s output. Its header describes them."""

from math import isqrt

import numpy as np
import pmt

from ..errors import InputError
from ..lte.types import Carrier, PrbSignal

SEGMENT = pmt.intern("segment")
PLACE = pmt.intern("place")
NOISE = pmt.intern("noise")
WINDOW_NOISE = pmt.intern("window_noise")


def from_tag(
    segment: pmt.pmt_base,
    noise: pmt.pmt_base | None = None,
    antennas: int = 1,
    window_noise: pmt.pmt_base | None = None,
    place: pmt.pmt_base | None = None,
) -> PrbSignal:
    """The signal that these announce, with its samples still to be filled in.

    Without a ``noise`` tag the covariance is 0, which stands for unknown. Without a ``place`` tag
    the carrier lies where it is watched.
    """
    prb, centre_hz, origin, rate, start, length, last, windows = (
        pmt.tuple_ref(segment, index) for index in range(8)
    )
    covariance = [0] * antennas**2 if noise is None else pmt.c32vector_elements(noise)
    if len(covariance) != antennas**2:
        raise InputError(
            f"prb_canceller has antennas={isqrt(len(covariance))} and npusch_search {antennas}; "
            "give both the same"
        )
    carrier = Carrier(
        None if pmt.is_null(prb) else pmt.to_long(prb),
        pmt.to_double(centre_hz),
        pmt.to_long(origin),
        pmt.to_double(rate),
        *(() if place is None else pmt.to_python(place)),
    )
    return PrbSignal(
        carrier,
        pmt.to_long(start),
        np.empty((antennas, pmt.to_long(length)), np.complex64),
        np.array(covariance, np.complex64).reshape(antennas, antennas),
        None if pmt.is_null(windows) else np.reshape(pmt.f64vector_elements(windows), (-1, 2)),
        pmt.to_bool(last),
        None
        if window_noise is None
        else np.array(pmt.c32vector_elements(window_noise), np.complex64).reshape(
            -1, antennas, antennas
        ),
    )
