# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a pcap with tshark, which is given no preferences."""

import os
import shutil
import subprocess
import unittest


def dissect(path, *fields):
    """A list of these fields' text for each packet."""
    if not shutil.which("tshark"):
        raise unittest.SkipTest("tshark is not installed")
    command = ["tshark", "-n", "-r", path, "-T", "fields", *(f"-e{field}" for field in fields)]
    no_preferences = os.environ | {"WIRESHARK_CONFIG_DIR": str(path.parent)}
    process = subprocess.run(
        command, capture_output=True, text=True, check=True, env=no_preferences
    )
    return [line.split("\t") for line in process.stdout.splitlines()]
