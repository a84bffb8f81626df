# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's examples run and print what it shows, and its names and links lead somewhere."""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import types
from pathlib import Path
from unittest import mock

from command_line import COMMAND
from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot import recovery
from gnuradio.nbiot.cli.main import COMMANDS, build_parsers

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def examples(page):
    found = re.findall(r"^ *```python\n(.*?)^ *```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [compile(textwrap.dedent(code), page.name, "exec") for code in found]


def transcripts():
    """For each console block, its commands, each with the lines that it is shown to print."""
    for block in re.findall(r"^```console\n(.*?)^```", "".join(PAGES.values()), re.S | re.M):
        steps = [step.splitlines() for step in re.split(r"(?m)^\$ ", block)[1:]]
        yield [(command, [line for line in shown if line != "..."]) for command, *shown in steps]


def without_estimates(line):
    """Times, levels and frequency errors vary a little with the machine. Counts do not."""
    return re.sub(r"-?\d+\.\d+( +-?\d+(?=  ))?|(?<=--offset=)-?\d+", "#", line).split()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


class qa_manual(gr_unittest.TestCase):
    def test_the_examples_run(self):
        every = [example for page in PAGES for example in examples(page)]
        self.assertGreater(len(every), 5)
        for example in every:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                exec(example, {"__name__": __name__})

    def test_commands_print_what_is_shown(self):
        self.assertGreater(len(every := list(transcripts())), 1)
        for steps in every:
            folder = self.enterContext(tempfile.TemporaryDirectory())
            for command, shown in steps:
                program, *arguments = shlex.split(command)
                words = [*(COMMAND if program == "gr_nbiot" else [program]), *arguments]
                printed = subprocess.check_output(words, cwd=folder, text=True, timeout=200)
                lines = [without_estimates(line) for line in printed.splitlines()]
                for line in shown:
                    self.assertIn(without_estimates(line), lines, command)

    def test_the_flags_that_it_names_exist(self):
        helps = "".join(parser.format_help() for parser in build_parsers(COMMANDS).values())
        text = re.sub(r"(?m)^ .*(cmake|venv) .*", "", "".join(PAGES.values()))
        named, known = (set(re.findall(r"--[a-z][a-z-]*", each)) for each in (text, helps))
        self.assertGreater(len(named), 50)
        self.assertEqual(named - known, set())

    def test_the_method_that_it_shows_how_to_add_works(self):
        module = types.ModuleType(f"{recovery.__name__}.strongest")
        self.enterContext(mock.patch.dict(recovery.METHODS, strongest="strongest:Strongest"))
        sys.modules[module.__name__] = module
        self.addCleanup(sys.modules.pop, module.__name__)
        exec(examples(ROOT / "docs" / "architecture.md")[0], vars(module))
        samples, (sent,) = nbiot.simulate(nbiot.ZpScene(tones=3, sir_db=10, blocks=1))
        (block,) = nbiot.receive_zp(samples, method="strongest", tones=3)
        self.assertEqual(block.payload, sent.payload)

    def test_links_lead_somewhere_and_the_readme_lists_every_page(self):
        for page, text in PAGES.items():
            for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
                target = (page.parent / name).resolve() if name else page
                self.assertTrue(target.exists(), f"{page.name}: {name}")
                if anchor:
                    self.assertIn(anchor, anchors(target), page.name)
        for page in ROOT.glob("docs/*.md"):
            self.assertIn(f"(docs/{page.name})", PAGES[ROOT / "README.md"])

    def test_every_figure_is_shown(self):
        shown = set(re.findall(r"figures/([\w.-]+)\)", "".join(PAGES.values())))
        self.assertEqual({figure.name for figure in ROOT.glob("docs/figures/*")}, shown)

    def test_the_citation_and_the_upgrade_notes_name_this_release(self):
        self.assertIn(f"version: {nbiot.__version__}\n", (ROOT / "CITATION.cff").read_text("utf-8"))
        self.assertIn(nbiot.__version__, PAGES[ROOT / "docs" / "install.md"])

    def test_every_public_name_is_in_the_manual(self):
        listed = PAGES[ROOT / "docs" / "blocks.md"]
        self.assertEqual([name for name in nbiot.__all__ if f"`{name}`" not in listed], [])
