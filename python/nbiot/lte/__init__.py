# SPDX-License-Identifier: GPL-3.0-or-later
"""3GPP NPUSCH format 1 alone or in a PRB of LTE: the receiver, and in `scene` a simulation.

The `frontend` gives a `PrbSignal` for each carrier. On each, a `scheduler` runs the channels, of
which `format1` is the only one, through the `stages`; and `report` makes records of their bursts.
"""

from .receiver import Receiver

__all__ = ["Receiver"]
