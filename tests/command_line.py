# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs gr_nbiot as a user would, in a process of its own."""

import json
import subprocess
import sys

COMMAND = [
    sys.executable,
    "-c",
    "import sys; from gnuradio.nbiot.cli.main import main; sys.exit(main())",
]


def gr_nbiot(*arguments, **options):
    """The finished process, with its output as text."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


def records(*arguments, **options):
    """The JSON records of a run that must succeed; the last is the summary."""
    process = gr_nbiot(*arguments, "--json", **options)
    assert process.returncode == 0, process.stderr
    lines = [json.loads(line) for line in process.stdout.splitlines()]
    assert lines[-1]["type"] == "summary"
    return lines


def refusal(*arguments, **options):
    """The one line with which bad input must be refused."""
    process = gr_nbiot(*arguments, **options)
    assert process.returncode == 2, process.stderr
    assert len(process.stderr.splitlines()) == 1, process.stderr
    return process.stderr
