# SPDX-License-Identifier: GPL-3.0-or-later
"""3GPP NPUSCH format 1 in an empty PRB of an LTE uplink: the receiver, and in `scene` a simulation.

The signal's path: the front end gives a
baseband for each carrier. Then carrier_search, burst, extent and grant_search make up
the search; they steer the detector, acquisition and track of lib/dsp/lte.
"""

from .receiver import Receiver

__all__ = ["Receiver"]
