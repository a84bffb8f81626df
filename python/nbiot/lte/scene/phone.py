# SPDX-License-Identifier: GPL-3.0-or-later
"""One LTE phone: its transmitter's faults, and its channel to each antenna."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._kernels import scene as kernels
from .carrier import Carrier
from .channel import Fading
from .mac import Prach, Pucch, Pusch, Transmission
from .modulator import Modulator
from .traffic import Traffic

_FAULT_SPREAD_DB = 2.0
# A preamble has no timing advance: this is the round trip over 1.5 km.
_ROUND_TRIP_US = 10.0
# Taps are interpolated linearly over this much of a Doppler cycle, which errs by under −50 dB.
_CYCLES_BETWEEN_TAPS = 0.025
_INT8_VARIANCE = (256**2 - 1) / 12


class Phone:
    """Works only on the subframes in which it sends.

    Attributes:
        overhang: The most samples by which a subframe outlasts its end.
    """

    def __init__(
        self,
        carrier: Carrier,
        traffic: Traffic,
        modulator: Modulator,
        antennas: int,
        seed: np.random.SeedSequence,
    ) -> None:
        # A generator for each antenna, so that adding one leaves the others' samples alone.
        rng, *for_antennas = map(np.random.default_rng, seed.spawn(1 + antennas))
        self._carrier, self._modulator, self._rng = carrier, modulator, rng
        samples_per_us = carrier.sample_rate / 1e6

        def amplitude(mean_db: float, spread_db: float = _FAULT_SPREAD_DB) -> float:
            return 10 ** ((mean_db + rng.uniform(-spread_db, spread_db)) / 20)

        def phasor(generator: np.random.Generator = rng) -> complex:
            return complex(np.exp(2j * np.pi * generator.random()))

        self._level = amplitude(0, traffic.spread_db)
        self._compression = traffic.compression * amplitude(0)
        self._image = amplitude(traffic.image_db) * phasor()
        self._leakage = amplitude(traffic.leakage_db) * phasor()
        self._noise = amplitude(traffic.noise_db) * (carrier.sample_rate / 15e3) ** 0.5
        self._delay = rng.uniform(0, traffic.delay_us) * samples_per_us
        self._response = modulator.delay_response(self._delay % 1)
        self._round_trip = round(rng.uniform(0, _ROUND_TRIP_US) * samples_per_us)
        ramp = round(rng.uniform(0.5, 1) * traffic.ramp_us * samples_per_us)
        self._ramp = np.sin(np.pi / 2 * (np.arange(ramp, dtype=np.float32) + 0.5) / max(ramp, 1))
        self._turns_per_subframe = rng.uniform(-traffic.cfo_hz, traffic.cfo_hz) / 1000
        turns = self._turns_per_subframe * np.linspace(0, 1, carrier.subframe_samples, False)
        self._rotation = np.exp(2j * np.pi * turns).astype(np.complex64)

        updates = 1 + int(traffic.doppler_hz / 1000 / _CYCLES_BETWEEN_TAPS)
        self._tap_spacing = carrier.subframe_samples // updates
        self._paths = [
            phasor(each)
            if traffic.fading == "none"
            else Fading(carrier.sample_rate, traffic.fading, traffic.doppler_hz, each)
            for each in for_antennas
        ]
        self._memory = self._taps(self._paths[0], np.zeros(1, np.int64)).shape[1] - 1
        self.overhang = int(self._delay) + self._round_trip + self._memory

    def add_to(
        self, out: NDArray[np.complex64], first: int, sent: Sequence[tuple[int, Transmission]]
    ) -> None:
        """Add these subframes to ``out``, shape (antennas, samples), which starts at ``first``."""
        length, memory = self._carrier.subframe_samples, self._memory
        numbers = np.array([number for number, _ in sent])
        gains = self._level * np.exp(2j * np.pi * (self._turns_per_subframe * numbers % 1))
        within = np.arange(0, length + memory + self._tap_spacing, self._tap_spacing)
        instants = np.add.outer(numbers * length, within)
        taps = np.array([self._taps(path, instants.ravel()) for path in self._paths])
        taps = taps.reshape(len(out), *instants.shape, -1) * gains[:, None, None]
        padded = np.zeros(length + 2 * memory, np.complex64)
        for (number, each), tracks in zip(sent, taps.swapaxes(0, 1), strict=True):
            emitted = self._emitted(number % 10, each)
            np.multiply(emitted, self._rotation, out=padded[memory : memory + length])
            late = int(self._delay) + self._round_trip * isinstance(each.channel, Prach)
            start = (number - first) * length + late
            for antenna, track in zip(out, tracks.astype(np.complex64), strict=True):
                heard = kernels.fading_filter(track, self._tap_spacing, 0, padded)
                antenna[start : start + heard.size] += heard

    def _emitted(self, number: int, sent: Transmission) -> NDArray[np.complex64]:
        """One subframe through the IQ modulator, the amplifier and the power control."""
        signal, amplitude, last_amplitude, removed = self._modulator(number, sent, self._response)
        signal += self._image * signal.conj()
        signal += self._leakage
        gain = signal * signal.conj()
        parts = gain.view(np.float32)
        parts *= -self._compression
        gain += 1 + self._compression
        if removed is not None:
            # The amplifier's linear gain belongs to the channel, which a genie knows.
            removed *= np.vdot(signal, signal * gain) / np.vdot(signal, signal)
        signal *= gain
        if removed is not None:
            signal -= removed
        parts = signal.view(np.float32)
        if self._noise:
            # Uniform in time, which is far quicker to draw, and Gaussian in every bin.
            octets = self._rng.bit_generator.random_raw(signal.size // 4).view(np.int8)
            noise = octets.astype(np.float32)
            noise += 0.5
            noise *= self._noise / (2 * _INT8_VARIANCE) ** 0.5 / (amplitude or last_amplitude)
            parts += noise
        parts[: 2 * self._modulator.last_symbol] *= amplitude
        parts[2 * self._modulator.last_symbol :] *= last_amplitude
        # The power rises anew at each change of place. An SRS's ramp would precede its symbol.
        hops = isinstance(sent.channel, Pusch | Pucch) and len(set(sent.channel.first_prbs)) > 1
        for start in (0, signal.size // 2) if hops else (0,):
            signal[start : start + self._ramp.size] *= self._ramp
        return signal

    @staticmethod
    def _taps(path: Fading | complex, instants: NDArray[np.int64]) -> NDArray[np.complex128]:
        return (
            path.taps(instants) if isinstance(path, Fading) else np.full((instants.size, 1), path)
        )
