# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio Companion and grcc, run by this interpreter and shown this copy's blocks.

The system's own commands see neither a venv's packages nor its block definitions, so pip
installs these two in front of them.
"""

import os
import sys
from pathlib import Path

from gnuradio import gr

from .._installation import companion_environment


def command(name: str) -> list[str]:
    return [sys.executable, str(Path(gr.prefix()) / "bin" / name)]


def grcc() -> None:
    _become("grcc")


def gnuradio_companion() -> None:
    _become("gnuradio-companion")


def _become(name: str) -> None:
    os.execve(sys.executable, [*command(name), *sys.argv[1:]], companion_environment())
