# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-uhd's and gr-soapy's sources behind one interface. Each is imported only when it is used."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any, Protocol


class Driver(Protocol):
    """A port is one of the source's outputs. Rates and frequencies are in hertz, gains in dB."""

    PROBE: str
    """The command that lists the radios."""
    DEFAULT_LO_OFFSET: float
    source: Any
    ports: Sequence[int]
    """Those of the channels that were asked for."""

    def __init__(self, address: str, channels: Sequence[int], lo_offset: float | None) -> None: ...

    def set_rate(self, rate: float) -> float:
        """Returns what the radio took, as do `tune` and `set_gain`."""

    def usable_band(self, port: int) -> float:
        """The width around the oscillator that reaches the digital mixer."""

    def tune(self, port: int, centre: float, lo_offset: float) -> float: ...
    def gain_range(self, port: int) -> tuple[float, float]: ...
    def set_gain(self, port: int, gain: float) -> float: ...
    def set_antenna(self, port: int, name: str) -> None: ...


class Uhd:
    PROBE = "uhd_usrp_probe"
    # Just outside the widest LTE carrier.
    DEFAULT_LO_OFFSET = 10e6

    def __init__(self, address: str, channels: Sequence[int], lo_offset: float | None) -> None:
        self._uhd = import_module("gnuradio.uhd")
        stream = self._uhd.stream_args(cpu_format="fc32", channels=list(channels))
        self.source = self._uhd.usrp_source(address, stream)
        self.ports: Sequence[int] = range(len(channels))

    def set_rate(self, rate: float) -> float:
        self.source.set_samp_rate(rate)
        return float(self.source.get_samp_rate())

    def usable_band(self, port: int) -> float:
        # A B200 chooses its clock by the rate. A front end with no filter gives 0.
        return float(min(self.source.get_clock_rate(), self.source.get_bandwidth(port) or math.inf))

    def tune(self, port: int, centre: float, lo_offset: float) -> float:
        self.source.set_center_freq(self._uhd.tune_request(centre, lo_offset), port)
        return float(self.source.get_center_freq(port))

    def gain_range(self, port: int) -> tuple[float, float]:
        gains = self.source.get_gain_range(port)
        return gains.start(), gains.stop()

    def set_gain(self, port: int, gain: float) -> float:
        self.source.set_gain(gain, port)
        return float(self.source.get_gain(port))

    def set_antenna(self, port: int, name: str) -> None:
        self.source.set_antenna(name, port)


class Soapy:
    PROBE = "SoapySDRUtil --find"
    # Few of these radios have a digital mixer. An RTL-SDR would take the offset as a ppm figure.
    DEFAULT_LO_OFFSET = 0.0

    def __init__(self, address: str, channels: Sequence[int], lo_offset: float | None) -> None:
        soapy = import_module("gnuradio.soapy")
        first = address.split(",")[0]
        device = f"driver={address}" if first and "=" not in first else address
        self._lo_offset = lo_offset or 0.0
        tuning = [f"OFFSET={lo_offset:f}" if lo_offset else ""]
        # gr-soapy always streams a radio's first channels.
        self._streamed = range(max(channels) + 1)
        self.source = soapy.source(device, "fc32", len(self._streamed), "", "", tuning, [""])
        self.ports = channels
        if lo_offset and "BB" not in self.source.list_frequencies(0):
            raise ValueError("it has no digital mixer, so leave out --lo-offset")

    def set_rate(self, rate: float) -> float:
        for port in self._streamed:
            self.source.set_sample_rate(port, rate)
            self._set_filter(port, rate + 2 * abs(self._lo_offset))
        return float(self.source.get_sample_rate(self.ports[0]))

    def _set_filter(self, port: int, needed: float) -> None:
        """The narrowest that passes the band: a Pluto keeps what the last program set."""
        ranges = self.source.get_bandwidth_range(port)
        if widths := [min(max(needed, each.minimum()), each.maximum()) for each in ranges]:
            wide_enough = [width for width in widths if width >= needed]
            self.source.set_bandwidth(port, min(wide_enough, default=max(widths)))

    def usable_band(self, port: int) -> float:
        return float(self.source.get_bandwidth(port) or math.inf)

    def tune(self, port: int, centre: float, lo_offset: float) -> float:
        self.source.set_frequency(port, centre)
        return float(self.source.get_frequency(port))

    def gain_range(self, port: int) -> tuple[float, float]:
        gains = self.source.get_gain_range(port)
        return gains.minimum(), gains.maximum()

    def set_gain(self, port: int, gain: float) -> float:
        # An AGC would change the gain within a burst.
        if self.source.has_gain_mode(port):
            self.source.set_gain_mode(port, False)
        self.source.set_gain(port, gain)
        return float(self.source.get_gain(port))

    def set_antenna(self, port: int, name: str) -> None:
        self.source.set_antenna(port, name)


DRIVERS: dict[str, type[Driver]] = {"uhd": Uhd, "soapy": Soapy}
