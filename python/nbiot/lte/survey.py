# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the receiver got, for the user to whom it delivered nothing."""

import math
from collections import deque
from typing import Any

import numpy as np

from .._kernels.lte import Residual
from .types import SLOT

_ROWS_A_LOOK = 4


class Survey:
    """Bursts of power on one carrier, whatever they carry."""

    def __init__(self) -> None:
        self.signals = 0
        self.strongest_db = -math.inf
        self._floors: deque[float] = deque(maxlen=4)
        self._loud = False

    def add(self, residual: Residual, first: int, end: int) -> None:
        """Look at these times of the carrier."""
        looks = residual.levels(first // SLOT, end // SLOT, _ROWS_A_LOOK)
        if not len(looks := looks[looks.all(axis=1)]):
            return
        # A look averages 30 powers, so its lowest tenth lies 1.3 times under the noise, and noise
        # never reaches 2.5 times itself.
        self._floors.append(
            1.3 * float(np.partition(looks, looks.size // 10, None)[looks.size // 10])
        )
        ratios = looks.max(axis=1) / min(self._floors)
        if (loud := ratios > 2.5).any():
            self.signals += int(np.count_nonzero(np.diff(loud, prepend=self._loud) & loud))
            snr_db = 10 * math.log10(float(np.median(ratios[loud])) - 1)
            self.strongest_db = max(self.strongest_db, snr_db)
        self._loud = bool(loud[-1])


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
            "none of its PRBs shows NB-IoT; check --lte-prbs, or name one with --prb"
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
