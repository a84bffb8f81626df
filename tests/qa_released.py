# SPDX-License-Identifier: GPL-3.0-or-later
"""What release 0.1.0 stored still opens, and every name that it offered still exists.

Its flowgraphs are run in companion/qa_examples.py.
"""

import csv
import inspect
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import outside_data
import yaml
from command_line import records
from gnuradio import gr_unittest, nbiot
from stub_check import built_signatures

from gnuradio.nbiot.cli.main import COMMANDS, build_parsers

DEFINITIONS = Path(__file__).parents[1] / "grc"
# How far a receiver's estimate may lie from what was stored. The other fields must be equal.
TOLERANCES = {"sample": 4, "snr_db": 2, "cfo_hz": 20, "centre_hz": 20, "bandwidth_hz": 1}


def released(name):
    return outside_data.path("released") / name


@cache
def received(name):
    return records("receive", released(f"{name}.sigmf-meta"))


def stored_blocks(name):
    """What the simulator sent, or for the annotated copy what the receiver found."""
    if name != "annotated":
        return list(map(json.loads, released(f"{name}.jsonl").read_text().splitlines()))[:-1]
    return [
        {"sample": entry["core:sample_start"], "length": entry["core:sample_count"]}
        | {key.removeprefix("nbiot:"): entry[key] for key in entry if key.startswith("nbiot:")}
        for entry in json.loads(released("annotated.sigmf-meta").read_text())["annotations"]
    ]


def flags_of(command):
    return set(build_parsers(COMMANDS)[command]._option_string_actions)


def parameters_of(block_id):
    definition = yaml.safe_load((DEFINITIONS / f"{block_id}.block.yml").read_bytes())
    return {parameter["id"] for parameter in definition.get("parameters", [])}


def fields_of(record_type):
    lines = received("lte") + received("zp")
    return {field for line in lines if line["type"] == record_type for field in line}


def arguments_of(name):
    """Those of a public function or class, whether it is Python or C++."""
    if name not in nbiot.__all__:
        return set()
    callee = getattr(nbiot, name)
    if type(callee).__name__ == "pybind11_type" and not inspect.isfunction(callee.__init__):
        signatures = [each.args for each in built_signatures(callee.__init__)]
        return {"", *(each.arg for one in signatures for each in one.args + one.kwonlyargs)}
    signature = inspect.signature(callee.__init__ if inspect.isclass(callee) else callee)
    return {"", *signature.parameters}


# A line of surface.txt is a kind, an owner and one of its names; no name stands for the owner.
NAMES = {"flag": flags_of, "grc": parameters_of, "json": fields_of, "python": arguments_of}


def missing(lines):
    entries = [[*line.split(), ""][:3] for line in lines]
    names = cache(lambda kind, owner: NAMES[kind](owner))
    return [" ".join(entry) for entry in entries if entry[2] not in names(*entry[:2])]


class qa_released(gr_unittest.TestCase):
    def test_every_name_flag_and_field_still_exists(self):
        lines = released("surface.txt").read_text().splitlines()
        self.assertGreater(len(lines), 500)
        self.assertEqual(missing(lines), [])

    def test_a_lost_name_would_be_seen(self):
        lost = [
            "flag receive --gone",
            "grc nbiot_channel gone",
            "json block blocks_ok",
            "python gone ",
            "python Cell gone",
            "python gaussian_noise gone",
        ]
        self.assertEqual(missing(lost), lost)

    def test_recordings_decode_to_their_records(self):
        for name in ("zp", "lte", "annotated"):
            found, stored = received(name)[:-1], stored_blocks(name)
            self.assertEqual(len(found), len(stored), name)
            self.assertEqual(received(name)[-1]["warnings"], [], name)
            for block, expected in zip(found, stored, strict=True):
                # Scrambling shows only the frame's parity.
                for each in (block, expected):
                    each["frame"] = each.get("frame", 0) % 2
                for key, value in expected.items():
                    if key not in TOLERANCES:
                        self.assertEqual(block[key], value, f"{name}: {key}")
                    elif value is not None:
                        self.assertLessEqual(abs(block[key] - value), TOLERANCES[key], key)

    def test_sweeps_reopen_with_their_counts(self):
        for study, name in (("fig7", "sweep_fig7"), ("lte-sir", "sweep_lte_sir")):
            old, new = released(name), Path(self.enterContext(tempfile.TemporaryDirectory()))
            for stored in ("settings.json", "journal.jsonl"):
                shutil.copyfile(old / stored, new / stored)
            trials = json.loads((old / "settings.json").read_text())["trials"]
            records("sweep", study, "--out", new, "--trials", trials, "--jobs", 1)
            # No trial was run again.
            self.assertEqual(*((folder / "journal.jsonl").read_text() for folder in (old, new)))
            for table in old.glob("*.csv"):
                before, after = (
                    list(csv.DictReader((folder / table.name).read_text().splitlines()))
                    for folder in (old, new)
                )
                for row, again in zip(before, after, strict=True):
                    del row["version"]
                    self.assertEqual({key: again.get(key) for key in row}, row, table.name)
