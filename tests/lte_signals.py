# SPDX-License-Identifier: GPL-3.0-or-later
"""Signals for the lte receiver's tests, and a short way to receive them."""

from dataclasses import asdict

import numpy as np

from gnuradio.nbiot import Cell, Grant, npusch
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.frontend import CarrierSettings, Frontend
from gnuradio.nbiot.lte.scene import Scene

RATE = 1.92e6
MS = 1920
CELL = Cell(77)


def noise(rng, count, power=1.0):
    return (rng.standard_normal(2 * count, np.float32) * np.float32(power / 2) ** 0.5).view(
        np.complex64
    )


def with_noise(rng, samples, snr_db, spacing_hz=15000, rate=RATE):
    """For tones of amplitude 1."""
    return samples + noise(rng, len(samples), rate / spacing_hz * 10 ** (-snr_db / 10))


def shifted(samples, hz, rate=RATE):
    return (samples * np.exp(2j * np.pi * hz / rate * np.arange(len(samples)))).astype(np.complex64)


def burst(rng, cell=CELL, **fields):
    """A random payload and its waveform."""
    grant = Grant(**fields)
    payload = rng.bytes(grant.tbs // 8)
    return payload, npusch.waveform(payload, grant, cell)


def laid_out(*placed, tail=6 * MS):
    """The sum of signals, each given with its first sample."""
    samples = np.zeros(max(start + len(part) for start, part in placed) + tail, np.complex64)
    for start, part in placed:
        samples[start : start + len(part)] += part
    return samples


def simulated(**fields):
    """A scene's samples, the blocks sent, and what a receiver is told of it."""
    scene = Scene(**{"lte_prbs": 6, "blocks": 2} | fields)
    chunks = list(scene.chunks())
    told = {"sample_rate": scene.sample_rate, **scene.settings()}
    del told["waveform"], told["format_version"]
    return np.concatenate([c for c, _ in chunks]), [b for _, sent in chunks for b in sent], told


def receive(samples, sample_rate=RATE, cell=CELL, **settings):
    """The records, and the summary."""
    receiver = Receiver(sample_rate, **asdict(cell) | {"rnti": 1} | settings)
    return receiver.feed(samples) + receiver.finish(), receiver.summary()


def front_end(samples, sample_rate=RATE, **settings):
    """The carriers' signals, and the summary."""
    stages = Frontend(CarrierSettings(sample_rate, **settings))
    return stages.feed(samples) + stages.flush(), stages.summary()


def noise_db(signals):
    return 10 * np.log10(np.median([each.noise[0, 0].real for each in signals]))


def payloads(blocks):
    """None for a burst that did not decode."""
    return [block.payload if block.crc_ok else None for block in blocks]


def decoded(samples, **settings):
    return payloads(receive(samples, **settings)[0])


def error_db(value, expected):
    return 10 * np.log10(np.sum(np.abs(value - expected) ** 2) / np.sum(np.abs(expected) ** 2))
