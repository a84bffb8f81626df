# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the receiver got, for the user to whom it delivered nothing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

SLOTS_A_LOOK = 4


@dataclass
class Survey:
    """Bursts of power on the watched carriers, whatever they carry.

    It is no longer ``wanted`` once a block has decoded.
    """

    wanted: bool = True
    signals: int = 0
    strongest_db: float | None = None

    def add(self, looks: NDArray[np.float32]) -> None:
        """Take the power of each subcarrier, shape (looks, 12)."""
        looks = looks[looks.all(axis=1)]
        if not len(looks):
            return
        ratios = looks.max(axis=1) / (1.3 * float(np.quantile(looks, 0.1)))
        if (loud := ratios > 2.5).any():
            self.signals += int(np.count_nonzero(np.diff(loud, prepend=False) & loud))
            snr_db = 10 * math.log10(float(np.median(ratios[loud])) - 1)
            self.strongest_db = max(self.strongest_db or snr_db, snr_db)


def with_reason(summary: dict[str, Any], cancelling: bool) -> dict[str, Any]:
    """The two stages' summaries, and one sentence if nothing decoded."""
    if summary["blocks_ok"]:
        return summary
    watched, strongest = summary["watched_prbs"], summary["strongest_snr_db"]
    lte = "LTE was found" if summary["lte_found"] else "no LTE was found"
    if summary["lte_found"] and not cancelling:
        lte += " but not cancelled"
    if watched == []:
        rest = (
            "none of its PRBs is empty; check --lte-prbs, or name one with --prb"
            if summary["lte_found"]
            else "no PRB holds a signal; check the sample rate and --lte-prbs"
        )
    elif summary["bursts"]:
        rest = (
            f"{_count(summary['bursts'], 'burst')} of up to {strongest:.0f} dB SNR had DMRS that "
            "fits this cell, but none decoded; check the RNTI, the cell id and any grant given"
        )
    elif summary["signals_seen"]:
        rest = (
            f"{_count(summary['signals_seen'], 'signal')} of up to {strongest:.0f} dB SNR showed, "
            "but no DMRS fits this cell; check the cell's settings, the carrier's place, "
            "--max-cfo, --swap-iq and any grant given"
        )
    else:
        rest = "no burst stands out on the carrier; check the sample rate and the carrier's place"
    return summary | {"reason": f"{lte}, and {rest}"}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
