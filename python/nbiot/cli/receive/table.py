# SPDX-License-Identifier: GPL-3.0-or-later
"""The results for people: a row for each burst as it comes, and the totals."""

from typing import Any

from ...control_burst import ACK_LABELS
from .._overlap import lte_on_the_prb
from ..output import WIDTH, Output

# A record's key, its heading, and how its value is written.
_COLUMNS = [
    ("time_s", "   time s", "z.4f"),
    ("sample", "     sample", "d"),
    ("cell_id", "cell", "d"),
    ("rnti", " RNTI", "d"),
    ("prb", "PRB", "d"),
    ("spacing_khz", " kHz", "g"),
    ("tones", "tones", "d"),
    ("subcarrier", "first", "d"),
    ("mcs", "MCS", "d"),
    ("resource_units", "RUs", "d"),
    ("repetitions", "reps", "d"),
    ("tbs", "bits", "d"),
    ("snr_db", "SNR dB", "z.1f"),
    ("cfo_hz", "CFO Hz", "z.0f"),
]
_LEFT_OUT = {
    "lte": ("sample",),
    "zp": ("cell_id", "rnti", "prb", "spacing_khz", "mcs", "resource_units", "repetitions"),
}


class Table:
    def __init__(self, output: Output, waveform: str, whole_payloads: bool = False) -> None:
        self._output, self._whole_payloads = output, whole_payloads
        self._columns = [column for column in _COLUMNS if column[0] not in _LEFT_OUT[waveform]]
        self._has_rows = False

    def row(self, record: dict[str, Any]) -> None:
        if not self._has_rows:
            self._has_rows = True
            headings = " ".join(heading for _, heading, _ in self._columns)
            self._output.text(f"{headings}  payload")
        known = {"tones": 1, **record, "tbs": record.get("tbs") or None}
        known["spacing_khz"] = record.get("spacing_hz", 0) / 1000
        cells = " ".join(
            ("-" if known.get(key) is None else format(known[key], style)).rjust(len(heading))
            for key, heading, style in self._columns
        )
        content, room = _content(record), WIDTH - len(cells) - 2
        if len(content) > room and not self._whole_payloads:
            content = f"{content[: (room - 3) // 2 * 2]}..."
        self._output.text(f"{cells}  {content}")

    def totals(self, summary: dict[str, Any]) -> None:
        if self._has_rows:
            self._output.text()
        for carrier in summary.get("carriers", ()):
            self._output.say(_place(carrier))
        for cell in summary.get("cells", ()):
            devices = [each for each in summary["devices"] if each["cell_id"] == cell["cell_id"]]
            listed = ", ".join(f"{each['rnti']} ({each['blocks']})" for each in devices)
            self._output.say(f"Cell {cell['cell_id']}, with each RNTI's blocks: {listed}.")
        if flags := summary.get("flags"):
            # Not wrapped: pasted into a shell, a second line would be a second command.
            self._output.text(f"These flags give the same run: {' '.join(flags)}")
        antennas = f" from {count} antennas" if (count := summary["antennas"]) > 1 else ""
        self._output.say(
            f"{'Interrupted. ' if summary['interrupted'] else ''}"
            f"Decoded {summary['blocks_ok']} of {summary['bursts']} bursts in "
            f"{summary['samples']} samples ({summary['signal_seconds']:.3f} s of signal)"
            f"{antennas}, which took {summary['seconds']:.2f} s."
        )
        if overlap := lte_on_the_prb(summary):
            self._output.say(f"{overlap}.")
        if reason := summary.get("reason"):
            self._output.say(f"{reason[0].upper()}{reason[1:].rstrip('.')}.")


def _place(carrier: dict[str, Any]) -> str:
    if carrier["centre_hz"] is None:
        place = f"near {carrier['place_flags']['offset'] / 1e3:z.1f} kHz; its centre is not known"
    else:
        place = f"at {carrier['centre_hz'] / 1e3:z.1f} kHz"
    if carrier["lte_prbs"] is not None:
        part = "the guard band" if carrier["prb"] is None else f"PRB {carrier['prb']}"
        place = f"{place}, in {part} of an LTE carrier of {carrier['lte_prbs']} PRBs"
    return f"NB-IoT carrier {place}."


def _content(record: dict[str, Any]) -> str:
    if record["type"] == "preamble":
        return f"preamble, format {record['format']}"
    if record["type"] == "ack":
        return ACK_LABELS[record["ack"]]
    return record["payload"] or "not decoded"
