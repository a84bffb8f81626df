# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated ``zp`` streams for the tests of the link and of its blocks."""

import numpy as np

from gnuradio.nbiot.zp.link import Scene

FRAME = 121 * 744


def stream(**settings):
    """A scene's samples, and the blocks sent in it."""
    chunks = list(Scene(**settings).chunks())
    sent = [block for _, blocks in chunks for block in blocks]
    return np.concatenate([samples for samples, _ in chunks]), sent


def payloads(blocks):
    return [block.payload for block in blocks if block.crc_ok]


def shifted(samples, hertz):
    cycles = hertz / 9e6 * np.arange(len(samples))
    return (samples * np.exp(2j * np.pi * cycles)).astype(np.complex64)
