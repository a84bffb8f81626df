# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated LTE uplink with NB-IoT devices in one of its PRBs. No receiver imports it."""

from .carrier import Carrier
from .crowd import Others
from .scene import Scene
from .traffic import Traffic

__all__ = ["Carrier", "Others", "Scene", "Traffic"]
