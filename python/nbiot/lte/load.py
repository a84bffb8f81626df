# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the search lags behind a live stream. For a file it never does."""

from dataclasses import dataclass


@dataclass
class Load:
    """Set from outside the search, and shared by all its carriers.

    Attributes:
        overload: From 0 to 1. It raises the candidates' threshold to where only sure ones pass, and
            any overload ends the thorough searches and HARQ.
        halted: Once set, no more candidates are tried. The bursts so far still give their records.
        shed: Counts the candidates that the overload alone has ruled out.
    """

    overload: float = 0.0
    halted: bool = False
    shed: int = 0
