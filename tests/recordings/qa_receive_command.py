# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags, outputs and endings of `gr_nbiot receive`."""

import hashlib
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path
from unittest import mock

import numpy as np
import outside_data
import sigmf
from capture_reader import dissect
from command_line import COMMAND
from gnuradio import gr, gr_unittest
from matplotlib.image import imread
from receive_cases import WAVEFORMS, case, receive
from recording_forms import meta_text, save, save_sigmf, scratch_folder, stored

from gnuradio.nbiot.blocks import _flowgraph
from gnuradio.nbiot.blocks._two_threads import TwoThreadSink
from gnuradio.nbiot.cli.receive.results import Results


class qa_receive_command(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def recording(self, waveform="lte", /, **changes):
        scene = case(waveform)
        told = {f"nbiot:{key}": value for key, value in (scene.settings | changes).items()}
        return save_sigmf(self.folder / waveform, scene.samples, meta_text(scene.rate, **told))

    def start(self, *flags, **options):
        """A process that reads the lte case from standard input."""
        scene = case("lte")
        arguments = ["receive", "-", "--json", "--rate", scene.rate, *scene.flags, *flags]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        process = self.enterContext(
            subprocess.Popen([*COMMAND, *map(str, arguments)], bufsize=0, **pipes)
        )
        self.addCleanup(process.kill)
        return process

    def test_a_real_device_decodes_from_its_recording(self):
        ota = outside_data.manifest()["npusch_ota"]
        flags = ["--cell-id", 145, "--rnti", 53958, "--offset", ota["carrier_offset_in_raw_hz"]]
        found = [
            block
            for raw in ota["raw"]
            for block in receive(outside_data.path(raw["meta"]), *flags).blocks
        ]
        digests = [hashlib.sha256(bytes.fromhex(block["payload"])).hexdigest() for block in found]
        self.assertEqual(digests, [burst["payload_sha256"] for burst in ota["bursts"]])

    def test_a_carrier_given_by_its_offset_has_a_null_prb(self):
        scene = case("lte")
        path = save(self.folder / "in.cf32", stored(scene.samples, "cf32_le"))
        centre = (scene.settings["prb"] + 0.5 - scene.settings["lte_prbs"] / 2) * 180e3
        flags = ["--cell-id", scene.settings["cell_id"], "--rnti", scene.settings["rnti"]]
        received = receive(path, "--rate", scene.rate, "--offset", centre, *flags)
        self.assertEqual([block["prb"] for block in received.blocks], [None] * 3)

    def test_the_table_shows_each_block_and_the_totals(self):
        for waveform in WAVEFORMS:
            path, payloads = self.recording(waveform), case(waveform).payloads
            short, whole = (
                receive(path, *flags, as_json=False).out.splitlines()
                for flags in ((), ("--full-payload",))
            )
            column = short[0].index("payload")
            self.assertEqual([row[column:] for row in whole[1:4]], payloads)
            for row, payload in zip(short[1:4], payloads, strict=True):
                self.assertEqual(row[column:], payload[: len(row) - column - 3] + "...")
            self.assertLessEqual(max(map(len, short)), 100)
            self.assertIn("Decoded 3 of 3 bursts", short[-1])

    def test_all_outputs_hold_the_blocks(self):
        for waveform in WAVEFORMS:
            scene, out = case(waveform), self.folder / f"{waveform} $out$"
            raw = save(self.folder / r"in $\x$.ci16", stored(scene.samples, "ci16_le"))
            outputs = ["--pcap", f"{out}.pcap", "--annotate", out, "--plot", f"{out}.png"]
            self.assertEqual(receive(raw, "--rate", scene.rate, *scene.flags, *outputs).err, "")
            sizes = dissect(out.with_suffix(".pcap"), "mac-lte.length")
            self.assertEqual(sizes, [[str(len(block.payload))] for block in scene.sent])
            (annotated := sigmf.fromfile(f"{out}.sigmf-meta")).validate()
            self.assertEqual(
                [note["nbiot:payload"] for note in annotated.get_annotations()], scene.payloads
            )
            self.assertEqual(receive(out).payloads, scene.payloads)
            picture = imread(f"{out}.png")[..., :3]
            outlined = np.abs(picture - [0, 0.9, 1]).max(axis=2) < 0.3
            self.assertGreater(np.count_nonzero(outlined[:, : picture.shape[1] // 2]), 50)

    def test_rntis_may_be_listed_in_any_way(self):
        path = self.recording()
        for words in (
            [path, "--rnti", "5,0x4D"],
            ["--rnti", 5, 77, path],
            [path, "--rnti", 77, "--rnti", 5],
        ):
            self.assertEqual(receive(*words).payloads, case("lte").payloads)

    def test_without_cancelling_strong_lte_hides_the_blocks(self):
        mixed = outside_data.manifest()["mixed"][1]
        arguments = [
            outside_data.path(mixed["meta"]),
            "--cell-id",
            145,
            "--rnti",
            53958,
            "--lte-prbs",
            6,
        ]
        (payload,) = receive(*arguments).payloads
        self.assertEqual(
            hashlib.sha256(bytes.fromhex(payload)).hexdigest(), mixed["payload_sha256"]
        )
        for flags in (["--no-cancel"], ["--equalizer", "none", "--seed", 1]):
            self.assertEqual(receive(*arguments, "--prb", 2, *flags).payloads, [])

    def test_whole_numbers_and_names_in_a_file_may_be_spelt_otherwise(self):
        path = self.recording(cell_id=145.0, rnti=77.0)
        path.write_text(path.read_text().replace('"lte"', '" LTE"'))
        self.assertEqual(receive(path).payloads, case("lte").payloads)

    def test_settings_may_be_written_as_text(self):
        path = self.recording(cell_id="145", rnti=["5", "0x4D"], group_hopping="false")
        self.assertEqual(receive(path).payloads, case("lte").payloads)

    def test_a_flag_wins_over_a_setting_with_a_warning(self):
        for changes, flags, warning in [
            ({"cell_id": 7}, ["--cell-id", 145], "--cell-id 145 is used, though .* says 7"),
            ({"lte_prbs": {}}, ["--lte-prbs", 6], "--lte-prbs 6 is used"),
            ({"waveform": "zp"}, ["--waveform", "lte", "--lte-prbs", 6], "says zp"),
        ]:
            received = receive(self.recording(**changes), *flags)
            self.assertEqual(received.payloads, case("lte").payloads)
            (said,) = received.summary["warnings"]
            self.assertRegex(said, warning)
            self.assertEqual(received.err.count(said), 1)

    def test_each_capture_gives_its_own_frequency_and_time(self):
        scene, noon = case("lte"), 1706702400
        # A block just before a gap and its twin after it would count as one burst that was cut.
        samples = np.pad(scene.samples, (0, 20_000))
        count, copy = len(samples), self.folder / "copy"
        captures = [
            {
                "core:sample_start": at * count,
                "core:frequency": frequency,
                "core:datetime": f"2024-01-31T12:0{at}:00.000000Z",
            }
            for at, frequency in enumerate([8e8, 9e8, 9e8])
        ]
        text = meta_text(scene.rate, captures=captures)
        meta = save_sigmf(self.folder / "hops", np.tile(samples, 3), text)
        offsets = [60 * at + block.sample / scene.rate for at in range(3) for block in scene.sent]
        # The copy must in turn give the same.
        for source, out in [(meta, copy), (copy, self.folder / "again")]:
            blocks = receive(source, *scene.flags, "--annotate", out, "--pcap", f"{out}.p").blocks
            np.testing.assert_allclose([block["time_s"] for block in blocks], offsets, atol=2e-5)
            stamps = dissect(out.with_suffix(".p"), "frame.time_epoch")
            np.testing.assert_allclose([float(at) - noon for (at,) in stamps], offsets, atol=2e-5)
            (annotated := sigmf.fromfile(f"{out}.sigmf-meta")).validate()
            written = annotated.get_captures()
            self.assertEqual(
                [{key: each[key] for key in captures[0]} for each in written], captures
            )
            edges = [note["core:freq_lower_edge"] for note in annotated.get_annotations()]
            np.testing.assert_allclose(edges, [8e8] * 3 + [9e8] * 6, atol=1e6)

    def test_the_extension_describes_every_field_that_is_written(self):
        described = (Path(__file__).parents[2] / "docs" / "nbiot.sigmf-ext.md").read_text()
        for waveform in WAVEFORMS:
            receive(self.recording(waveform), "--annotate", self.folder / "copy")
            text = (self.folder / "copy.sigmf-meta").read_text()
            keys = set(re.findall(r'"nbiot:(\w+)"', text))
            self.assertIn("payload", keys)
            self.assertEqual({key for key in keys if f"`{key}`" not in described}, set())
            (extension,) = json.loads(text)["global"]["core:extensions"]
            self.assertIn(extension["version"], described.splitlines()[0])

    def test_finding_nothing_is_no_error_and_has_a_reason(self):
        received = receive(self.recording(), "--rnti", 78)
        self.assertEqual(received.payloads, [])
        self.assertTrue(received.summary["reason"])

    def test_bad_input_gets_one_line_and_leaves_no_file(self):
        lte, zp = self.recording("lte"), self.recording("zp")
        raw = save(self.folder / "raw.cf32", case("lte").samples)
        cell = ["--cell-id", 1, "--rnti", 1]
        before = {path: path.read_bytes() for path in self.folder.iterdir()}
        for cause, *arguments in [
            ("INPUT is missing",),
            ("No such file", self.folder / "absent"),
            ("give --rate", raw, *cell),
            ("too low", raw, "--rate", "1.92M", "--lte-prbs", 50, *cell),
            ("too low", raw, "--rate", "1.92M", "--waveform", "zp"),
            ("tones", lte, "--tones", 5),
            ("subcarrier", lte, "--tones", 6, "--subcarrier", 3),
            ("not a whole number", lte, "--rnti", "abc"),
            ("--method is for the zp", lte, "--method", "samp"),
            ("--prb is for the lte", zp, "--prb", 2),
            ("method", zp, "--method", "guess"),
            ("--freq is for a radio", lte, "--freq", "800M"),
            ("needs --freq and --rate", "uhd:", *cell),
            ("--duration", lte, "--duration", "nan"),
            ("would overwrite the input", lte, "--annotate", lte.with_suffix("")),
            ("would overwrite the input", lte, "--pcap", lte.with_suffix(".sigmf-data")),
            ("cannot draw", lte, "--plot", self.folder / "a.txt"),
            ("cannot write", lte, "--annotate", self.folder / "a", "--pcap", self.folder / "no/a"),
        ]:
            received = receive(*arguments)
            self.assertEqual(
                (received.status, received.out, received.err.count("\n")), (2, "", 1), received
            )
            self.assertIn(cause, received.err)
        self.assertEqual({path: path.read_bytes() for path in self.folder.iterdir()}, before)

    def test_no_setting_in_a_file_gets_past_the_checks(self):
        for waveform in WAVEFORMS:
            for key in {*case(waveform).settings, "offset"}:
                for value in ("seven", [[]], {}, -(10**9), 10**9, 10**400, float("nan")):
                    received = receive(self.recording(waveform, **{key: value}))
                    self.assertEqual(
                        (received.status, received.err.count("\n")), (2, 1), (key, value, received)
                    )

    def test_a_signal_flushes_the_summary_and_leaves_valid_files(self):
        scene = case("lte")
        for number in (signal.SIGINT, signal.SIGTERM):
            pcap, copy = self.folder / f"{number}.pcap", self.folder / str(number)
            process = self.start("--pcap", pcap, "--annotate", copy)
            process.stdin.write(scene.samples.tobytes())
            # The pipe stays open, so only the signal can end the run and deliver the last burst.
            while (
                sum(file.stat().st_size for file in self.folder.glob(".*"))
                < scene.samples.nbytes - 8192
            ):
                time.sleep(0.02)
            process.send_signal(number)
            self.assertEqual((process.wait(20), process.stderr.read()), (130, b""))
            *blocks, summary = map(json.loads, process.stdout.read().splitlines())
            self.assertEqual([block["payload"] for block in blocks], scene.payloads)
            self.assertTrue(summary["interrupted"])
            self.assertEqual(len(dissect(pcap, "mac-lte.rnti")), 3)
            sigmf.fromfile(f"{copy}.sigmf-meta").validate()

    def test_a_signal_as_the_graph_starts_leaves_no_block_running(self):
        start, running = gr.top_block.start, _flowgraph._kept_alive.copy()

        def interrupted(graph):
            start(graph)
            signal.raise_signal(signal.SIGINT)

        with mock.patch.object(gr.top_block, "start", interrupted):
            received = receive("/dev/zero", "--waveform", "zp", "--rate", "9M")
        self.assertEqual((received.status, received.summary["interrupted"]), (130, True))
        self.assertEqual(_flowgraph._kept_alive - running, set())

    def test_a_signal_while_the_files_are_finished_costs_nothing(self):
        draw = Results.draw

        def interrupted_twice(results):
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGINT)
            draw(results)

        with mock.patch.object(Results, "draw", interrupted_twice):
            received = receive(self.recording(), "--annotate", self.folder / "copy")
        self.assertEqual((received.status, received.summary["blocks_ok"]), (130, 3))
        self.assertEqual(len(sigmf.fromfile(self.folder / "copy.sigmf-meta").get_annotations()), 3)

    def test_an_error_inside_a_block_ends_the_run(self):
        for waveform in WAVEFORMS:
            path = self.recording(waveform)
            for owner, method in [(TwoThreadSink, "hand_over"), (Results, "add")]:
                with mock.patch.object(owner, method, side_effect=ZeroDivisionError("oops")):
                    received = receive(path, "--annotate", self.folder / "copy")
                self.assertEqual((received.status, received.err.count("\n")), (1, 1), received)
                self.assertIn("ZeroDivisionError: oops", received.err)
                self.assertEqual([*self.folder.glob("copy*"), *self.folder.glob(".*")], [])

    def test_a_slow_reader_holds_the_source_back(self):
        scene, add, positions = case("zp"), Results.add, []
        path = save(self.folder / "long.ci8", np.tile(stored(scene.samples, "ci8"), (25, 1)))

        def stall_once(results, block):
            if not positions:
                time.sleep(2)
                positions.append(results._source.health.samples)
            add(results, block)

        with mock.patch.object(Results, "add", stall_once):
            received = receive(path, "--rate", scene.rate, *scene.flags)
        self.assertLess(positions[0], 0.8 * received.summary["samples"])

    def test_a_closed_pipe_ends_quietly(self):
        reader, writer = os.pipe()
        os.close(reader)
        process = self.start("--annotate", self.folder / "copy", stdout=writer)
        os.close(writer)
        errors = process.communicate(case("lte").samples.tobytes(), 20)[1]
        self.assertEqual((process.returncode, errors), (0, b""))
        sigmf.fromfile(self.folder / "copy.sigmf-meta").validate()

    def test_a_full_disk_is_an_error(self):
        (self.folder / "full.sigmf-data").symlink_to("/dev/full")
        for flags in (["--pcap", "/dev/full"], ["--annotate", self.folder / "full"]):
            received = receive(self.recording(), *flags)
            self.assertEqual((received.status, received.err.count("\n")), (1, 1))
            self.assertIn("No space left", received.err)
        with open("/dev/full", "wb") as full:
            process = self.start(stdout=full)
        errors = process.communicate(case("lte").samples.tobytes(), 60)[1]
        self.assertEqual((process.returncode, errors), (1, b"gr_nbiot: No space left on device\n"))

    def test_standard_input_is_read_without_qt_uhd_or_matplotlib(self):
        process = self.start("--format", "cs8", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        printed, imports = process.communicate(stored(case("lte").samples, "ci8").tobytes(), 20)
        self.assertEqual(json.loads(printed.splitlines()[-1])["blocks_ok"], 3)
        self.assertIn(b"recording_source", imports)
        self.assertNotRegex(imports, rb"uhd|Qt|qtgui|matplotlib")


if __name__ == "__main__":
    gr_unittest.run(qa_receive_command)
