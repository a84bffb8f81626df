# SPDX-License-Identifier: GPL-3.0-or-later
"""The window of ``--gui`` for the lte waveform: controls above the receiver's displays."""

import math
import time
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr
from PyQt5 import Qt

from ..blocks import _flowgraph
from .receive.interrupts import Interrupts

_PACES = {"the air's": 1, "1/3": 3, "1/10": 10, "1/30": 30}
_CHUNK_SECONDS = 0.01
_SIR_RANGE_DB = (-60, 30)
_EVENTS_MS = 50


class _Throttles(gr.hier_block2):
    """One for each antenna."""

    def __init__(self, rate: float, antennas: int) -> None:
        ports = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "throttles", ports, ports)
        self._rate, chunk = rate, math.ceil(_CHUNK_SECONDS * rate)
        self._each = [blocks.throttle(gr.sizeof_gr_complex, rate) for _ in range(antennas)]
        for port, throttle in enumerate(self._each):
            throttle.set_max_noutput_items(chunk)
            throttle.set_min_output_buffer(0, 4 * chunk)
            self.connect((self, port), throttle, (self, port))

    def slow_down(self, factor: float) -> None:
        for throttle in self._each:
            throttle.set_sample_rate(self._rate / factor)


class Window:
    """Shows an `lte_receiver` that has displays. Closing it winds the run down, as Ctrl-C does.

    Attributes:
        cut_short: Whether it was closed before the stream had ended.
        pace: The block that goes before the receiver after `add_pace`; else none.
    """

    def __init__(self, title: str, receiver: Any, interrupts: Interrupts) -> None:
        self.cut_short = False
        self._interrupts = interrupts
        self.pace: list[_Throttles] = []
        self._application = Qt.QApplication.instance() or Qt.QApplication(["gr_nbiot"])
        self._application.setQuitOnLastWindowClosed(False)
        self._frame, self._controls = Qt.QWidget(), Qt.QHBoxLayout()
        self._frame.setWindowTitle(f"gr-nbiot: {title}".encode(errors="replace").decode())
        self._status = Qt.QLabel()
        top = Qt.QHBoxLayout()
        top.addLayout(self._controls)
        top.addStretch()
        top.addWidget(self._status)
        layout = Qt.QVBoxLayout(self._frame)
        layout.addLayout(top)
        layout.addWidget(receiver.qwidget())
        self.add_switch("Cancel LTE", receiver._receiver.canceller.cancel, receiver.set_cancel)
        screen = self._application.primaryScreen().availableSize()
        self._frame.resize(Qt.QSize(1200, 860).boundedTo(screen))

    def add_switch(self, label: str, on: bool, change: Callable[[bool], None]) -> None:
        box = Qt.QCheckBox(label, checked=on)
        box.toggled.connect(change)
        self._controls.addWidget(box)

    def add_sir(self, sir_db: float, change: Callable[[float], None]) -> None:
        """A slider, one step beyond whose range LTE is off."""
        start = () if sir_db == math.inf else (round(min(sir_db, 1000)),)
        off = max(*_SIR_RANGE_DB, *start) + 1
        slider, label = Qt.QSlider(Qt.Qt.Horizontal, minimumWidth=300), Qt.QLabel(minimumWidth=90)
        slider.setRange(min(*_SIR_RANGE_DB, *start), off)
        slider.setValue(start[0] if start else off)

        def follow(value: float) -> None:
            label.setText("No LTE" if value == math.inf else f"SIR {value:g} dB")
            change(value)

        follow(sir_db)
        slider.valueChanged.connect(lambda value: follow(math.inf if value == off else value))
        self._controls.addWidget(slider)
        self._controls.addWidget(label)

    def add_pace(self, rate: float, antennas: int, pace: str = "the air's") -> None:
        self.pace = [_Throttles(rate, antennas)]
        self._slow_down(_PACES[pace])
        choices = Qt.QComboBox()
        choices.addItems(_PACES)
        choices.setCurrentText(pace)
        choices.currentTextChanged.connect(lambda name: self._slow_down(_PACES[name]))
        self._controls.addWidget(Qt.QLabel("Pace"))
        self._controls.addWidget(choices)

    def run(self, graph: Any, wind_down: Callable[[], None], status: Callable[[], str]) -> None:
        """Run the graph to its end. ``wind_down`` must bring that about."""

        def meanwhile() -> None:
            if self._is_wanted():
                self._status.setText(status())
                self._handle_events()
            elif not self.cut_short:
                self.cut_short = True
                self._frame.close()
                self._slow_down(1e-6)
                wind_down()
            else:
                time.sleep(_EVENTS_MS / 1000)

        # An exception within Qt's event loop would abort the process, so a signal is only noted.
        self._interrupts.wind_down = lambda: None
        self._frame.show()
        _flowgraph.run(graph, meanwhile)
        self._status.setText(f"Ended. {status()}")

    def stay_open(self) -> None:
        """Until it is closed, or Ctrl-C comes."""
        while self._is_wanted():
            self._handle_events()
        self._frame.close()

    def _is_wanted(self) -> bool:
        return self._frame.isVisible() and not self._interrupts.came

    def _slow_down(self, factor: float) -> None:
        for throttles in self.pace:
            throttles.slow_down(factor)

    def _handle_events(self) -> None:
        loop = Qt.QEventLoop()
        Qt.QTimer.singleShot(_EVENTS_MS, loop.quit)
        loop.exec_()
