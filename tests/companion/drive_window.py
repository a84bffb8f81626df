# SPDX-License-Identifier: GPL-3.0-or-later
"""drive_window.py PROGRAM STEPS: sets the live example's controls, and prints what follows."""

import json
import runpy
import sys
import time

import numpy as np
from PyQt5 import Qt

from gnuradio.nbiot.blocks._block_sink import BlockSink

# More than the flowgraph's buffers hold, and the BER sink waits for, and it then counts.
FRAMES_TO_SETTLE = 70
DISPLAYS = ("spectrum", "score", "constellation", "ber")


def blue_pixels(widget):
    image = widget.grab().toImage().convertToFormat(Qt.QImage.Format_RGB32)
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32)
    return int(np.count_nonzero(pixels == 0xFF0000FF))


application = Qt.QApplication([])
window = runpy.run_path(sys.argv[1])["letter_live"]()
window.throttle.set_sample_rate(1e9)
received = []
window.msg_connect(window.decoder, "pdus", BlockSink(received.append), "pdus")
window.start()
window.show()
for controls in json.loads(sys.argv[2]):
    for name, value in controls.items():
        getattr(window, f"set_{name}")(value)
    settled = window.errors.summary()["blocks_sent"] + FRAMES_TO_SETTLE
    while window.errors.summary()["blocks_sent"] < settled:
        application.processEvents()
        time.sleep(0.05)
    drawn = min(blue_pixels(getattr(window, f"_{name}_win")) for name in DISPLAYS)
    shown = {"drawn": drawn, "label": window._delivered_label.text()}
    print(json.dumps(received[-1].record() | window.errors.recent() | shown), flush=True)
window.stop()
window.wait()
