# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot receive: decode a recording, standard input or a USRP."""

from .arguments import add_arguments
from .command import run

__all__ = ["add_arguments", "run"]
