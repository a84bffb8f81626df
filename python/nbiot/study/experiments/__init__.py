# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiments that a study can name. Each module here defines EXPERIMENT."""

from importlib import import_module

from ...errors import require_choice
from ..experiment import Experiment

# Name: module.
EXPERIMENTS = {
    "zp": "zp",
    "lte": "lte",
    "format1": "format1",
    "format2": "format2",
    "nprach": "nprach",
}


def find(name: str) -> Experiment:
    require_choice("the experiment", name, EXPERIMENTS)
    return import_module(f".{EXPERIMENTS[name]}", __package__).EXPERIMENT
