# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the receiver got, for the user to whom it delivered nothing."""

import math
from collections import Counter, deque
from typing import Any

import numpy as np

from .. import _reasons as reasons
from .._kernels.lte import Residual
from .._reasons import count
from .types import SLOT

_ROWS_A_LOOK = 4
_MOST_NAMED = 3
# QPSK has no wrong bits above this, so even the tightest code points to its device.
_CLEAR_SNR_DB = 18.0
_CONTROL = {"preamble": "preamble", "ack": "acknowledgement"}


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


def what_was_seen(summary: dict[str, Any], control: Counter[str], identified: bool) -> str:
    """Of a search that decoded nothing: the furthest that it got, with no guess at why."""
    if devices := summary["ruled_out"]:
        blocks = count(sum(each["blocks"] for each in devices), "block")
        return reasons.RULED_OUT.format(blocks=blocks, devices=_named(devices))
    if devices := summary["unproven"]:
        return reasons.UNPROVEN.format(devices=_named(devices[-1:]))
    snr_db = summary["strongest_snr_db"]
    if summary["bursts"]:
        seen = reasons.UNDECODED.format(bursts=count(summary["bursts"], "burst"), snr_db=snr_db)
    elif control:
        kinds = [count(number, _CONTROL[kind]) for kind, number in control.items()]
        seen = reasons.ONLY_CONTROL.format(control=" and ".join(kinds))
    elif signals := summary["signals_seen"]:
        seen = reasons.UNREAD.format(signals=count(signals, "signal"), snr_db=snr_db)
    else:
        seen = reasons.NO_BURST
    clear = snr_db is not None and snr_db > _CLEAR_SNR_DB
    return seen if identified or clear else f"{seen}; {reasons.NEEDS_IDENTITY}"


def with_reason(summary: dict[str, Any], cancelling: bool) -> dict[str, Any]:
    """The two stages' summaries, with the front end's part of the reason if nothing decoded."""
    if summary["blocks_ok"]:
        return summary
    lte, seen = reasons.NO_LTE, summary["reason"]
    if summary["lte_found"]:
        lte = reasons.LTE if cancelling else reasons.LTE_LEFT_IN
    if summary["watched_prbs"] == [] and seen.startswith(reasons.NO_BURST):
        seen = reasons.NO_NBIOT_PRB if summary["lte_found"] else reasons.NO_PRB
    return summary | {"reason": f"{lte}, and {seen}"}


def _named(devices: list[dict[str, int]]) -> str:
    names = [f"RNTI {each['rnti']} in cell {each['cell_id']}" for each in devices[:_MOST_NAMED]]
    rest = len(devices) - len(names)
    return " and ".join(names + [count(rest, "other device")] * bool(rest))
