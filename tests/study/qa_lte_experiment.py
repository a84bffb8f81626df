# SPDX-License-Identifier: GPL-3.0-or-later
import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import outside_data
from command_line import records, refusal
from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot.study import definition
from gnuradio.nbiot.study.experiments.lte import Receiver, Scene, Trial

ONE_TONE = Scene(tones=1, mcs=0, resource_units=1)


def lost(scene, receiver, trials):
    return sum(Trial(scene, seed).receive(receiver)["block_loss"][0] for seed in range(trials))


class qa_lte_experiment(gr_unittest.TestCase):
    def test_the_genie_decodes_every_format_above_its_capacity_bound_and_not_below(self):
        for scene, clear_db, hopeless_db in (
            (ONE_TONE, 2, -9),
            (replace(ONE_TONE, spacing=3750, repetitions=2), -1, -12),
            (Scene(tones=3, mcs=3, resource_units=1, repetitions=8, lte_prbs=15), -8, -18),
            (Scene(tones=12, mcs=9, resource_units=1, repetitions=2), 2, -7),
        ):
            self.assertEqual(lost(replace(scene, snr_db=clear_db), Receiver("genie"), 8), 0)
            self.assertEqual(lost(replace(scene, snr_db=hopeless_db), Receiver("genie"), 8), 8)

    def test_under_lte_only_the_canceller_delivers(self):
        scene = Scene(sir_db=-35)
        self.assertEqual(lost(scene, Receiver("cell"), 3), 0)
        self.assertEqual(lost(scene, Receiver("grant"), 3), 0)
        self.assertEqual(lost(scene, Receiver("grant", cancel=False), 3), 3)

    def test_a_trial_has_its_scenes_samples_though_it_reuses_parts(self):
        for antennas, sir_db in ((1, -10), (1, -20), (2, -20), (2, np.inf)):
            scene = Scene(overlap=True, antennas=antennas, sir_db=sir_db)
            expected, _ = nbiot.simulate(scene.drawn(3))
            np.testing.assert_allclose(Trial(scene, 3).arrays()["samples"], expected, atol=1e-3)

    def test_with_lte_on_top_the_genie_delivers_and_a_conventional_receiver_does_not(self):
        scene = Scene(overlap=True, sir_db=-15, blocks=4, idle_ms=2)
        self.assertEqual(lost(scene, Receiver(genie_subtraction=True), 2), 0)
        self.assertEqual(lost(scene, Receiver(cancel=False), 2), 8)

    def test_the_phones_widths_and_modulations_can_be_chosen(self):
        chosen = {"lte_modulation": "qpsk 16qam", "lte_min_width": 3, "lte_max_width": 7}
        traffic = Scene(overlap=True, **chosen).drawn(0).traffic
        self.assertEqual((traffic.widths, traffic.modulations), ((3, 4, 5, 6), ("qpsk", "16qam")))
        for cause, wrong in (
            ("needs lte_traffic", {"overlap": False}),
            ("no PUSCH of 5 to 7", {"lte_min_width": 5}),
            ("modulation must be", {"lte_modulation": "qpsk 8psk"}),
        ):
            with self.assertRaisesRegex(nbiot.InputError, cause):
                Scene(**{"overlap": True} | chosen | wrong)

    def test_the_overlap_study_has_its_parts_and_their_sizes(self):
        parts = [name for name in definition.shipped() if name.startswith("overlap")]
        self.assertEqual(len(parts), 5)
        for study in map(definition.load, parts):
            trials = study.rules.trials
            if study.name == "quiet":
                self.assertEqual(trials * sum(scene.idle_ms for scene in study.scenes), 600_000)
            else:
                self.assertEqual({trials * scene.blocks for scene in study.scenes}, {200})

    def test_lost_false_and_repeated_blocks_and_false_records_are_told_apart(self):
        scene = Scene(tones=3, devices=2, blocks=4, other_tones=3, other_known=False)
        trial, (_, sent) = Trial(scene, 1), nbiot.simulate(scene.drawn(1))
        own, _, foreign, _ = sorted(sent, key=lambda block: block.details["rnti"])
        seen = replace(foreign, crc_ok=False)
        beside = replace(seen, details=seen.details | {"centre_hz": 5e5})
        for found, expected in (
            ([own, seen], [1, 0, 0, 0]),
            ([replace(own, payload=own.payload + b"\0")], [2, 1, 0, 0]),
            ([own, own], [1, 0, 1, 0]),
            ([beside, replace(seen, sample=10**7)], [2, 0, 0, 2]),
        ):
            counters = trial.score(found)
            self.assertEqual([count for count, _ in counters.values()][:4], expected)
            self.assertEqual(counters["block_loss"][1], 2)

    def test_a_sweep_from_before_the_newer_keys_resumes(self):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "old")
            released = outside_data.path("released/sweep_lte_sir")
            shutil.copytree(released, out, copy_function=shutil.copyfile)
            out.chmod(0o700)
            first, *rest = (out / "journal.jsonl").read_text().splitlines(keepends=True)
            (out / "journal.jsonl").write_text("".join(rest))
            command = ("sweep", "lte-sir", "--trials", 1, "--jobs", 1, "--out", out)
            self.assertEqual(records(*command)[-1]["trials"], 46)
            *kept, redone = (out / "journal.jsonl").read_text().splitlines(keepends=True)
            self.assertEqual(
                (kept, json.loads(redone)["scene"]), (rest, json.loads(first)["scene"])
            )
            settings = json.loads((out / "settings.json").read_text())
            settings["rows"][0]["devices"] = 2
            (out / "settings.json").write_text(json.dumps(settings))
            self.assertIn("devices: 2 there, 1 here", refusal(*command))
