# SPDX-License-Identifier: GPL-3.0-or-later
"""drive_lte_example.py PROGRAM: runs the lte example, moves its controls, and prints what shows."""

import json
import runpy
import sys
import time

from PyQt5 import Qt


def report_when(is_due):
    while not ((snr := table.item(0, 7)) and is_due(float(snr.text()), table.item(0, 8).text())):
        application.processEvents()
        time.sleep(0.05)
    shown = {"snr_db": float(snr.text()), "content": table.item(0, 8).text()}
    print(json.dumps(window.receiver.summary() | shown), flush=True)


application = Qt.QApplication([])
window = runpy.run_path(sys.argv[1])["lte_live"]()
table = window.findChild(Qt.QTableWidget)
window.start()
window.show()
report_when(lambda _, content: "bits" in content)
window.set_sir(-25)
window.set_overlap(False)
window.set_snr(3)
report_when(lambda snr_db, content: "bits" in content and snr_db < 5)
window.stop()
window.wait()
