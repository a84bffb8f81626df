# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a study: what is accepted, and how mistakes are named."""

import tempfile
from dataclasses import fields
from pathlib import Path

from gnuradio import gr_unittest

from gnuradio.nbiot.errors import InputError
from gnuradio.nbiot.study import definition, experiments

STUDY = """\
title = "Étude"
trials = 1e2
[scene]
tones = [3, 6]
sir_db = [0, inf]
[[curve]]
method = "kmeans-samp"
options.repetitions = [10, 20]
"""


def load(data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return definition.load(str(path))


class qa_study_files(gr_unittest.TestCase):
    def test_lists_are_swept(self):
        study = load(STUDY)
        rows = [(r["tones"], r["sir_db"], r["options.repetitions"]) for r in study.settings()]
        self.assertEqual(rows[:3], [(3, 0, 10), (3, 0, 20), (3, float("inf"), 10)])
        self.assertEqual((len(set(rows)), study.rules.trials), (8, 100))

    def test_marks_and_line_endings_change_nothing(self):
        for encoding in ("utf-8", "utf-8-sig", "utf-16"):
            for ending in ("\n", "\r\n", "\r"):
                self.assertEqual(load(STUDY.replace("\n", ending).encode(encoding)), load(STUDY))

    def test_mistakes_are_named(self):
        for old, new, message in (
            ("trials", "trails", "'trails'; did you mean 'trials'"),
            ("sir_db", "SIR_dB", "scene 1: unknown key 'SIR_dB'; did you mean 'sir_db'"),
            ("method", "lable = 'a'\nmethod", "curve 1: .*did you mean 'label'"),
            ("repetitions", "repetition", "did you mean 'repetitions'"),
            ("[[curve]]", "[[curves]]", "did you mean 'curve'"),
            ("kmeans-samp", "kmeans", "method must be .*kmeans-samp"),
            ("[3, 6]", "[3, 5]", "tones must be"),
            ("[3, 6]", "true", "tones must be a whole number"),
            ("[3, 6]", "[]", "tones is an empty list"),
            ("[3, 6]", "[[3]]", "tones must be a whole number"),
            ("inf", "nan", "sir_db must be a number"),
            ("inf", "'20 dB'", "sir_db must be a number"),
            ("[10, 20]", "0", "repetitions must be"),
            ("1e2", "0", "trials must be"),
            ("1e2", "1,000", "not valid TOML.*line 2"),
            ("1e2", "1\nstop_on = 'bler'", "stop_on 'bler'"),
            ("[0, inf]", f"{[*range(100)]}\nsnr_db = {[*range(100)]}", "split the study"),
            ("[scene]", "[[plot]]\nx = 'tone'\ny = 'ber'\n[scene]", "plot 1: .*mean 'tones'"),
            ("[scene]", "[[plot]]\nx = 'tones'\n[scene]", "'y' is missing"),
            ("[scene]", "[plot]\nx='tones'\ny='ber'\nwhere.tones=1\n[scene]", "no row has"),
        ):
            with self.subTest(new), self.assertRaisesRegex(InputError, message):
                load(STUDY.replace(old, new))
        for data, message in ((STUDY.encode("cp1252"), "line 1 is not UTF-8"), ("", "curve")):
            self.assertRaisesRegex(InputError, message, load, data)
        self.assertRaisesRegex(InputError, "fig4, fig5", definition.load, "fig8")

    def test_every_shipped_study_loads(self):
        names = definition.shipped()
        self.assertLessEqual({"fig4", "fig5", "fig6", "fig7", "sir", "complexity"}, set(names))
        for name in names:
            self.assertTrue(definition.load(name).plots)

    def test_the_manuals_example_loads_and_every_key_is_explained(self):
        manual = (Path(__file__).parents[2] / "docs" / "studies.md").read_text("utf-8")
        self.assertEqual(len(load(manual.split("```toml")[1].split("```")[0]).settings()), 24)
        keys = [
            field.name for table in (definition.Rules, definition.Plot) for field in fields(table)
        ]
        for experiment in map(experiments.find, experiments.EXPERIMENTS):
            keys += [field.name for field in fields(experiment.scene) + fields(experiment.receiver)]
            keys += experiment.metrics
        self.assertEqual([key for key in keys if f"`{key}`" not in manual], [])


if __name__ == "__main__":
    gr_unittest.run(qa_study_files)
