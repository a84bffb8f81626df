# SPDX-License-Identifier: GPL-3.0-or-later
"""Ways to find NB-IoT's support. A method is one file here and one line in METHODS."""

from importlib import import_module
from typing import Any

from ..errors import require_choice
from .interface import TONE_COUNTS, Detection, Method, Observation, Support

# Name: "module:Class", imported on first use.
METHODS = {
    "ml": "ml:MaximumLikelihood",
    "energy": "energy:Energy",
    "kmeans-samp": "kmeans_samp:KMeansSamp",
    "samp": "samp:Samp",
    "cws": "cws:Cws",
    "scem": "scem:Scem",
}

__all__ = ["METHODS", "TONE_COUNTS", "Detection", "Method", "Observation", "Support", "create"]


def create(name: str, **parameters: Any) -> Method:
    """The method of this name, with these parameters in place of its defaults."""
    require_choice("method", name, METHODS)
    module, method = METHODS[name].split(":")
    return getattr(import_module(f".{module}", __name__), method)(**parameters)
