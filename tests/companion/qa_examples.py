# SPDX-License-Identifier: GPL-3.0-or-later
"""Each example compiles with grcc, and all but the USRP's decode what they should."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import outside_data
from command_line import records
from gnuradio import gr_unittest

from gnuradio.nbiot import _installation
from gnuradio.nbiot.cli import companion
from gnuradio.nbiot.cli._live_window import compile_example
from gnuradio.nbiot.zp.link import Scene

DRIVER = Path(__file__).with_name("drive_window.py")


def output_of(*command, **options):
    process = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout.splitlines()


def printed_blocks(lines):
    return [json.loads(line) for line in lines if line.startswith("{")]


class Flowgraphs:
    """What holds of the examples as they are, and as they were released."""

    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.examples = sorted(cls.source().glob("*.grc"))
        # Qt keeps the window's place under the home folder.
        cls.environment = _installation.companion_environment() | {
            "XDG_CONFIG_HOME": str(cls.folder),
            "QT_QPA_PLATFORM": "offscreen",
        }
        output_of(*companion.command("grcc"), "-o", cls.folder, *cls.examples, env=cls.environment)

    def run_program(self, *arguments):
        return output_of(sys.executable, *arguments, cwd=self.folder, env=self.environment)

    def test_all_compile(self):
        self.assertEqual(len(self.examples), self.count)
        for example in self.examples:
            compile((self.folder / f"{example.stem}.py").read_text(), example.name, "exec")

    def test_the_letters_chain(self):
        self.assertIn("blocks delivered: 20 of 20", self.run_program("letter_chain.py"))

    def test_npusch_under_lte(self):
        lines = self.run_program("npusch_under_lte.py")
        self.assertIn("blocks delivered: 10 of 10", lines)
        found = [(block["prb"], block["tones"]) for block in printed_blocks(lines)]
        self.assertEqual(found, [(8, 6)] * 10)

    def test_a_recording_to_a_pcap(self):
        *sent, _ = records("generate", "uplink", "--waveform=lte", "--blocks=3", cwd=self.folder)
        blocks = printed_blocks(self.run_program("recording_to_pcap.py"))
        self.assertEqual([block["payload"] for block in blocks], [one["payload"] for one in sent])
        capture = (self.folder / "nbiot.pcap").read_bytes()
        for block in sent:
            self.assertIn(bytes.fromhex(block["payload"]), capture)


class qa_released_examples(Flowgraphs, gr_unittest.TestCase):
    count = 5

    @staticmethod
    def source():
        return outside_data.path("released/grc")

    def test_the_live_window_decodes_and_draws(self):
        (seen,) = printed_blocks(self.run_program(DRIVER, "letter_live.py", "[{}]"))
        self.assertEqual(seen["blocks_ok"], 10)
        self.assertGreater(seen["drawn"], 0)


class qa_examples(Flowgraphs, gr_unittest.TestCase):
    source = staticmethod(_installation.examples)
    count = 7

    def test_two_antennas(self):
        # Its phones include 64QAM and single PRBs, which cannot always be subtracted.
        printed = "\n".join(self.run_program("two_antennas.py"))
        self.assertRegex(printed, r"blocks delivered: ([6-9]|10) of 10")

    def test_the_lte_window_decodes_with_lte_on_the_prb_and_beside_it(self):
        driver = DRIVER.with_name("drive_lte_example.py")
        on_top, beside = printed_blocks(self.run_program(driver, "lte_live.py"))
        self.assertRegex(on_top["content"], "^176 bits: ")
        self.assertGreater(on_top["lte_subframes_on_prb"], 0)
        self.assertGreater(beside["blocks_ok"], on_top["blocks_ok"])

    def test_the_live_window_starts_at_the_scene_and_follows_its_controls(self):
        folder = self.folder / "live"
        folder.mkdir()
        scene = Scene(tones=3, snr_db=45, sir_db=float("inf"), cfo_hz=300, cell_id=7)
        program = compile_example(scene, {"equalizer": "mmse"}, folder)
        controls = [
            {},
            {"snr": -15},
            {"snr": 23, "lte_on": True, "sir": 20, "tones": 6, "method": "kmeans-samp"},
            {"sir": -25, "method": "energy", "equalizer": "none"},
            {"method": "ml", "equalizer": "joint", "tones": 12, "reserve": True},
        ]
        seen = printed_blocks(self.run_program(DRIVER, program, json.dumps(controls)))
        self.assertEqual([step["blocks_ok"] for step in seen], [10, 0, 10, 0, 10])
        self.assertEqual([step["tones"] for step in seen[::2]], [3, 6, 12])
        # A legend's key has 64 pixels.
        self.assertGreater(seen[2]["drawn"], 150)
        self.assertRegex(seen[-1]["label"], r"\d of the last 10")
        self.assertAlmostEqual(seen[0]["cfo_hz"], 300, delta=20)
        self.assertAlmostEqual(seen[0]["snr_db"], 45, delta=6)
