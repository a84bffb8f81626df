# SPDX-License-Identifier: GPL-3.0-or-later
"""A reference receiver that is handed a scene's timing, frequency, channel and grant."""

from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from ... import npusch
from ...errors import InputError
from ...npusch.transmitter import single_tone_rotation
from ...transport_block import TransportBlock
from .carrier import Carrier
from .scene import Scene


def genie_payload(
    samples: NDArray[np.complex64], scene: Scene, sent: TransportBlock
) -> bytes | None:
    """Read each symbol after its prefix, add up the repetitions and decode; None if the CRC fails.

    It does nothing about LTE, so it is a bound only in noise alone.
    """
    if scene.fading != "none" or scene.delay is None or scene.antennas > 1:
        raise InputError("the genie needs a scene with a set delay, one antenna and no fading")
    if scene.nprach or scene.preambles:
        raise InputError("the genie does not follow pauses for NPRACH")
    known = {"tones": sent.tones, "subcarrier": sent.subcarrier, **sent.details}
    grant = npusch.Grant(**{field.name: known[field.name] for field in fields(npusch.Grant)})
    carrier, numerology = Carrier(scene.lte_prbs), grant.numerology

    place = sent.sample + np.arange(sent.length)
    prb_hz = carrier.prb_centre_hz(sent.details["prb"])
    turns = (scene.cfo_hz * place + prb_hz * (place - scene.delay)) / carrier.sample_rate
    burst = samples[place] * np.exp(-2j * np.pi * turns)

    slots = [numerology.slot_start(slot) for slot in range(grant.slots)]
    starts = np.add.outer(slots, numerology.symbol_starts).ravel() * carrier.oversampling
    time = np.arange(numerology.fft_size * carrier.oversampling)
    tones_hz = [numerology.frequency_hz(grant.subcarrier + tone) for tone in range(grant.tones)]
    grid = burst[np.add.outer(starts, time)] @ np.exp(
        -2j * np.pi * np.outer(time, tones_hz) / carrier.sample_rate
    )
    if grant.tones == 1:
        grid /= single_tone_rotation(grant, len(grid))[:, None]

    data = grid.reshape(grant.slots, -1, grant.tones)[:, numerology.data_symbols]
    subframes = data.reshape(-1, grant.identical_copies, 12, grant.tones).sum(axis=1)
    symbols = np.fft.ifft(subframes).reshape(grant.passes, -1).astype(np.complex64)
    soft = npusch.soft_bits(symbols, bits_per_symbol=grant.bits_per_symbol)
    bits, crc_ok = npusch.turbo.decode(npusch.combine(soft, grant, scene.cell_id)[None])
    return npusch.payload_of(bits[0]) if crc_ok[0] else None
