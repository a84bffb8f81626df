# SPDX-License-Identifier: GPL-3.0-or-later
"""3GPP NPUSCH format 1 in an empty PRB of an LTE uplink: the receiver, and in `scene` a simulation.

The signal's path: segmenter, symbol_timing, occupancy and extraction make up the canceller, whose
output is a baseband for each carrier. Then carrier_search, burst, extent and grant_search make up
the search; they steer the detector, acquisition and track of lib/dsp/lte.
"""

from .receiver import Receiver

__all__ = ["Receiver"]
