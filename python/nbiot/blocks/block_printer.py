# SPDX-License-Identifier: GPL-3.0-or-later
"""Shows decoded blocks on standard output."""

import json
from typing import Any

from ._base import GuardedBlock
from ._pdu import record_of


class block_printer(GuardedBlock):
    """Prints each PDU on port ``pdus`` as a line: the JSON record of ``gr_nbiot receive``."""

    def __init__(self) -> None:
        super().__init__("block_printer")
        self.listen("pdus", _print)


def _print(pdu: Any) -> None:
    print(json.dumps(record_of(pdu), default=str), flush=True)
