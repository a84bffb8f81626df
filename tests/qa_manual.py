# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's Python examples run, and its links lead somewhere."""

import contextlib
import re
import sys
import tempfile
import textwrap
import types
from pathlib import Path
from unittest import mock

from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot import recovery

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def examples(page):
    found = re.findall(r"^ *```python\n(.*?)^ *```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [compile(textwrap.dedent(code), page.name, "exec") for code in found]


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

    def test_every_public_name_is_in_the_manual(self):
        listed = PAGES[ROOT / "docs" / "python.md"] + PAGES[ROOT / "docs" / "blocks.md"]
        self.assertEqual([name for name in nbiot.__all__ if f"`{name}`" not in listed], [])
