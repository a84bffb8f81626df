# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot doctor: check the installation and say how to mend it.

Each check imports what it needs itself, so that the doctor runs when little else does.
"""

import os
import platform
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from .. import _installation
from .._version import VERSION
from .output import Output

_REBUILD = "build and install gr-nbiot again, against the GNU Radio that is installed now"


@dataclass(frozen=True)
class _Check:
    """`find` describes what it found, or raises. Without an optional part the rest still works."""

    name: str
    find: Callable[[], str]
    remedy: str
    optional: bool = False


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if a part that is not optional is at fault."


def run(args: Namespace, output: Output) -> int:
    faults = 0
    for check in _checks():
        try:
            found, status, remedy = check.find(), "ok", None
        except Exception as error:
            found, status, remedy = (
                str(error),
                "absent" if check.optional else "FAULT",
                check.remedy,
            )
            faults += not check.optional
        output.record(
            {
                "type": "check",
                "name": check.name,
                "ok": remedy is None,
                "optional": check.optional,
                "found": found,
                "remedy": remedy,
            }
        )
        output.text(f"{status:7}{check.name:18}{found}")
        if remedy:
            output.text(f"{'':25}to mend: {remedy}")
    output.text(f"\n{faults} to mend." if faults else "\nAll is well.")
    output.record({"type": "summary", "ok": not faults, "faults": faults, "version": VERSION})
    return int(faults > 0)


def _checks() -> list[_Check]:
    def package(name: str, module: str, debian: str, optional: bool = False) -> _Check:
        return _Check(name, partial(_version, module), f"apt install {debian}", optional)

    return [
        _Check("Python", lambda: f"{platform.python_version()}, {sys.executable}", ""),
        _Check("gr-nbiot", lambda: f"{VERSION}, {Path(__file__).parents[1]}", ""),
        _Check(
            "GNU Radio",
            lambda: import_module("gnuradio.gr").version(),
            "apt install gnuradio; a venv needs /usr/bin/python3 -m venv --system-site-packages",
        ),
        package("NumPy", "numpy", "python3-numpy"),
        package("SciPy", "scipy", "python3-scipy"),
        package("scikit-learn", "sklearn", "python3-sklearn"),
        package("Matplotlib", "matplotlib", "python3-matplotlib"),
        package("Rich", "rich", "python3-rich"),
        package("Dask clusters", "distributed", "python3-distributed", optional=True),
        _Check("USRPs", partial(_place, "gnuradio.uhd"), "apt install gnuradio", optional=True),
        _Check("other radios", _soapy_drivers, "apt install soapysdr-module-all", optional=True),
        _Check(
            "Qt displays", partial(_place, "gnuradio.qtgui"), "apt install gnuradio", optional=True
        ),
        _Check("vector target", _vector_target, _REBUILD),
        _Check(
            "block path",
            _block_path,
            "add that folder to GRC_BLOCKS_PATH",
        ),
        _Check("zp loopback", partial(_loopback, "zp"), _REBUILD),
        _Check("lte loopback", partial(_loopback, "lte"), _REBUILD),
    ]


def _version(module: str) -> str:
    return getattr(import_module(module), "__version__", "installed")


def _place(module: str) -> str:
    """Finds a module without loading it."""
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"no module named {module}")
    return str(Path(spec.origin).parent)


def _soapy_drivers() -> str:
    """Looks for the files alone: loading a driver could search for its radios."""
    _place("gnuradio.soapy")
    roots = [os.environ.get("SOAPY_SDR_ROOT"), sys.prefix, "/usr", "/usr/local"]
    patterns = ("lib*/SoapySDR/modules*", "lib/*/SoapySDR/modules*")
    folders = [each for root in roots if root for one in patterns for each in Path(root).glob(one)]
    folders += map(Path, filter(None, os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(":")))
    files = (file.stem for folder in folders for file in folder.glob("*.so"))
    if not (names := {name.removeprefix("lib").removesuffix("Support") for name in files}):
        raise FileNotFoundError("no SoapySDR driver is installed")
    return f"SoapySDR drivers: {', '.join(sorted(names))}"


def _vector_target() -> str:
    best, *others = import_module(".._kernels", __package__).vector_targets()
    return f"{best} (also {', '.join(others)})" if others else best


def _block_path() -> str:
    from gnuradio import gr

    ours = _installation.block_definitions()
    if sys.prefix != sys.base_prefix and ours.is_relative_to(Path(sys.prefix).resolve()):
        return f"{ours}, for the grcc and gnuradio-companion of this venv"
    settings = [
        gr.prefs().get_string("grc", f"{kind}_blocks_path", "") for kind in ("local", "global")
    ]
    searched = os.pathsep.join([os.environ.get("GRC_BLOCKS_PATH", ""), *settings]).split(os.pathsep)
    if not any(ours.is_relative_to(Path(path).expanduser().resolve()) for path in searched if path):
        raise FileNotFoundError(f"GNU Radio Companion does not look in {ours}")
    return str(ours)


def _loopback(waveform: str) -> str:
    from ._link import run_link
    from ._scene_options import scene_class

    summary = run_link(scene_class(waveform)(blocks=2))
    outcome = f"{summary['blocks_ok']} of {summary['blocks_sent']} blocks through a flowgraph"
    if summary["blocks_lost"]:
        raise RuntimeError(f"only {outcome}")
    return outcome
