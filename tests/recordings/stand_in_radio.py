# SPDX-License-Identifier: GPL-3.0-or-later
"""Take the place of gr-uhd's and gr-soapy's sources, with their methods, tags and habits.

No device is ever sought.
"""

import time
from functools import wraps
from unittest import mock

import numpy as np
import pmt
from gnuradio import gr, soapy, uhd

EPOCH = 1_700_000_000
RECEIVE_TIMEOUT_SECONDS = 0.1


def recorded(method):
    @wraps(method)
    def call(self, *arguments):
        self.calls.append((method.__name__, arguments))
        return method(self, *arguments)

    return call


class _StandIn(gr.sync_block):
    """Sends `samples`, a packet a call, except the (start, count) stretches in `overflows`.

    Samples of shape (channels, n) go to as many outputs, and `overflows` may then be a dict with
    each channel's own. With `paced` they come no faster than the clock, as a radio's do. With
    `goes_silent` the stream does not end after them: each call times out.
    """

    PACKET = 2040
    has_clock = True

    def __init__(self, samples, actual_rate, overflows=(), paced=False, goes_silent=False):
        super().__init__("stand_in_radio", None, [np.complex64] * len(np.atleast_2d(samples)))
        self.calls = []
        self.gain = self.lo_offset = 0.0
        self._rows, self._rate, self._paced = np.atleast_2d(samples), actual_rate, paced
        self._goes_silent = goes_silent
        self._overflows = [
            sorted(overflows.get(port, ()) if isinstance(overflows, dict) else overflows)
            for port in range(len(self._rows))
        ]
        self._frequency = 0.0
        self._positions = [0] * len(self._rows)
        self._started = None
        self._must_tag = set(range(len(self._rows)))

    def _made_by(self, module, name):
        def make(*arguments):
            self.calls.append(("__init__", arguments))
            return self

        return mock.patch.object(module, name, make)

    def _keep_band(self, width):
        """Removes what lies further than half this from the oscillator."""
        if abs(self.lo_offset) + self._rate / 2 > width / 2:
            from_oscillator = np.fft.fftfreq(self._rows.shape[1], 1 / self._rate) - self.lo_offset
            self._rows = np.fft.ifft(np.fft.fft(self._rows) * (abs(from_oscillator) <= width / 2))

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), self.PACKET)
        for port, overflows in enumerate(self._overflows):
            if overflows and self._positions[port] == overflows[0][0]:
                self._positions[port] += overflows.pop(0)[1]
                self._must_tag.add(port)
            end = overflows[0][0] if overflows else self._rows.shape[1]
            count = min(count, end - self._positions[port])
        if count <= 0 and self._goes_silent:
            time.sleep(RECEIVE_TIMEOUT_SECONDS)
            return 0
        if count <= 0:
            return -1
        if self._paced:
            self._started = self._started or time.monotonic()
            due = self._started + (self._positions[0] + count) / self._rate
            time.sleep(max(0, due - time.monotonic()))
        while self._must_tag:
            self._tag(self._must_tag.pop())
        for port, row in enumerate(self._rows):
            outputs[port][:count] = row[self._positions[port] :][:count]
            self._positions[port] += count
        return count

    def _tag(self, port):
        seconds, fraction = divmod(0.999 + self._positions[port] / self._rate, 1)
        stamp = pmt.make_tuple(pmt.from_uint64(EPOCH + int(seconds)), pmt.from_double(fraction))
        tags = {"rx_time": stamp} if self.has_clock else {}
        tags["rx_rate"], tags["rx_freq"] = map(pmt.from_double, (self._rate, self._frequency))
        for key, value in tags.items():
            self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)


class StandInRadio(_StandIn):
    """A B200 behind gr-uhd. It starts at 0 dB, and chooses its master clock by the rate."""

    bandwidth = 56e6

    def installed(self):
        """A context in which gr-uhd makes this source."""
        return self._made_by(uhd, "usrp_source")

    def _clock_rate(self):
        halvings = 0 if self._rate > 15.36e6 else int(np.log2(61.44e6 / self._rate))
        return self._rate * 2**halvings

    @recorded
    def set_samp_rate(self, rate):
        pass

    @recorded
    def get_samp_rate(self):
        return self._rate

    @recorded
    def get_clock_rate(self):
        return self._clock_rate()

    @recorded
    def get_bandwidth(self, channel=0):
        return self.bandwidth

    @recorded
    def set_center_freq(self, request, channel):
        if isinstance(request, float):
            request = uhd.tune_request(request, 0)
        self._frequency = request.target_freq
        self.lo_offset = request.rf_freq - request.target_freq
        self._keep_band(min(self._clock_rate(), self.bandwidth or np.inf))

    @recorded
    def get_center_freq(self, channel):
        return self._frequency

    @recorded
    def get_gain_range(self, channel):
        return uhd.meta_range_t(0, 76, 1)

    @recorded
    def set_gain(self, gain, channel):
        self.gain = float(round(min(max(gain, 0), 76)))

    @recorded
    def get_gain(self, channel):
        return self.gain

    @recorded
    def set_antenna(self, name, channel):
        if name not in ("RX2", "TX/RX"):
            raise RuntimeError(f"ValueError: Invalid RX antenna option:\n {name}")


class StandInSoapy(_StandIn):
    """A radio behind gr-soapy, left by its last user with a narrow filter and its AGC on."""

    has_clock = False
    mixers = ("RF", "CORR")
    filters = ((200e3, 8e6),)
    bandwidth, automatic_gain = 200e3, True

    def installed(self):
        """A context in which gr-soapy makes this source."""
        return self._made_by(soapy, "source")

    @recorded
    def set_sample_rate(self, channel, rate):
        if rate > 20e6:
            raise ValueError(f"source: Unsupported sample rate ({rate:f}).  Rate must be in ...")

    @recorded
    def get_sample_rate(self, channel):
        return self._rate

    @recorded
    def get_bandwidth_range(self, channel):
        return [soapy.range_t(*edges) for edges in self.filters]

    @recorded
    def set_bandwidth(self, channel, width):
        assert any(lowest <= width <= highest for lowest, highest in self.filters)
        self.bandwidth = width

    @recorded
    def get_bandwidth(self, channel):
        return self.bandwidth

    @recorded
    def list_frequencies(self, channel):
        return list(self.mixers)

    @recorded
    def set_frequency(self, channel, frequency):
        (tuning,) = dict(self.calls)["__init__"][5]
        self._frequency, self.lo_offset = frequency, float(tuning.removeprefix("OFFSET=") or 0)
        self._keep_band(self.bandwidth)

    @recorded
    def get_frequency(self, channel):
        return self._frequency

    @recorded
    def has_gain_mode(self, channel):
        return True

    @recorded
    def set_gain_mode(self, channel, automatic):
        self.automatic_gain = automatic

    @recorded
    def get_gain_range(self, channel):
        return soapy.range_t(-12, 61)

    @recorded
    def set_gain(self, channel, gain):
        # gr-soapy ignores a gain that is out of range.
        if -12 <= gain <= 61:
            self.gain = gain

    @recorded
    def get_gain(self, channel):
        return self.gain

    @recorded
    def set_antenna(self, channel, name):
        if name != "RX":
            raise ValueError(f"source: Antenna {name} at channel {channel} is not supported.")
