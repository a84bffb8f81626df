# SPDX-License-Identifier: GPL-3.0-or-later
"""A cell's five DMRS settings, through the flags and a recording's metadata."""

import json
import tempfile
from pathlib import Path

from command_line import gr_nbiot, records, refusal
from gnuradio import gr_unittest

SCENE = ("--waveform=lte", "--lte-prbs=6", "--blocks=2", "--cell-id=145")
DMRS = ("--base-sequence=3,,21", "--cyclic-shift=2,3")


def payloads(lines):
    return [line["payload"] for line in lines[:-1] if line["crc_ok"]]


class qa_dmrs_flags(gr_unittest.TestCase):
    def setUp(self):
        self.name = Path(self.enterContext(tempfile.TemporaryDirectory())) / "scene"
        self.meta = self.name.with_suffix(".sigmf-meta")

    def test_each_tone_count_decodes_from_the_metadata_and_from_flags(self):
        for tones in (3, 6, 12):
            sent = payloads(records("generate", self.name, *SCENE, *DMRS, "--tones", tones))
            self.assertEqual(len(sent), 2)
            self.assertEqual(payloads(records("receive", self.meta)), sent)
        told = json.loads(self.meta.read_text())["global"]
        self.assertEqual(told["nbiot:base_sequence"], [3, None, 21])
        self.assertEqual(told["nbiot:cyclic_shift"], [2, 3])
        raw = self.name.with_suffix(".sigmf-data").rename(self.name.with_suffix(".cf32"))
        self.meta.unlink()
        flags = ("--rate=1.92M", "--lte-prbs=6", "--cell-id=145", "--rnti=1")
        self.assertEqual(payloads(records("receive", raw, *flags, *DMRS)), sent)
        self.assertEqual(payloads(records("receive", raw, *flags, "--base-sequence=3,7,20")), [])

    def test_only_flags_that_differ_from_the_metadata_draw_a_warning(self):
        sent = payloads(records("generate", self.name, *SCENE, DMRS[0], "--cyclic-shift=1"))
        agreeing = records("receive", self.meta, DMRS[0], "--cyclic-shift=1,1")
        self.assertEqual(payloads(agreeing), sent)
        self.assertEqual(agreeing[-1]["warnings"], [])
        self.assertIn("says 3,,21", gr_nbiot("receive", self.meta, "--base-sequence=3").stderr)

    def test_impossible_values_are_refused(self):
        self.assertIn("for 3 tones", refusal("generate", self.name, *SCENE, "--cyclic-shift=3,3"))
        self.assertIn("or 3", refusal("generate", self.name, *SCENE, "--base-sequence=1,2"))
