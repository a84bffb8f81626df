# SPDX-License-Identifier: GPL-3.0-or-later
"""window_user.py USER ARGS: runs gr_nbiot ARGS while one of these users works its window.

A user yields whenever it waits for the window, and prints what it sees on standard error.
"""

import json
import os
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from PyQt5 import Qt

from gnuradio.nbiot.cli.main import main


def rows(window):
    table = window.findChild(Qt.QTableWidget)
    filled = [row for row in range(table.rowCount()) if table.item(row, 0)]
    return [[table.item(row, at).text() for at in range(table.columnCount())] for row in filled]


def colours(window):
    """In each Qt sink: its blue pixels, and how many colours it has."""
    for plot in window.findChildren(Qt.QWidget):
        if plot.metaObject().className() == "QwtPlotCanvas":
            image = plot.grab().toImage().convertToFormat(Qt.QImage.Format_RGB32)
            pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32)
            yield int(np.count_nonzero(pixels == 0xFF0000FF)), len(np.unique(pixels))


def say(**seen):
    print(json.dumps(seen), file=sys.stderr, flush=True)


def waits_for_the_end(window):
    while not any(each.text().startswith("Ended") for each in window.findChildren(Qt.QLabel)):
        yield
    while len(rows(window)) < 4 or sum(blue > 500 for blue, _ in colours(window)) < 2:
        yield
    say(rows=rows(window), colours=list(colours(window)), files=sorted(os.listdir()))
    window.close()


def closes_it(window):
    while not rows(window):
        yield
    window.close()


def moves_the_controls(window):
    def newest_snr():
        return float(seen[0][7]) if (seen := rows(window)) else -np.inf

    cancel, overlap = window.findChildren(Qt.QCheckBox)
    slider = window.findChild(Qt.QSlider)
    window.findChild(Qt.QComboBox).setCurrentIndex(0)
    while newest_snr() < 25:
        yield
    for box in (cancel, overlap):
        box.click()
    slider.setValue(10)
    while not 5 < newest_snr() < 15:
        yield
    slider.setValue(slider.maximum())
    while newest_snr() < 25:
        yield
    os.kill(os.getpid(), signal.SIGINT)


def act():
    for window in application.topLevelWidgets():
        if window.isVisible():
            next(users.setdefault(window, globals()[sys.argv[1]](window)), None)


def radio():
    if "uhd:" not in sys.argv:
        return nullcontext()
    sys.path.append(str(Path(__file__).parents[1] / "recordings"))
    from stand_in_radio import StandInRadio

    samples = np.fromfile("scene.sigmf-data", np.complex64)
    return StandInRadio(np.tile(samples, 100), 1.92e6, paced=True).installed()


application, users = Qt.QApplication([]), {}
timer = Qt.QTimer(timeout=act)
timer.start(200)
with radio():
    sys.exit(main(sys.argv[2:]))
