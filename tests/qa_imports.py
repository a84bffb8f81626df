# SPDX-License-Identifier: GPL-3.0-or-later
"""Imports point one way, and nothing heavy loads before it is used."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

from command_line import COMMAND
from gnuradio import gr_unittest, nbiot

SOURCE = Path(__file__).parents[1] / "python" / "nbiot"
# A part may import itself and the parts on the lines below its own.
LAYERS = [
    ["cli"],
    ["bench"],
    ["blocks", "study"],
    ["arrays", "recordings"],
    ["zp", "lte"],
    ["recovery"],
    ["npusch"],
    ["resampler", "scoring"],
    ["control_burst", "_reasons"],
    ["errors", "transport_block", "_installation", "_version", "_kernels", "_itpp", "nbiot_python"],
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}
KNOW_THE_SCHEDULER = {"cli", "bench", "blocks"}


def imports():
    """Each import in the source, as (file, the part that it belongs to, the name imported)."""
    for file in SOURCE.rglob("*.py"):
        inside = file.relative_to(SOURCE).with_suffix("").parts
        package = ".".join(("gnuradio", "nbiot", *inside[:-1]))
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, inside[0], alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((file, inside[0], f"{module}.{alias.name}") for alias in node.names)


def modules_after(*arguments):
    code = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {COMMAND[-1]}"
    process = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    return set(process.stdout.splitlines()[-1].split())


class qa_imports(gr_unittest.TestCase):
    def test_imports_point_one_way(self):
        inward = [
            (file, part, name.split(".")[2])
            for file, part, name in imports()
            if name.startswith("gnuradio.nbiot.") and part != "__init__"
        ]
        self.assertGreater(len(inward), 100)
        self.assertEqual(
            [
                (file.name, part, other)
                for file, part, other in inward
                if other != part and LEVELS[other] <= LEVELS[part]
            ],
            [],
        )

    def test_signal_processing_knows_no_scheduler(self):
        users = {
            part for _, part, name in imports() if name == "pmt" or name.startswith("gnuradio.gr")
        }
        self.assertIn("blocks", users)
        self.assertLessEqual(users, KNOW_THE_SCHEDULER)

    def test_help_loads_nothing_heavy(self):
        self.assertFalse(modules_after("--help") & {"numpy", "gnuradio.gr"})

    def test_a_headless_run_loads_neither_qt_nor_uhd(self):
        loaded = modules_after("demo", "--blocks", "1")
        self.assertIn("gnuradio.gr", loaded)
        self.assertFalse(
            loaded & {"PyQt5", "gnuradio.qtgui", "gnuradio.uhd", "matplotlib", "sklearn"}
        )

    def test_every_public_name_loads_and_is_documented(self):
        for name in nbiot.__all__:
            self.assertTrue(getattr(nbiot, name).__doc__, name)
