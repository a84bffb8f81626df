# SPDX-License-Identifier: GPL-3.0-or-later
"""Vectors and recordings from other implementations, which are not part of the project."""

import json
import os
import unittest
from pathlib import Path

import numpy as np

from gnuradio.nbiot import Cell, Grant


def path(name):
    """A file of the outside data; the test skips when NBIOT_TEST_DATA is unset."""
    folder = os.environ.get("NBIOT_TEST_DATA")
    if not folder:
        raise unittest.SkipTest("set NBIOT_TEST_DATA to the folder of outside vectors")
    return Path(folder) / name


def read_json(name):
    return json.loads(path(name).read_text(encoding="utf-8"))


def manifest():
    return read_json("manifest.json")


def samples(name):
    return np.fromfile(path(name), np.complex64)


def cell_of(entry):
    names = ("cell_id", "group_hopping", "delta_ss", "base_sequence", "cyclic_shift")
    return Cell(**{name: entry[name] for name in names})


def grant_of(entry):
    return Grant(
        rnti=entry["rnti"],
        spacing_hz=entry["subcarrier_spacing_hz"],
        tones=entry["n_tones"],
        subcarrier=entry["first_subcarrier"],
        mcs=entry["i_mcs"],
        resource_units=entry["n_ru"],
        repetitions=entry["n_rep"],
        rv=entry["rv_dci"],
        frame=entry["frame"],
        slot=entry["slot"],
    )
