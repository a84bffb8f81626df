# SPDX-License-Identifier: GPL-3.0-or-later
"""The sweep command: its files, stopping, resuming, replay and workers."""

import csv
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from command_line import COMMAND, gr_nbiot, records, refusal
from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot.study import definition, folder, results, runner, workers

STUDY = """\
title = 'costs $5 or $6 \\frac'
trials = 120
min_trials = 12
max_errors = 7
batch = 4
[scene]
snr_db = [-10, 7, 23]
[[curve]]
label = "=ml"
equalizer = "mmse"
[[curve]]
label = "_cws"
method = "cws"
known_tones = true
[[plot]]
x = "snr_db"
y = "recovery"
target = 0.5
"""
WITHOUT_THE_MODULE = "import sys; sys.modules['gnuradio.nbiot'] = None"


def dask(program):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return [sys.executable, "-m", f"distributed.cli.dask_{program}", *local]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@cache
def undisturbed_csv():
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        (out / "small.toml").write_text(STUDY)
        study = definition.load(str(out / "small.toml"))
        with workers.local(1) as ready, folder.claim(out, study) as journal:
            rows = results.rows_of(study, runner.run(study, journal, ready, lambda *_: None))
        lines = [results.record(study, row) for row in rows]
        results.write_csv(out / "small.csv", study, lines, journal.versions)
        return (out / "small.csv").read_text()


class qa_sweep(gr_unittest.TestCase):
    def setUp(self):
        self.root = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.out, self.study = self.root / "out", self.root / "small.toml"
        self.study.write_text(STUDY)
        self.sweep = ["sweep", self.study, "--out", self.out]

    def start(self, *command):
        process = subprocess.Popen(
            [*map(str, command)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            cwd=self.root,
            start_new_session=True,
        )

        def stop():
            with process, suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        self.addCleanup(stop)
        return process

    def journal(self):
        path = self.out / "journal.jsonl"
        return path.read_text().split("\n")[:-1] if path.exists() else []

    def assert_undisturbed(self):
        self.assertEqual((self.out / "small.csv").read_text(), undisturbed_csv())

    def test_points_stop_on_errors_or_on_the_budget(self):
        rows = list(csv.DictReader(undisturbed_csv().splitlines()))
        self.assertEqual([rows[at]["trials"] for at in (0, 1, 4, 5)], ["12", "12", "120", "120"])
        self.assertTrue(any(12 < int(r["trials"]) < 120 and int(r["failures"]) >= 7 for r in rows))
        self.assertEqual((rows[0]["curve"], rows[0]["format_version"]), ("'=ml", "1"))

    def test_local_workers_files_and_replay(self):
        *lines, summary = records(*self.sweep, "--jobs", 3)
        self.assert_undisturbed()
        self.assertEqual(Path(summary["png"]).read_bytes()[:4], b"\x89PNG")
        self.assertEqual([line["type"] for line in lines], ["point"] * 6 + ["crossing"] * 2)

        failures = lines[2]["first_failures"]
        passed = min(set(range(12)) - set(failures))
        for trial, found in ((failures[0], "[0, 1]"), (passed, "[1, 1]")):
            (replay,) = records(*self.sweep, "--replay", f"2:{trial}")
            self.assertEqual(json.dumps(replay["counters"]["recovery"]), found)
        self.assertEqual(np.load(replay["arrays"])["samples"].shape, (1, 744))

        self.assertIn("seed: 0 there, 1 here", refusal(*self.sweep, "--seed", 1))
        self.study.write_text(STUDY.replace("23]", "24]"))
        self.assertIn("snr_db: 23.0 there, 24.0 here", refusal(*self.sweep))
        self.assert_undisturbed()

    def test_an_interrupted_or_killed_sweep_resumes_and_repeats_nothing(self):
        sweep = self.start(*COMMAND, *self.sweep, "--jobs", 2)
        wait_until(lambda: len(self.journal()) >= 2)
        os.killpg(sweep.pid, signal.SIGINT)
        self.assertRegex(sweep.communicate()[1], r"^gr_nbiot: interrupted; [^\n]*\n$")
        self.assertEqual(sweep.returncode, 130)

        sweep, done = self.start(*COMMAND, *self.sweep, "--jobs", 2), len(self.journal())
        wait_until(lambda: len(self.journal()) > done)
        sweep.kill()
        sweep.communicate(timeout=60)  # The pipe closes only once the workers have gone too.
        kept = self.journal()
        with (self.out / "journal.jsonl").open("a") as file:
            file.write('{"scene": 1, "bat')

        records(*self.sweep, "--jobs", 1)
        self.assert_undisturbed()
        batches = [(entry["scene"], entry["batch"]) for entry in map(json.loads, self.journal())]
        self.assertEqual(self.journal()[: len(kept)], kept)
        self.assertTrue(len(kept) < len(batches) == len(set(batches)))

    def test_another_releases_sweep_resumes_and_says_who_ran_its_trials(self):
        self.sweep += ["--trials", 12, "--jobs", 1]
        now = nbiot.__version__

        def resume():
            sweep = gr_nbiot(*self.sweep, "--json")
            rows = list(csv.DictReader((self.out / "small.csv").read_text().splitlines()))
            (in_csv,) = {row.pop("version") for row in rows}
            summary = json.loads(sweep.stdout.splitlines()[-1])
            self.assertEqual(summary["trial_versions"], in_csv.split())
            return rows, in_csv, sweep.stderr

        def store_as_the_first_release_did(lines):
            settings = self.out / "settings.json"
            settings.write_text(settings.read_text().replace(now, "0.0.9"))
            text = "".join(f"{line}\n" for line in lines).replace(f', "version": "{now}"', "")
            (self.out / "journal.jsonl").write_text(text)

        rows, *_ = resume()
        store_as_the_first_release_did(self.journal())
        self.assertEqual(resume(), (rows, "0.0.9", ""))
        self.assertIn("0.0.9 began this sweep", gr_nbiot(*self.sweep, "--replay", "0:0").stderr)

        store_as_the_first_release_did(self.journal()[:4])
        again, in_csv, warning = resume()
        self.assertEqual((again, in_csv), (rows, f"0.0.9 {now}"))
        self.assertIn(f"pools trials of gr-nbiot 0.0.9 and {now}", warning)
        self.assertIn(f"gr-nbiot 0.0.9 and {now},".encode(), (self.out / "small.png").read_bytes())

    def test_a_folder_in_use_or_a_file_is_refused(self):
        with folder.claim(self.out, definition.load(str(self.study))):
            self.assertIn("another sweep is running", refusal(*self.sweep))
        self.assertIn("writable folder", refusal("sweep", self.study, "--out", self.study))

    def start_scheduler(self):
        contact = self.root / "scheduler.json"
        bare = ("--preload", WITHOUT_THE_MODULE)
        self.start(*dask("scheduler"), "--port", 0, "--scheduler-file", contact, *bare)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        return json.loads(contact.read_text())["address"]

    def test_a_dask_worker_without_the_module_or_with_another_release_is_named(self):
        address = self.start_scheduler()
        for preload, said in (
            (WITHOUT_THE_MODULE, "lacks gnuradio.nbiot.*; install it"),
            ("from gnuradio import nbiot; nbiot.__version__ = '9'", "has gr-nbiot 9; install .*"),
        ):
            worker = self.start(*dask("worker"), address, "--no-nanny", "--preload", preload)
            sweep = gr_nbiot(*self.sweep, "--scheduler", address)
            self.assertEqual(sweep.returncode, 1)
            self.assertRegex(sweep.stderr, rf"a worker {said} there\n$")
            worker.kill()
            worker.wait()

    def test_a_dask_cluster_that_loses_a_worker(self):
        address = self.start_scheduler()
        worker = [*dask("worker"), address, "--no-nanny", "--nthreads", 2]
        doomed = self.start(*worker)

        sweep = self.start(*COMMAND, *self.sweep, "--scheduler", address)
        wait_until(lambda: len(self.journal()) >= 3)
        doomed.kill()
        doomed.wait()
        # It may have said so already, before the first worker came.
        self.assertIn("has no workers; waiting", sweep.stderr.readline())
        self.assertIsNone(sweep.poll())
        before = len(self.journal())
        self.start(*worker)
        _, errors = sweep.communicate(timeout=200)
        self.assertEqual(sweep.returncode, 0, errors)
        self.assertGreater(len(self.journal()), before + 4)
        self.assert_undisturbed()


if __name__ == "__main__":
    gr_unittest.run(qa_sweep)
