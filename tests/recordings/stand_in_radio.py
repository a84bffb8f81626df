# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes the place of gr-uhd's source, with the same methods and tags. No device is ever sought."""

import time
from unittest import mock

import numpy as np
import pmt
from gnuradio import gr, uhd

EPOCH = 1_700_000_000


class StandInRadio(gr.sync_block):
    """Sends `samples` except the (start, count) stretches in `overflows`.

    Samples of shape (channels, n) go to as many outputs, and `overflows` may then be a dict with
    each channel's own. With `paced` they come no faster than the clock, as a radio's do.
    """

    def __init__(self, samples, actual_rate, overflows=(), paced=False):
        super().__init__("stand_in_radio", None, [np.complex64] * len(np.atleast_2d(samples)))
        self.calls = []
        self._rows, self._rate, self._paced = np.atleast_2d(samples), actual_rate, paced
        self._overflows = [
            sorted(overflows.get(port, ()) if isinstance(overflows, dict) else overflows)
            for port in range(len(self._rows))
        ]
        self._frequency = 0.0
        self._positions = [0] * len(self._rows)
        self._started = None
        self._must_tag = set(range(len(self._rows)))

    def installed(self):
        """A context in which gr-uhd makes this source."""

        def make(*arguments):
            self.calls.append(("__init__", arguments))
            return self

        return mock.patch.object(uhd, "usrp_source", make)

    def set_samp_rate(self, rate):
        self.calls.append(("set_samp_rate", (rate,)))

    def get_samp_rate(self):
        self.calls.append(("get_samp_rate", ()))
        return self._rate

    def set_center_freq(self, request, channel):
        self.calls.append(("set_center_freq", (request, channel)))
        self._frequency = request.target_freq

    def get_center_freq(self, channel):
        self.calls.append(("get_center_freq", (channel,)))
        return self._frequency

    def set_gain(self, gain, channel):
        self.calls.append(("set_gain", (gain, channel)))

    def set_antenna(self, name, channel):
        self.calls.append(("set_antenna", (name, channel)))
        if name not in ("RX2", "TX/RX"):
            raise RuntimeError(f"ValueError: Invalid RX antenna option:\n {name}")

    def work(self, inputs, outputs):
        count = len(outputs[0])
        for port, overflows in enumerate(self._overflows):
            if overflows and self._positions[port] == overflows[0][0]:
                self._positions[port] += overflows.pop(0)[1]
                self._must_tag.add(port)
            end = overflows[0][0] if overflows else self._rows.shape[1]
            count = min(count, end - self._positions[port])
        if count <= 0:
            return -1
        if self._paced:
            self._started = self._started or time.monotonic()
            count = min(count, int(self._rate / 100))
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
        for key, value in {
            "rx_time": pmt.make_tuple(
                pmt.from_uint64(EPOCH + int(seconds)), pmt.from_double(fraction)
            ),
            "rx_rate": pmt.from_double(self._rate),
            "rx_freq": pmt.from_double(self._frequency),
        }.items():
            self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
