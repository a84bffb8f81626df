# SPDX-License-Identifier: GPL-3.0-or-later
"""The baseline's pins fit its studies, and its verdicts follow their rules."""

import json
import tempfile
from pathlib import Path

from command_line import gr_nbiot, refusal
from gnuradio import gr_unittest

from gnuradio.nbiot.cli._baseline import _sweep_afresh
from gnuradio.nbiot.study import baseline, definition, results
from gnuradio.nbiot.study.tally import Ratio, Tally


def checks_of(part, change=lambda name, counts: {}):
    """The comparison of a run that counts what is pinned, but for these changes."""
    study = definition.load(part)
    pinned = baseline.read_pinned(study)
    tallies = [
        Tally(ratios={k: Ratio(1, *pair) for k, pair in (counts | change(name, counts)).items()})
        for name, counts in pinned.items()
    ]
    return baseline.compare(study, results.rows_of(study, tallies), pinned)


def faults(part, row, **counts):
    checks = checks_of(f"baseline/{part}", lambda name, _: counts if name.startswith(row) else {})
    return [check.verdict for check in checks if check.failed]


class qa_baseline(gr_unittest.TestCase):
    def test_every_row_is_pinned_and_every_crossing_has_room_to_show_a_loss(self):
        self.assertGreater(len(definition.baseline_parts()), 8)
        for part in definition.baseline_parts():
            study = definition.load(part)
            for check in checks_of(part):
                self.assertEqual(check.pinned, check.now)
                if check.what.endswith("lost at"):
                    rows = (r for r in study.settings() if check.what.startswith(f"{r['name']},"))
                    highest = max(row[study.plots[0].x] for row in rows)
                    crossing = float(check.pinned.removesuffix(" dB"))
                    self.assertGreater(highest, crossing + baseline.WORSE_DB, check.what)

    def test_a_crossing_may_be_better_or_a_little_worse(self):
        # Pinned at −8.77 dB. With 6 and 3 of 40 lost it is −8.42 dB, and with 6 and 2, −8.63 dB.
        row = "ideal LTE, sir_db -8"
        self.assertEqual(faults("uncancelled", row, block_loss=[2, 40]), [])
        self.assertEqual(faults("uncancelled", row, block_loss=[3, 40]), ["worse"])
        self.assertEqual(faults("uncancelled", "ideal", block_loss=[0, 40]), [])
        self.assertEqual(faults("uncancelled", "ideal", block_loss=[40, 40]), ["worse"])

    def test_any_lost_false_or_repeated_block_and_a_slower_row_are_faults(self):
        row = "gapless, one device, tones 3"
        self.assertEqual(faults("collisions", row), [])
        self.assertEqual(faults("collisions", row, block_loss=[1, 80]), ["fewer blocks"])
        self.assertEqual(faults("collisions", row, false_blocks=[1, 8]), ["false blocks"])
        self.assertEqual(faults("collisions", row, duplicate_blocks=[1, 8]), ["duplicate blocks"])
        found = faults("quiet", "noise, PRB given", false_records=[1, 5])
        self.assertEqual(found, ["more false records"])
        self.assertEqual(faults("cpu", "noise", cpu_ratio=[100, 6]), ["slower"])

    def test_a_part_runs_alone_and_resumes_only_with_the_same_code(self):
        with tempfile.TemporaryDirectory() as folder:
            command = ("sweep", "baseline/uncancelled", "--out", folder, "--jobs", 1)
            journal = Path(folder, "uncancelled", "journal.jsonl")
            process = gr_nbiot(*command, "--json")
            *checks, summary = map(json.loads, process.stdout.splitlines())
            self.assertEqual(process.returncode, bool(summary["failed"]), process.stderr)
            self.assertEqual(checks[0]["pinned"], "6/40 lost")
            journal.write_text("damaged\n")
            self.assertIn("damaged", refusal(*command))
            journal.with_name("code.txt").write_text("other code")
            study, found = definition.load("baseline/uncancelled"), []
            _sweep_afresh(study, journal.parent, lambda *_: found.append(journal.read_text()))
            self.assertEqual(found, [""])
            self.assertIn("--seed", refusal(*command, "--seed", 1))
            self.assertIn("baseline/a16", refusal("sweep", "baseline/a17", "--out", folder))
