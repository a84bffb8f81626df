# SPDX-License-Identifier: GPL-3.0-or-later
"""Outside files with the faults of real recordings decode, or get advice with which they do."""

import re

import numpy as np
import outside_data
from gnuradio import gr_unittest
from receive_cases import receive
from recording_forms import save, scratch_folder

CLEAN = (
    "rate_as_text",
    "two_channels",
    "meta_inline.dat",
    "angel24.sdriq",
    "wave.mat",
    "analyser.iq.tar",
    "urh.complex16s",
)
WARNED = {"stale_size.wav": "the rest is read too", "wrong_rate.wav": "says 48000"}
FORMATS = {"wrong_type": "cf32", "signed8.wav": "ci8", "hackrf.iq": "ci8", "words_as_8.cs8": "ci16"}
OTHERS = ("odd_start.sc16", "blade.csv", "inverted.cf32")


class qa_field_files(gr_unittest.TestCase):
    def setUp(self):
        manifest = outside_data.read_json("field/manifest.json")
        self.flags = {(words := each["args"].split())[0]: words[1:] for each in manifest["files"]}
        self.payloads = manifest["payloads"]["four"]

    def receive(self, name, *more, path=None):
        path = path or outside_data.path(f"field/{name}")
        return receive(path, *self.flags[name], "--cell-id", 145, "--rnti", 61, *more)

    def test_every_file_is_tested(self):
        self.assertCountEqual(self.flags, [*CLEAN, *WARNED, *FORMATS, *OTHERS])

    def test_these_decode_as_they_are(self):
        for name in (*CLEAN, *WARNED):
            received = self.receive(name)
            self.assertEqual(received.payloads, self.payloads, name)
            self.assertEqual(received.err.count("\n"), name in WARNED, received.err)
            self.assertIn(WARNED.get(name, ""), received.err)

    def test_the_format_that_is_advised_decodes(self):
        for name, right in FORMATS.items():
            (advised,) = re.findall(r"try --format (\w+)", self.receive(name).err)
            self.assertEqual(advised.removesuffix("_le"), right)
            received = self.receive(name, "--format", advised)
            self.assertEqual(received.payloads, self.payloads, name)
            has_header = name in ("wrong_type", "signed8.wav")
            self.assertEqual("is used, though" in received.err, has_header, received.err)

    def test_i_and_q_out_of_step_decode_as_advised(self):
        name = "odd_start.sc16"
        (first,) = re.findall(r"out of step.* tail -c \+(\d)", self.receive(name).err)
        rest = outside_data.path(f"field/{name}").read_bytes()[int(first) - 1 :]
        path = save(scratch_folder(self) / name, rest)
        self.assertEqual(self.receive(name, path=path).payloads, self.payloads)

    def test_text_decodes_as_advised(self):
        received = self.receive("blade.csv")
        self.assertEqual((received.status, received.err.count("\n")), (2, 1))
        self.assertIn("is text", received.err)
        values = np.loadtxt(outside_data.path("field/blade.csv"), delimiter=",")
        np.save(path := scratch_folder(self) / "out.npy", values)
        self.assertEqual(self.receive("blade.csv", path=path).payloads, self.payloads)

    def test_swapped_i_and_q_decode_as_advised(self):
        received = self.receive("inverted.cf32")
        if received.payloads != self.payloads:
            self.assertIn("--swap-iq", received.summary["reason"])
            received = self.receive("inverted.cf32", "--swap-iq")
        self.assertEqual(received.payloads, self.payloads)


if __name__ == "__main__":
    gr_unittest.run(qa_field_files)
