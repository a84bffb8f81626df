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

    With `paced` they come no faster than the clock, as a radio's do.
    """

    def __init__(self, samples, actual_rate, overflows=(), paced=False):
        super().__init__("stand_in_radio", None, [np.complex64])
        self.calls = []
        self._samples, self._rate, self._paced = samples, actual_rate, paced
        self._overflows = sorted(overflows)
        self._frequency = 0.0
        self._position = 0
        self._started = None
        self._must_tag = True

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
        if self._overflows and self._position == self._overflows[0][0]:
            self._position += self._overflows.pop(0)[1]
            self._must_tag = True
        end = self._overflows[0][0] if self._overflows else len(self._samples)
        chunk = self._samples[self._position : end][: len(outputs[0])]
        if not len(chunk):
            return -1
        if self._paced:
            self._started = self._started or time.monotonic()
            chunk = chunk[: int(self._rate / 100)]
            due = self._started + (self._position + len(chunk)) / self._rate
            time.sleep(max(0, due - time.monotonic()))
        if self._must_tag:
            self._tag()
        outputs[0][: len(chunk)] = chunk
        self._position += len(chunk)
        return len(chunk)

    def _tag(self):
        self._must_tag = False
        seconds, fraction = divmod(0.999 + self._position / self._rate, 1)
        for key, value in {
            "rx_time": pmt.make_tuple(
                pmt.from_uint64(EPOCH + int(seconds)), pmt.from_double(fraction)
            ),
            "rx_rate": pmt.from_double(self._rate),
            "rx_freq": pmt.from_double(self._frequency),
        }.items():
            self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
