# SPDX-License-Identifier: GPL-3.0-or-later
"""3GPP NPUSCH format 1 in an empty PRB of an LTE uplink: the receiver, and in `scene` a simulation.

The signal's path: segmenter, symbol_timing, occupancy and extraction make up the canceller, whose
output is a baseband for each carrier. Then detection, acquisition, track and demodulation, and
grant_search make up the search.
"""

from .receiver import Receiver

__all__ = ["Receiver"]
