# SPDX-License-Identifier: GPL-3.0-or-later
"""The 3GPP NB-IoT uplink, alone or in a PRB of LTE: the receiver, and in `scene` a simulation.

The `frontend` gives a `PrbSignal` for each carrier. The `search` runs a `scheduler` on each, which
takes the channels `nprach`, `format2` and `format1` through the `stages`. `identity` finds the
cells and devices that were not given, and `report` makes records of the bursts.
"""

from .receiver import Receiver

__all__ = ["Receiver"]
