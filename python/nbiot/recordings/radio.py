# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a radio and reads back what it took, and finds the gaps in its time stamps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, require_between
from . import limits
from .radio_drivers import DRIVERS, Driver

_TUNING_TOLERANCE_HZ = 100
# A USRP's step; a coarser one, as an RTL-SDR's, is worth a word.
_GAIN_TOLERANCE_DB = 1.0


@dataclass
class Radio:
    """A source block, with the rate and frequency that it really took."""

    source: Any
    ports: Sequence[int]
    """The outputs that carry the channels."""
    sample_rate: float
    centre_hz: float
    notes: list[str] = field(default_factory=list)


def open_radio(
    address: str,
    sample_rate: float,
    centre_hz: float,
    *,
    driver: str = "uhd",
    gain_db: float | None = None,
    antenna: str | None = None,
    lo_offset_hz: float | None = None,
    channels: Sequence[int] = (0,),
) -> Radio:
    limits.check_rate(sample_rate, "--rate")
    require_between("--freq", centre_hz, 0, limits.HIGHEST_FREQUENCY)
    if gain_db is not None:
        require_between("--gain", gain_db, -200, 200)
    if lo_offset_hz is not None:
        require_between("--lo-offset", lo_offset_hz, -1e9, 1e9)
    notes: list[str] = []
    try:
        device = DRIVERS[driver](address, channels, lo_offset_hz)
        rate = device.set_rate(sample_rate)
        offset = _lo_offset(device, rate, lo_offset_hz, notes)
        tuned = [device.tune(port, centre_hz, offset) for port in device.ports]
        for port in device.ports:
            if antenna is not None:
                device.set_antenna(port, antenna)
            _set_gain(device, port, gain_db, notes)
    except (RuntimeError, ValueError, LookupError) as error:
        raise InputError(
            f"cannot set up the radio {driver}:{address}: {' '.join(str(error).split())}; "
            f"{DRIVERS[driver].PROBE} shows what is connected"
        ) from None
    limits.check_rate(rate, "the radio")
    if abs(rate - sample_rate) > 1:
        notes.append(
            f"the radio runs at {rate:.10g} samples a second, not {sample_rate:.10g}; "
            "decoding at its rate"
        )
    if abs(tuned[0] - centre_hz) > _TUNING_TOLERANCE_HZ:
        notes.append(f"the radio tuned to {tuned[0]:.0f} Hz, not {centre_hz:.0f}")
    return Radio(device.source, device.ports, rate, tuned[0], list(dict.fromkeys(notes)))


def _lo_offset(device: Driver, rate: float, asked: float | None, notes: list[str]) -> float:
    """By default as near the band's edge as cuts nothing off, to keep its leakage off the signal.

    The band, offset ± rate/2 from the oscillator, must lie within the radio's usable band.
    """
    most = max(0, (min(map(device.usable_band, device.ports)) - rate) / 2)
    if asked is None:
        return min(rate / 2, device.DEFAULT_LO_OFFSET, most)
    if abs(asked) > most + _TUNING_TOLERANCE_HZ:
        notes.append(
            f"--lo-offset {asked:.10g} cuts off {min(abs(asked) - most, rate):.0f} Hz of the band; "
            f"at this rate the radio allows at most {most:.0f}"
        )
    return asked


def _set_gain(device: Driver, port: int, asked: float | None, notes: list[str]) -> None:
    lowest, highest = device.gain_range(port)
    wanted = (lowest + highest) / 2 if asked is None else min(max(asked, lowest), highest)
    gain = device.set_gain(port, wanted)
    span = f"{lowest:g} to {highest:g}"
    if asked is None:
        notes.append(f"the gain is {gain:g} dB, in the middle of {span}; --gain sets another")
    elif abs(gain - asked) > _GAIN_TOLERANCE_DB:
        notes.append(f"the gain is {gain:g} dB, not {asked:g}; the radio has {span}")


class RadioClock:
    """Compares each time stamp with the samples counted since the one before."""

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._last: tuple[int, int, float] | None = None

    def missing(self, sample: int, seconds: int, fraction: float) -> int | None:
        """Samples lost just before this one: None for none, 0 if the clock went backwards."""
        last, self._last = self._last, (sample, seconds, fraction)
        if last is None:
            return None
        # Whole seconds stay apart: one float cannot hold a date to the precision of a sample.
        elapsed = (seconds - last[1]) + (fraction - last[2])
        jump = round(elapsed * self._sample_rate) - (sample - last[0])
        return None if jump == 0 else min(max(0, jump), limits.LARGEST_INDEX)
