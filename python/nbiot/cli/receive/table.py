# SPDX-License-Identifier: GPL-3.0-or-later
"""The results for people: a row for each burst as it comes, and the totals."""

from typing import Any

from .._overlap import lte_on_the_prb
from ..output import Output

# A record's key, its heading, and how its value is written.
_COLUMNS = [
    ("time_s", "  time s", "z.4f"),
    ("sample", "    sample", "d"),
    ("rnti", " RNTI", "d"),
    ("prb", "PRB", "d"),
    ("spacing_hz", "spacing", ".0f"),
    ("tones", "tones", "d"),
    ("subcarrier", "first", "d"),
    ("mcs", "MCS", "d"),
    ("resource_units", "RUs", "d"),
    ("repetitions", "reps", "d"),
    ("tbs", "bits", "d"),
    ("snr_db", "SNR dB", "z.1f"),
    ("cfo_hz", "CFO Hz", "z.0f"),
]
_ONLY_IN_LTE = ("rnti", "prb", "spacing_hz", "mcs", "resource_units", "repetitions")


class Table:
    def __init__(self, output: Output, waveform: str) -> None:
        self._output = output
        self._columns = [
            column for column in _COLUMNS if waveform == "lte" or column[0] not in _ONLY_IN_LTE
        ]
        self._has_rows = False

    def row(self, record: dict[str, Any]) -> None:
        if not self._has_rows:
            self._has_rows = True
            self._output.text("  ".join([*(heading for _, heading, _ in self._columns), "payload"]))
        known = record | {"tbs": record["tbs"] or None}
        cells = [
            ("-" if known.get(key) is None else format(known[key], style)).rjust(len(heading))
            for key, heading, style in self._columns
        ]
        self._output.text("  ".join([*cells, record["payload"] or "not decoded"]))

    def totals(self, summary: dict[str, Any]) -> None:
        if self._has_rows:
            self._output.text()
        antennas = f" from {count} antennas" if (count := summary["antennas"]) > 1 else ""
        self._output.text(
            f"{'Interrupted. ' if summary['interrupted'] else ''}"
            f"Decoded {summary['blocks_ok']} of {summary['bursts']} bursts in "
            f"{summary['samples']} samples ({summary['signal_seconds']:.3f} s of signal)"
            f"{antennas}, which took {summary['seconds']:.2f} s."
        )
        if overlap := lte_on_the_prb(summary):
            self._output.text(f"{overlap}.")
        if reason := summary.get("reason"):
            self._output.text(f"{reason[0].upper()}{reason[1:].rstrip('.')}.")
