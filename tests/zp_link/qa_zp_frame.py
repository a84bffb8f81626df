# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds the frame to docs/zp-frame.md. If one of these fails, the format needs a new version."""

import hashlib
import math

import numpy as np
from gnuradio import gr_unittest
from zp_stream import payloads

from gnuradio.nbiot import npusch
from gnuradio.nbiot.zp.link import FORMAT_VERSION, FrameFormat, receive
from gnuradio.nbiot.zp.link.transmitters import LteTransmitter, NbiotTransmitter

TRAINING = [0, 1, 6, 35, 120]
PILOTS = [2, 3, 4, 5, 10, 17, 24, 31, *range(39, 117, 7)]
DATA = [symbol for symbol in range(121) if symbol not in TRAINING + PILOTS]
# Tones: resource units, MCS and payload bytes.
GRANTS = {1: (1, 3, 5), 3: (2, 5, 18), 6: (4, 5, 41), 12: (8, 5, 85)}


def qpsk(bits):
    levels = (1 - 2.0 * np.ravel(bits)) / math.sqrt(2)
    return levels[::2] + 1j * levels[1::2]


def documented_nbiot(payload, tones, centre, size, cell_id, rnti):
    units, mcs, _ = GRANTS[tones]
    grant = npusch.Grant(rnti=rnti, tones=tones, mcs=mcs, resource_units=units)
    grid = np.zeros((121, tones), complex)
    grid[PILOTS] = qpsk(npusch.gold(512 * tones + cell_id, 40 * tones)).reshape(20, tones)
    grid[DATA] = qpsk(npusch.encode(payload, grant, cell_id)).reshape(96, tones)
    bins = centre - tones // 2 + np.arange(tones)
    return (grid @ np.exp(2j * np.pi * np.outer(bins, range(size)) / size)).ravel() / size**0.5


def documented_lte(bits, subcarriers, padding, reserved_at):
    size, n = subcarriers + padding, np.arange(subcarriers)
    values = qpsk(bits).reshape(116, subcarriers)
    frame = np.zeros((121, size), complex)
    frame[TRAINING, :subcarriers] = np.exp(1j * np.pi * n * (n + subcarriers % 2) / subcarriers)
    if reserved_at is not None:
        below = math.floor((reserved_at - 0.5) * subcarriers / size)
        values[:, np.arange(below - 5, below + 7) % subcarriers] = 0
        frame[1] *= -1
    frame[sorted(PILOTS + DATA), :subcarriers] = np.fft.ifft(values) * subcarriers**0.5
    return frame.ravel()


class qa_zp_frame(gr_unittest.TestCase):
    def test_nbiot_is_sent_as_documented(self):
        layout = FrameFormat(cell_id=77, rnti=4321)
        for tones, (*_, length) in GRANTS.items():
            payload = bytes(range(length))
            sent, _ = NbiotTransmitter(layout, 200, 0).send(0, tones, payload)
            expected = documented_nbiot(payload, tones, 200, 744, 77, 4321)
            np.testing.assert_allclose(sent, expected, atol=1e-6)

    def test_lte_is_sent_as_documented(self):
        for sizes, centre, reserved in (((600, 144), 9, False), ((301, 50), 6, True)):
            lte = LteTransmitter(FrameFormat(*sizes), centre, 0, reserved)
            expected = documented_lte(lte.bits(0), *sizes, centre if reserved else None)
            np.testing.assert_allclose(lte.send(0), expected, atol=1e-5)

    def test_the_documented_transmitter_is_received(self):
        rng = np.random.default_rng(1)
        lte = documented_lte(rng.integers(2, size=(116, 1200)), 600, 144, 500)
        nbiot = documented_nbiot(b"eighteen bytes, ok", 3, 500, 744, 5, 9)
        air = np.convolve(10 * lte, [1, 0.5j, -0.3]) + np.pad(nbiot, (0, 2))
        air += 0.05 * rng.standard_normal(2 * len(air)).view(complex)
        self.assertEqual(payloads(receive(air, cell_id=5, rnti=9)), [b"eighteen bytes, ok"])

    def test_version_1_keeps_its_check_values(self):
        self.assertEqual(FORMAT_VERSION, 1)
        for tones, expected in {
            1: "3af733b339e78671",
            3: "7e06cc088056a84b",
            6: "4ae843f700ed50e9",
            12: "b6dda37ff886c247",
        }.items():
            payload = bytes(range(GRANTS[tones][2]))
            sent, _ = NbiotTransmitter(FrameFormat(), 100, 0).send(0, tones, payload)
            bins = np.fft.fft(sent.reshape(121, 744))[sorted(PILOTS + DATA), 100 - tones // 2 :]
            signs = np.stack([bins[:, :tones].real < 0, bins[:, :tones].imag < 0], axis=-1)
            self.assertEqual(hashlib.sha256(np.packbits(signs)).hexdigest()[:16], expected)
