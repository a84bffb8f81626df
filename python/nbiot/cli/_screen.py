# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a window can be opened."""

import os
import subprocess
import sys

from ..errors import InputError

_SETTINGS = ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY")
_REFUSED = 3
# Qt aborts the process that it cannot connect, so another one tries first.
_PROBE = f"""
import os
from PyQt5 import QtCore, QtGui
def leave_if_fatal(kind, *_):
    if kind == QtCore.QtFatalMsg:
        os._exit({_REFUSED})
QtCore.qInstallMessageHandler(leave_if_fatal)
QtGui.QGuiApplication([])
os._exit(0)
"""


def require_display() -> None:
    given = [f"{name}={value}" for name in _SETTINGS if (value := os.environ.get(name))]
    if not given:
        raise InputError("--gui needs a display, and DISPLAY is not set")
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE], stdin=subprocess.DEVNULL, capture_output=True
    )
    if probe.returncode == _REFUSED:
        raise InputError(f"--gui needs a display, and Qt cannot open one with {' '.join(given)}")
