# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated LTE uplink with an NB-IoT device in one of its PRBs. No receiver imports it."""

from .carrier import Carrier
from .scene import Scene

__all__ = ["Carrier", "Scene"]
