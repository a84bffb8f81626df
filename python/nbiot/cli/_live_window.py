# SPDX-License-Identifier: GPL-3.0-or-later
"""The window of ``demo --gui`` for the zp waveform: an example flowgraph, set to a scene."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from .. import _installation
from . import companion

_EXAMPLE = "letter_live"
# Fields of the scene that have no control, and the blocks' parameters of the same name.
_FIXED = ("seed", "delay", "cfo_hz", "cell_id", "rnti", "centre_bin")


def open_window(scene: Any, options: dict[str, str]) -> int:
    """Run the example until its window is closed, and return the exit status."""
    with tempfile.TemporaryDirectory() as folder:
        program = compile_example(scene, options, Path(folder))
        return int(subprocess.call([sys.executable, program]) != 0)


def compile_example(scene: Any, options: dict[str, str], folder: Path) -> Path:
    """Write the example's Python program, with the scene as its first settings."""
    example = _installation.examples() / f"{_EXAMPLE}.grc"
    flowgraph = yaml.safe_load(example.read_text(encoding="utf-8"))
    _set_scene(flowgraph, scene, options)
    copy = folder / example.name
    copy.write_text(yaml.safe_dump(flowgraph), encoding="utf-8")
    compiler = subprocess.run(
        [*companion.command("grcc"), "-o", folder, copy],
        env=_installation.companion_environment(),
        capture_output=True,
        text=True,
    )
    if compiler.returncode:
        raise RuntimeError(f"grcc cannot compile {example}: {compiler.stderr.strip()}")
    return copy.with_suffix(".py")


def _set_scene(flowgraph: dict[str, Any], scene: Any, options: dict[str, str]) -> None:
    lte_on = scene.sir_db < math.inf
    controls = {
        "snr": scene.snr_db,
        **({"sir": scene.sir_db} if lte_on else {}),
        "lte_on": lte_on,
        "reserve": scene.reserve_prb,
        "tones": scene.tones,
        **options,
    }
    for block in flowgraph["blocks"]:
        parameters = block["parameters"]
        if (value := controls.get(block["name"])) is not None:
            parameters["value"] = str(value)
            if "stop" in parameters:
                parameters["start"] = str(min(value, float(parameters["start"])))
                parameters["stop"] = str(max(value, float(parameters["stop"])))
        elif block["id"].startswith("nbiot_"):
            for name in parameters.keys() & _FIXED:
                if getattr(scene, name) is not None:
                    parameters[name] = str(getattr(scene, name))
