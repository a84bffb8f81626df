# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import tempfile
from pathlib import Path

from command_line import gr_nbiot, records, refusal
from gnuradio import gr_unittest


class qa_demo(gr_unittest.TestCase):
    def test_with_no_arguments_it_delivers_where_reading_the_bins_fails(self):
        process = gr_nbiot()
        self.assertEqual((process.returncode, process.stderr), (0, ""))
        self.assertRegex(process.stdout, r"blocks delivered +[01] of 20 +20 of 20\n")
        self.assertIn("with NB-IoT removed", process.stdout)

    def test_every_tone_count_arrives_with_lte_and_without(self):
        for tones, sir in ((1, 20), (3, "inf"), (6, "inf"), (12, 20)):
            *blocks, summary = records("demo", "--tones", tones, "--sir", sir, "--blocks", 4)
            self.assertEqual([block["tones"] for block in blocks], [tones] * 4)
            counts = [summary[key] for key in ("blocks_sent", "blocks_ok", "ber", "support_rate")]
            self.assertEqual(counts, [4, 4, 0, 1])

    def test_the_letters_algorithm_starts_at_the_letters_sir(self):
        self.assertEqual(
            records("demo", "--method", "kmeans-samp", "--blocks", 2)[-1]["blocks_ok"], 2
        )

    def test_blocks_under_the_noise_are_lost(self):
        summary = records("demo", "--snr", -15, "--sir", 20, "--blocks", 4)[-1]
        self.assertEqual((summary["blocks_sent"], summary["blocks_ok"]), (4, 0))
        self.assertGreater(min(summary["raw_ber"], summary["ber"]), 0.3)

    def test_the_standard_waveform_needs_the_canceller(self):
        summary = records("demo", "--waveform", "lte", "--blocks", 4)[-1]
        self.assertEqual((summary["blocks_ok"], summary["reading_the_bins"]["blocks_ok"]), (4, 0))
        self.assertLess(summary["raw_ber"], 0.01)

    def test_with_lte_on_top_it_delivers_where_a_conventional_receiver_fails(self):
        arguments = ("demo", "--waveform", "lte", "--overlap", "--antennas", 2, "--blocks", 4)
        summary = records(*arguments)[-1]
        self.assertEqual((summary["blocks_ok"], summary["reading_the_bins"]["blocks_ok"]), (4, 0))
        self.assertGreater(summary["lte_cancelled_db"], 15)
        said = f"LTE lay on the PRB in {summary['lte_subframes_on_prb']} subframes"
        self.assertIn(said, gr_nbiot(*arguments).stdout)

    def test_a_long_description_and_reason_fit_100_columns(self):
        scene = ("--lte-prbs", 6, "--devices", 2, "--antennas", 2, "--overlap", "--snr", -30.5)
        printed = gr_nbiot("demo", "--waveform", "lte", "--blocks", 1, *scene).stdout
        self.assertIn("antennas", printed)
        self.assertLessEqual(max(map(len, printed.splitlines())), 100)

    def test_bad_arguments_are_named(self):
        headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
        headless.pop("QT_QPA_PLATFORM", None)
        for arguments, cause in (
            (["--tones", 5], "tones"),
            (["--snr", "loud"], "dB"),
            (["--prb", 3], "does not apply"),
            (["--waveform", "lte", "--method", "ml"], "--method"),
            (["--waveform", "lte", "--tones", 3, "--subcarrier", 1], "subcarrier"),
            (["--antennas", 2], "does not apply"),
            (["--waveform", "lte", "--overlap", "--reserve-prb"], "contradicts"),
            (["--gui", "--json"], "--json"),
            (["--gui"], "display"),
            (["--gui", "--waveform", "lte"], "display"),
        ):
            self.assertIn(cause, refusal("demo", *arguments, env=headless))


class qa_generate(gr_unittest.TestCase):
    def test_the_seed_fixes_the_file_and_the_truth_is_in_the_annotations_alone(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for waveform in ("zp", "lte"):
            scene = ["--waveform", waveform, "--blocks", 2, "--tones", 3]
            *sent, summary = records("generate", folder / "a", *scene)
            records("generate", folder / "b", *scene)
            records("generate", folder / "c", *scene, "--seed", 1)
            a, b, c = ((folder / f"{name}.sigmf-data").read_bytes() for name in "abc")
            self.assertTrue(a == b != c)
            self.assertEqual(len(a), 8 * summary["samples"])
            meta = json.loads((folder / "a.sigmf-meta").read_text())
            starts = [note["core:sample_start"] for note in meta["annotations"]]
            self.assertEqual(starts, [block["sample"] for block in sent])
            self.assertNotRegex(json.dumps(meta["global"]), "tones|snr|sir_|payload|seed")

    def test_a_scene_with_antennas_is_received_with_no_flags(self):
        name = Path(self.enterContext(tempfile.TemporaryDirectory()), "a")
        scene = ["--waveform", "lte", "--lte-prbs", 6, "--antennas", 3, "--blocks", 2]
        *sent, written = records("generate", name, *scene)
        *received, read = records("receive", name)
        self.assertEqual((read["antennas"], read["samples"]), (3, written["samples"]))
        self.assertEqual([b["payload"] for b in received], [b["payload"] for b in sent])

    def test_a_refused_scene_leaves_no_file(self):
        folder = self.enterContext(tempfile.TemporaryDirectory())
        self.assertIn("cell", refusal("generate", "a", "--cell-id", 504, cwd=folder))
        self.assertEqual(os.listdir(folder), [])
