# SPDX-License-Identifier: GPL-3.0-or-later
"""NPUSCH format 2: acknowledgements. docs/lte-receiver.md has the method."""

from .channel import Format2

__all__ = ["Format2"]
