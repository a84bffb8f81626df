# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``lte`` receiver's displays: GNU Radio's Qt sinks, drawn from a `LiveView`."""

import atexit
import math
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu, qtgui
from gnuradio.fft import window
from numpy.typing import NDArray
from PyQt5 import Qt, sip

from ..control_burst import ControlBurst, Record
from ..lte.live_view import MOST_RECORDS, ROW_SECONDS, ROWS, SPECTRUM_BINS, LiveView, Waterfalls
from ..lte.types import Reals

_REFRESH_MS = 200
_WATERFALL_BINS = 256
_MOST_RANGE_DB = 100
_STEP_DB = 5
_SMALLEST_SINK = (300, 150)
_HEADINGS = ("time s", "burst", "RNTI", "kHz", "tones", "first", "reps", "SNR dB", "content")


class Displays(Qt.QWidget):
    """The spectrum, the PRB's waterfalls, the last burst's constellation and the last records.

    The sinks have a flowgraph of their own, and are handed whole pictures as messages. So drawing
    never holds the receiver back, and they still show the end of a stream once its graph has ended.
    """

    def __init__(self, view: LiveView) -> None:
        super().__init__()
        self._view, self._shown = view, 0
        self._graph = gr.top_block("displays")
        self._senders: dict[str, Any] = {}
        self._spectrum = self._add_spectrum()
        self._waterfalls = {name: self._add_waterfall(name) for name in ("before", "after")}
        self._constellation = self._add_constellation()
        self._records = _record_table()
        self._carrier: tuple[int | None, float] | None = None

        grid = Qt.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(_widget(self._spectrum), 0, 0, 1, 4)
        grid.addWidget(_widget(self._constellation), 0, 4, 1, 2)
        for place, sink in enumerate(self._waterfalls.values()):
            grid.addWidget(_widget(sink), 1, 3 * place, 1, 3)
        grid.addWidget(self._records, 2, 0, 1, 6)
        for column in range(6):
            grid.setColumnStretch(column, 1)
        grid.setRowStretch(0, 3)
        grid.setRowStretch(1, 4)

        atexit.register(self._stop)
        self._graph.start()
        self._timer = Qt.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def _stop(self) -> None:
        """Threads that are still running crash an exiting interpreter."""
        self._graph.stop()
        self._graph.wait()

    def _feed(self, port: str, block: Any, its_port: str) -> None:
        """A block runs only if it is connected, so one that changes nothing goes before it."""
        # A Python block here would deadlock a graph that is destroyed while it runs.
        self._senders[port] = pdu.pdu_remove(pmt.intern("nothing"))
        self._graph.msg_connect(self._senders[port], "pdus", block, its_port)

    def _send(self, port: str, values: NDArray[Any]) -> None:
        make = pmt.init_c32vector if np.iscomplexobj(values) else pmt.init_f32vector
        message = pmt.cons(pmt.make_dict(), make(len(values), values.tolist()))
        self._senders[port].to_basic_block()._post(pmt.intern("pdus"), message)

    def _add_spectrum(self) -> Any:
        rate_mhz = self._view.sample_rate / 1e6
        axes = -rate_mhz / 2, rate_mhz / SPECTRUM_BINS, "Frequency (MHz)", "Power (dB)"
        sink = qtgui.vector_sink_f(SPECTRUM_BINS, *axes, "The input", 1, None)
        sink.set_update_time(0)
        sink.enable_grid(True)
        sink.disable_legend()
        stream = pdu.pdu_to_tagged_stream(gr.types.float_t, "length")
        vectors = blocks.stream_to_vector(gr.sizeof_float, SPECTRUM_BINS)
        vectors.set_output_multiple(2)
        self._graph.connect(stream, vectors, sink)
        self._feed("spectrum", stream, "pdus")
        return sink

    def _add_waterfall(self, when: str) -> Any:
        title = f"The carrier {when} cancelling"
        sink = qtgui.waterfall_sink_c(_WATERFALL_BINS, window.WIN_RECTANGULAR, 0, 360e3, title, 0)
        sink.set_update_time(0)
        self._feed(when, sink, "in")
        return sink

    def _add_constellation(self) -> Any:
        sink = qtgui.const_sink_c(1, "No burst yet", 0, None)
        sink.set_update_time(0)
        sink.set_x_axis(-2, 2)
        sink.set_y_axis(-2, 2)
        sink.enable_grid(True)
        sink.disable_legend()
        self._feed("symbols", sink, "in")
        return sink

    def _refresh(self) -> None:
        view = self._view
        if self._shown == (changes := view.changes):
            return
        self._shown = changes
        if (spectrum := view.spectrum()) is not None:
            levels, low, high = _decibels(spectrum)
            self._spectrum.set_y_axis(low, high)
            # In GNU Radio 3.10.5 the sink draws the second vector of each call.
            self._send("spectrum", np.tile(levels, 2))
        if waterfalls := view.waterfalls():
            self._draw_waterfalls(waterfalls)
        if view.burst:
            record, symbols = view.burst
            self._constellation.set_title(f"The burst at {record.sample / view.sample_rate:.3f} s")
            self._send("symbols", symbols)
        for row, record in enumerate(view.records):
            for column, text in enumerate(_cells(record, view.sample_rate)):
                self._records.setItem(row, column, Qt.QTableWidgetItem(text))

    def _draw_waterfalls(self, shown: Waterfalls) -> None:
        levels, low, high = _decibels(shown.powers)
        moved, self._carrier = self._carrier != shown[:2], (shown.prb, shown.centre_hz)
        for (when, sink), picture in zip(self._waterfalls.items(), levels, strict=True):
            if moved:
                band = "The carrier" if shown.prb is None else f"PRB {shown.prb}"
                sink.set_title(f"{band} {when} cancelling")
                sink.set_frequency_range(shown.centre_hz, shown.width_hz)
            sink.set_intensity_range(low - high, 0)
            self._send(when, _with_spectra(picture - high, round(ROW_SECONDS * shown.width_hz)))


def _widget(sink: Any) -> Any:
    widget = sip.wrapinstance(sink.qwidget(), Qt.QWidget)
    # Their own least sizes add up to more than a laptop's screen.
    widget.setMinimumSize(*_SMALLEST_SINK)
    widget.setSizePolicy(Qt.QSizePolicy.Ignored, Qt.QSizePolicy.Ignored)
    return widget


def _decibels(powers: Reals) -> tuple[Reals, float, float]:
    """The levels, and an axis for them that moves only in steps."""
    seen = powers[np.isfinite(powers) & (powers > 0)]
    least, most = 10 * np.log10(np.percentile(seen, [1, 100])) if seen.size else (0, 0)
    high = _STEP_DB * (math.floor(most / _STEP_DB) + 1)
    low = max(_STEP_DB * math.floor(least / _STEP_DB), high - _MOST_RANGE_DB)
    return 10 * np.log10(np.fmin(np.fmax(powers, 10 ** (low / 10)), 10 ** (high / 10))), low, high


def _with_spectra(levels: Reals, stride: int) -> NDArray[np.complex64]:
    """Samples in which a waterfall sink finds these rows of dB.

    It takes only samples, and draws 200 FFTs that are spread evenly over a message.
    """
    columns = np.arange(_WATERFALL_BINS) * levels.shape[1] // _WATERFALL_BINS
    amplitudes = np.fft.ifftshift(10 ** (levels[:, columns] / 20), axes=1)
    samples = np.zeros((ROWS + 1, stride), np.complex64)
    samples[:ROWS, :_WATERFALL_BINS] = np.fft.ifft(amplitudes, norm="forward")
    return samples.ravel()[: ROWS * stride + _WATERFALL_BINS]


def _record_table() -> Any:
    table = Qt.QTableWidget(MOST_RECORDS, len(_HEADINGS))
    table.setHorizontalHeaderLabels(_HEADINGS)
    table.setEditTriggers(Qt.QAbstractItemView.NoEditTriggers)
    table.setWordWrap(False)
    table.horizontalHeader().setDefaultSectionSize(table.fontMetrics().width(" preamble  "))
    table.horizontalHeader().setStretchLastSection(True)
    table.horizontalHeader().setDefaultAlignment(Qt.Qt.AlignLeft)
    rows = table.verticalHeader()
    rows.hide()
    rows.setMinimumSectionSize(0)
    rows.setDefaultSectionSize(table.fontMetrics().height() + 4)
    table.setFixedHeight(rows.length() + table.horizontalHeader().sizeHint().height() + 4)
    return table


def _cells(record: Record, sample_rate: float) -> list[str]:
    fields = record.record()
    if not isinstance(record, ControlBurst):
        content = f"{record.tbs} bits: {fields['payload']}" if record.crc_ok else "not decoded"
    else:
        content = f"format {fields['format']}" if record.type == "preamble" else record.label
    values = (
        f"{record.sample / sample_rate:.4f}",
        fields["type"],
        fields.get("rnti"),
        f"{fields['spacing_hz'] / 1000:g}",
        fields.get("tones", 1),
        record.subcarrier,
        fields.get("repetitions"),
        fields["snr_db"],
        content,
    )
    return ["-" if value is None else str(value) for value in values]
