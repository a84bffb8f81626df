# SPDX-License-Identifier: GPL-3.0-or-later
"""What all commands share, and the doctor, the benchmark and the man page."""

import os
import re
import subprocess
import sys
import tempfile
from argparse import ArgumentTypeError
from pathlib import Path

from command_line import COMMAND, gr_nbiot, records, refusal
from gnuradio import gr_unittest

from gnuradio.nbiot import _installation
from gnuradio.nbiot.cli.main import COMMANDS, build_parsers
from gnuradio.nbiot.cli.values import hertz

DOCS = Path(__file__).parents[2] / "docs"


def flags():
    helps = (parser.format_help() for parser in build_parsers(COMMANDS).values())
    return set(re.findall(r"^  (--[a-z-]+)", "".join(helps), re.MULTILINE))


class qa_commands(gr_unittest.TestCase):
    def broken(self, module):
        """An environment in which importing this module fails."""
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / f"{module}.py").write_text("raise ImportError('libblas.so.3 is missing')")
        path = os.pathsep.join([str(folder), *sys.path])
        return _installation.companion_environment() | {"PYTHONPATH": path}

    def test_rates_as_people_type_them(self):
        for text in ("1920000", "1.92e6", "1.92M", "1.92 MHz", "1920k", "1.92Msps"):
            self.assertEqual(hertz(text), 1920000)
        for text in ("", "M", "nan", "inf", "1,92M", "fast"):
            self.assertRaises(ArgumentTypeError, hertz, text)

    def test_mistakes_get_one_line(self):
        self.assertIn("decode", refusal("decode"))
        self.assertIn("--blo", refusal("demo", "--blo", 1))
        self.assertIn("turbo", refusal("bench", "turbot"))

    def test_a_closed_pipe_ends_quietly(self):
        reader, writer = os.pipe()
        os.close(reader)
        command = [*COMMAND, "demo", "--json", "--blocks", "2"]
        process = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=100)
        os.close(writer)
        self.assertEqual((process.returncode, process.stderr), (0, b""))

    def test_ctrl_c_just_as_the_graph_starts(self):
        interrupt = (
            "import signal, threading; start = threading.Thread.start\n"
            "def late(self): threading.Thread.start = start; start(self); signal.raise_signal(2)\n"
            "threading.Thread.start = late\n"
        )
        command = [*COMMAND[:-1], interrupt + COMMAND[-1], "demo"]
        process = subprocess.run(command, capture_output=True, timeout=100)
        self.assertEqual((process.returncode, process.stderr), (130, b""))

    def test_a_locale_that_lacks_a_letter_ends_nothing(self):
        process = gr_nbiot("generate", "--help", env=os.environ | {"PYTHONIOENCODING": "ascii"})
        self.assertEqual((process.returncode, process.stderr), (0, ""))
        self.assertIn("\\xb5s", process.stdout)

    def test_a_failed_import_names_its_cause(self):
        process = gr_nbiot("demo", env=self.broken("numpy"))
        self.assertEqual(process.returncode, 1)
        self.assertRegex(process.stderr, r"\Agr_nbiot: libblas.so.3 is missing.*doctor.*\n\Z")

    def test_the_doctor_passes_a_sound_installation(self):
        *checks, summary = records("doctor", env=_installation.companion_environment())
        self.assertTrue(summary["ok"])
        found = {check["name"]: check["found"] for check in checks}
        self.assertIn("2 of 2", found["zp loopback"])
        self.assertIn("2 of 2", found["lte loopback"])

    def test_the_doctor_names_a_fault_and_its_remedy(self):
        process = gr_nbiot("doctor", env=self.broken("scipy"))
        self.assertEqual(process.returncode, 1)
        self.assertRegex(process.stdout, r"FAULT +SciPy +libblas.*\n +to mend: .*python3-scipy")

    def test_a_benchmark_gives_ratios_and_names_the_processor(self):
        measurement, one_block, *_, summary = records("bench", "turbo", "--repeats", 1)
        self.assertEqual(measurement["ratios"], [measurement["median"]])
        self.assertIn("one block", one_block["what"])
        self.assertTrue(summary["cpu"])

    def test_the_man_page_and_the_manual_have_every_flag(self):
        man_page = subprocess.check_output([sys.executable, "-m", "gnuradio.nbiot.cli.manual"])
        self.assertGreater(len(flags()), 50)
        pages = ("command-line.md", "letter.md", "studies.md", "speed.md")
        manual = "".join((DOCS / page).read_text("utf-8") for page in pages)
        for text in (man_page.decode().replace("\\-", "-"), manual):
            self.assertEqual(flags() - set(re.findall(r"--[a-z-]+", text)), set())
