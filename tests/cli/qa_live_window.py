# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver's window, off the screen, and the progress bar."""

import io
import json
import os
import pty
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from command_line import records, refusal
from gnuradio import gr_unittest

from gnuradio.nbiot.cli.output import Output
from gnuradio.nbiot.cli.receive.progress import progress_bar
from gnuradio.nbiot.lte.live_view import LiveView
from gnuradio.nbiot.lte.receiver import Receiver
from gnuradio.nbiot.lte.scene import Scene
from gnuradio.nbiot.lte.scene.live import LiveScene

USER = Path(__file__).with_name("window_user.py")
OFF_SCREEN = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
SCENE = ("--waveform", "lte", "--lte-prbs", 6)


def parsed(text):
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


def joined(chunks):
    return np.concatenate([samples for samples, _ in chunks], axis=-1)


class qa_window(gr_unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        scene = (*SCENE, "--blocks", 3, "--sir", -20, "--idle", 30, "--preambles", 1)
        sent = records("generate", "scene", *scene, cwd=cls.folder)
        cls.payloads = [each["payload"] for each in sent if each["type"] == "block"]

    def use(self, user, *arguments, status=0):
        command = [sys.executable, USER, user, *map(str, arguments), "--gui", "--json"]
        process = subprocess.run(
            command, cwd=self.folder, env=OFF_SCREEN, capture_output=True, text=True, timeout=120
        )
        self.assertEqual(process.returncode, status, process.stderr)
        self.assertNotIn("Traceback", process.stderr)
        *blocks, summary = map(json.loads, process.stdout.splitlines())
        return blocks, summary, parsed(process.stderr)

    def test_a_file_stays_on_show_after_its_outputs_are_finished(self):
        blocks, summary, (seen,) = self.use("waits_for_the_end", "receive", "scene", "--annotate=a")
        self.assertEqual([block["payload"] for block in blocks], self.payloads)
        self.assertFalse(summary["interrupted"])
        self.assertIn("a.sigmf-meta", seen["files"])
        shown = [row[-1].split()[-1] for row in seen["rows"] if row[1] == "block"]
        self.assertEqual(shown, self.payloads[::-1])
        self.assertIn("preamble", [row[1] for row in seen["rows"]])
        self.assertGreaterEqual(sum(colours > 50 for _, colours in seen["colours"]), 2)

    def test_closing_it_ends_a_radios_run_with_whole_files(self):
        told = ("--lte-prbs", 6, "--prb", 2, "--cell-id", 0, "--rnti", 1, "--pcap", "r.pcap")
        radio = ("uhd:", "--freq", "800M", "--rate", "1.92M")
        blocks, summary, _ = self.use("closes_it", "receive", *radio, *told)
        self.assertTrue(summary["interrupted"])
        self.assertEqual(blocks[0]["payload"], self.payloads[0])
        self.assertIn(bytes.fromhex(self.payloads[0]), (self.folder / "r.pcap").read_bytes())

    def test_the_demo_follows_its_controls_until_ctrl_c(self):
        scene = (*SCENE, "--sir", -10, "--snr", 30, "--idle", 40)
        blocks, summary, _ = self.use("moves_the_controls", "demo", *scene, status=130)
        self.assertEqual(summary["blocks_ok"], sum(block["crc_ok"] for block in blocks))
        self.assertTrue(blocks[-1]["crc_ok"])
        self.assertIsNone(summary["lte_cancelled_db"])

    def test_what_cannot_be_shown_is_refused_in_one_line(self):
        no_such_platform = os.environ | {"QT_QPA_PLATFORM": "absent"}
        arguments = ("receive", self.folder / "scene", "--gui")
        self.assertIn("needs a display", refusal(*arguments, env=no_such_platform))
        self.assertIn("lte waveform", refusal(*arguments, "--waveform=zp", env=OFF_SCREEN))


class qa_what_is_shown(gr_unittest.TestCase):
    def test_the_view_shows_lte_gone_from_the_prb_and_the_symbols_sent(self):
        scene = Scene(lte_prbs=6, blocks=12, sir_db=-30, subcarrier=0, idle_ms=40)
        told = {key: scene.settings()[key] for key in ("lte_prbs", "prb", "cell_id", "rnti")}
        receiver = Receiver(scene.sample_rate, **told, spectrogram=True)
        view, blocks = LiveView(receiver, scene.sample_rate), []
        for samples, sent in scene.chunks():
            receiver.feed(samples)
            view.add_samples(samples)
            blocks += sent
        receiver.finish()
        shown = view.waterfalls()
        self.assertEqual((shown.prb, shown.centre_hz), (2, -90e3))
        before, after = np.median(shown.powers[:, :, 6:18], axis=(1, 2))
        self.assertGreater(before / after, 100)
        # A tone has power 1. The last row holds the symbol that the stream's end cuts.
        busy = np.flatnonzero(shown.powers[1, :-1, 6:12].mean(axis=1) > 0.3)
        self.assertAlmostEqual(2 * (199 - busy[-1]), scene.idle_ms, delta=3)
        record, symbols = view.burst
        self.assertEqual(record.payload, blocks[-1].payload)
        np.testing.assert_array_equal(symbols.view(np.float32) < 0, blocks[-1].coded_bits.ravel())

    def test_a_live_scene_is_the_scene_until_it_is_changed(self):
        scene = Scene(lte_prbs=6, blocks=2, sir_db=-20, antennas=2)
        live = LiveScene(scene)
        np.testing.assert_allclose(joined(live.chunks()), joined(scene.chunks()), atol=1e-3)
        live = LiveScene(scene)
        live.overlap, live.sir_db = True, -5
        changed = replace(scene, overlap=True, sir_db=-5)
        np.testing.assert_allclose(joined(live.chunks()), joined(changed.chunks()), atol=1e-3)


class qa_progress_bar(gr_unittest.TestCase):
    def test_on_a_terminal_it_is_erased_before_each_row_and_at_the_end(self):
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        written = b""
        with open(terminal, "w") as both, redirect_stdout(both), redirect_stderr(both):
            with progress_bar(lambda: 50, 200, 10):
                for row in ("first", "second"):
                    bars = written.count(b"left")
                    while written.count(b"left") == bars:
                        written += os.read(screen, 4096)
                    Output(False).text(row)
            print("end", flush=True)
            while not written.endswith(b"end\r\n"):
                written += os.read(screen, 4096)
        self.assertIn(b" 25% of 20.0 s", written)
        lines = []
        for line in written.decode().split("\r\n")[:-1]:
            shown = ""
            for part in line.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        self.assertEqual(lines, ["first", "second", "end"])

    def test_a_log_gets_none(self):
        with redirect_stderr(io.StringIO()) as log, progress_bar(lambda: 50, 200, 10):
            time.sleep(0.8)
        self.assertEqual(log.getvalue(), "")
