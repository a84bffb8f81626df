# SPDX-License-Identifier: GPL-3.0-or-later
"""What a summary says of LTE on NB-IoT's PRB, in words."""

from collections.abc import Mapping
from typing import Any


def lte_on_the_prb(summary: Mapping[str, Any]) -> str | None:
    if not (subframes := summary.get("lte_subframes_on_prb")):
        return None
    depth = summary.get("lte_cancelled_db")
    fate = "was left in" if depth is None else f"was cancelled by {depth:z.1f} dB"
    return f"LTE lay on the PRB in {subframes} subframe{'s' * (subframes > 1)}, and {fate}"
