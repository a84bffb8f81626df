# SPDX-License-Identifier: GPL-3.0-or-later
"""NPUSCH format 1 as a channel of the search."""

from .channel import Format1, Run

__all__ = ["Format1", "Run"]
