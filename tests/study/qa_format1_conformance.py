# SPDX-License-Identifier: GPL-3.0-or-later
"""The study of TS 36.104, clause 8.5.1."""

import io
import json
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
from gnuradio import gr_unittest
from outside_data import read_json

from gnuradio.nbiot.cli.main import main
from gnuradio.nbiot.study import definition
from gnuradio.nbiot.study.experiments.format1 import EXPERIMENT, ROWS, Link, Receiver, Scene


def counts(given="grant", **fields):
    return EXPERIMENT.receive(EXPERIMENT.draw(Scene(**fields), 1), Receiver(given))


class qa_format1_conformance(gr_unittest.TestCase):
    def test_the_rows_are_the_standard_s(self):
        table = read_json("uplink_tables.json")["ts36104_format1"]["rows"]
        keys = "subcarrier_spacing_hz", "n_tones", "n_ru", "tbs", "snr_db"
        self.assertEqual(
            {
                name: [grant.spacing_hz, grant.tones, grant.resource_units, grant.tbs, snr_db]
                for name, (grant, snr_db) in ROWS.items()
            },
            {
                f"{row['frc']} x {row['n_rep']}": [row[key] for key in keys]
                for row in table
                if row["frc"] != "A16-7"
            },
        )
        scenes = definition.load("ts36104/format1").scenes
        self.assertEqual({each.name for each in scenes if not each.offset_db}, set(ROWS))

    def test_the_snr_is_each_antenna_s_in_the_occupied_tones(self):
        rng, powers = np.random.default_rng(2), []
        for _ in range(300):
            link = Link(Scene("A16-4 x 2", offset_db=60, idle_ms=2), rng)
            sent = [link.send(bytes(13), 0) for _ in range(2)]
            bursts = [samples[:, due - first :][:, :1920] for samples, first, _, due in sent]
            powers.append(np.mean(np.abs(bursts) ** 2, axis=2).ravel())
        in_6_tones = np.var(link.noise(100_000)) * 90 / 480
        self.assertAlmostEqual(10 * np.log10(np.mean(powers) / in_6_tones), 59.4, delta=0.4)
        # The antennas fade apart, and each goes on from one transmission to the next.
        correlation = np.corrcoef(np.transpose(powers))
        self.assertLess(abs(correlation[0, 1]), 0.2)
        self.assertGreater(correlation[0, 2], 0.95)

    def test_short_and_long_rows_are_met(self):
        for name, runs in (("A16-1 x 1", 15), ("A16-5 x 2", 30), ("A16-6 x 64", 2)):
            delivered, sent = counts(name=name, runs=runs, transmissions=3)["throughput"]
            self.assertGreater(delivered / sent, 0.7, name)

    def test_blocks_that_no_one_transmission_carries_are_combined(self):
        for given, offset_db in (("grant", -7), ("flags", -3)):
            found = counts(given, name="A16-5 x 2", offset_db=offset_db, runs=30, transmissions=1)
            with mock.patch("gnuradio.nbiot.lte.format1.harq.HarqBuffer.add", return_value=None):
                alone = counts(
                    given, name="A16-5 x 2", offset_db=offset_db, runs=30, transmissions=1
                )
            self.assertLess(found["block_loss"][0], 0.7 * alone["block_loss"][0], given)
            self.assertEqual(found["false_blocks"], (0, 30))

    def test_ts36104_runs_each_part_in_its_own_folder(self):
        self.assertIn("ts36104/format1", definition.conformance_parts())
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
            parts = [Path(folder, f"{name}.toml") for name in ("one", "two")]
            for part in parts:
                part.write_text('experiment = "format1"\n[scene]\ntransmissions = 1\n[[curve]]\n')
            with mock.patch.object(definition, "conformance_parts", lambda: map(str, parts)):
                arguments = ["--out", folder, "--trials", "1", "--jobs", "1", "--json"]
                self.assertEqual(main(["sweep", "ts36104", *arguments]), 0)
            self.assertTrue(Path(folder, "two", "two.csv").exists())
        *points, summary = map(json.loads, printed.getvalue().splitlines())
        self.assertEqual([each["part"] for each in points], ["one", "two"])
        self.assertEqual([each["study"] for each in summary["parts"]], ["one", "two"])
