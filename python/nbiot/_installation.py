# SPDX-License-Identifier: GPL-3.0-or-later
"""Where this copy's block definitions and examples are, in a checkout or under any prefix."""

import os
from pathlib import Path


def block_definitions() -> Path:
    return _find("nbiot_ber_sink.block.yml", "grc", "share/gnuradio/grc/blocks")


def examples() -> Path:
    return _find("letter_chain.grc", "examples", "share/gnuradio/examples/nbiot")


def companion_environment() -> dict[str, str]:
    """The environment, changed so that GNU Radio Companion finds this copy's blocks."""
    paths = filter(None, [str(block_definitions()), os.environ.get("GRC_BLOCKS_PATH")])
    return {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(paths)}


def _find(marker: str, *folders: str) -> Path:
    for parent in Path(__file__).resolve().parents:
        for folder in folders:
            if (parent / folder / marker).exists():
                return parent / folder
    raise FileNotFoundError(f"{marker} is not installed; install gr-nbiot again")
