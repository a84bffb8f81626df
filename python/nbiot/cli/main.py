# SPDX-License-Identifier: GPL-3.0-or-later
"""Parses the command line, runs a command, and turns its end into an exit status."""

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Any, NoReturn

from .._version import VERSION
from ..errors import InputError
from .output import Output, complain

COMMANDS = {
    "demo": "stream a simulated scene through the receiver",
    "generate": "write a simulated scene as a SigMF recording",
    "receive": "decode a recording, standard input or a radio",
    "separate": "split bare zero-padded symbols into LTE and NB-IoT",
    "sweep": "run a study and draw its curves",
    "bench": "time the kernels and receivers",
    "doctor": "check the installation",
}
DESCRIPTION = "Recover in-band NB-IoT uplink from under LTE."
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXIT_STATUSES = {
    0: "Ran to the end, also when nothing was found.",
    FAILED: "Any other error.",
    BAD_INPUT: "Bad arguments or input.",
    INTERRUPTED: "Interrupted by Ctrl-C or SIGTERM.",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)
        # argparse takes -25.8k, -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parsers(loaded: Collection[str]) -> dict[str, argparse.ArgumentParser]:
    """The main parser under "", and each command's. Only the loaded ones get their flags."""
    parser = _Parser(prog="gr_nbiot", description=DESCRIPTION)
    parser.add_argument("--version", action="version", version=f"gr-nbiot {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers: dict[str, argparse.ArgumentParser] = {"": parser}
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name in loaded:
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.add_argument(
                "--json", action="store_true", help="print JSON Lines, the last a summary"
            )
            command.set_defaults(run=module.run)
        parsers[name] = command
    return parsers


def main(arguments: Sequence[str] | None = None) -> int:
    """Run gr_nbiot and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["demo"]
    # The scheduler's threads and a sweep's workers already fill the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # GNU Radio logs to standard output unless told otherwise, which would break the JSON.
    os.environ["GR_CONF_LOG_LOG_FILE"] = "stderr"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The locale may lack a letter of a file's name or of a unit.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = build_parsers(arguments[:1])[""].parse_args(arguments)
        return args.run(args, Output(args.json)) or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _discard_standard_output()
        return 0
    except Exception as error:
        if os.environ.get("NBIOT_TRACEBACK"):
            raise
        complain(_describe(error))
        _discard_standard_output()
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _describe(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ImportError):
        return f"{error}; gr_nbiot doctor says how to mend this"
    return f"{type(error).__name__}: {error} (set NBIOT_TRACEBACK=1 to see where)"


def _discard_standard_output() -> None:
    """Python flushes it once more on exit, and would print a traceback if it is closed or full."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
