# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a USRP through gr-uhd, and finds the gaps in its time stamps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from ..errors import InputError, require_between
from . import limits

# Just outside the widest LTE carrier, and within what a USRP can shift digitally.
_WIDEST_LO_OFFSET = 10e6
_TUNING_TOLERANCE_HZ = 100


@dataclass
class Radio:
    """A gr-uhd source, with the rate and frequency that it really took."""

    source: Any
    sample_rate: float
    centre_hz: float
    notes: list[str] = field(default_factory=list)


def open_radio(
    address: str,
    sample_rate: float,
    centre_hz: float,
    *,
    gain_db: float | None = None,
    antenna: str | None = None,
    lo_offset_hz: float | None = None,
    channels: Sequence[int] = (0,),
) -> Radio:
    """By default the oscillator sits at the band's edge, which keeps its leakage off the signal."""
    limits.check_rate(sample_rate, "--rate")
    require_between("--freq", centre_hz, 0, limits.HIGHEST_FREQUENCY)
    if gain_db is not None:
        require_between("--gain", gain_db, -200, 200)
    if lo_offset_hz is None:
        lo_offset_hz = min(sample_rate / 2, _WIDEST_LO_OFFSET)
    uhd = import_module("gnuradio.uhd")
    try:
        stream = uhd.stream_args(cpu_format="fc32", channels=list(channels))
        source = uhd.usrp_source(address, stream)
        source.set_samp_rate(sample_rate)
        # gr-uhd numbers a channel by its place in the stream.
        for port in range(len(channels)):
            source.set_center_freq(uhd.tune_request(centre_hz, lo_offset_hz), port)
            if gain_db is not None:
                source.set_gain(gain_db, port)
            if antenna is not None:
                source.set_antenna(antenna, port)
        radio = Radio(source, source.get_samp_rate(), source.get_center_freq(0))
    except (RuntimeError, ValueError, LookupError) as error:
        raise InputError(
            f"cannot set up the radio uhd:{address}: {' '.join(str(error).split())}; "
            "uhd_usrp_probe shows what is connected"
        ) from None
    limits.check_rate(radio.sample_rate, "the radio")
    if abs(radio.sample_rate - sample_rate) > 1:
        radio.notes.append(
            f"the radio runs at {radio.sample_rate:.10g} samples a second, not "
            f"{sample_rate:.10g}; decoding at its rate"
        )
    if abs(radio.centre_hz - centre_hz) > _TUNING_TOLERANCE_HZ:
        radio.notes.append(f"the radio tuned to {radio.centre_hz:.0f} Hz, not {centre_hz:.0f}")
    return radio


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
