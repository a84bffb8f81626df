# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas in files, pipes and radios, and through `receive`."""

import json
import os
import threading
from functools import cache

import numpy as np
import outside_data
import pmt
import sigmf
from gnuradio import blocks, gr, gr_unittest, nbiot
from receive_cases import case, receive
from recording_forms import meta_text, save, save_sigmf, scratch_folder, stored, wav_bytes
from stand_in_radio import StandInRadio

from gnuradio.nbiot.blocks._flowgraph import connect_antennas, run
from gnuradio.nbiot.recordings import open_recording
from gnuradio.nbiot.recordings.alignment import Aligner

RATE = 1_920_000
ROWS = np.random.default_rng(1).uniform(-0.9, 0.9, (3, 4000)).astype(np.float32).view(np.complex64)
CELL = ("--cell-id", 0, "--rnti", 1, "--lte-prbs", 6)


def read(name, channel=None, **options):
    recording = open_recording(name, **options)
    recording.select(channel)
    return np.concatenate(list(recording.chunks(777)), axis=-1), recording


def interleaved(rows, datatype="cf32_le"):
    return stored(rows.T.ravel(), datatype).tobytes()


def streams(antennas, *chain):
    """Each output's samples, and each one's gaps as (sample, missing)."""
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    if len(chain) > 1:
        connect_antennas(graph, antennas, *chain)
    for port, sink in enumerate(sinks):
        graph.connect((chain[-1], port), sink)
    run(graph)
    gaps = [[(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags()] for sink in sinks]
    return np.array([sink.data() for sink in sinks], np.complex64), gaps


@cache
def two_antennas():
    samples, sent = nbiot.simulate(nbiot.LteScene(lte_prbs=6, sir_db=-15, blocks=3, antennas=2))
    return samples, [block.payload.hex() for block in sent]


class qa_reading(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def npy(self, name, array):
        np.save(self.folder / name, array)
        return self.folder / f"{name}.npy"

    def sigmf(self, rows, **more):
        text = meta_text(RATE, "ci16_be", **{"core:num_channels": len(rows)}, **more)
        return save_sigmf(self.folder / "a", interleaved(rows, "ci16_be"), text)

    def test_every_form_gives_all_its_channels_or_one(self):
        wav = wav_bytes(interleaved(ROWS, "ci16_le"), RATE, channels=6, extensible=True)
        for path, options in [
            (self.sigmf(ROWS), {}),
            (save(self.folder / "a.cf32", interleaved(ROWS)), {"channels": 3}),
            (save(self.folder / "a.wav", wav), {"channels": 3}),
            (self.npy("rows", ROWS), {}),
            (self.npy("transposed", ROWS.T), {}),
            (self.npy("columns", ROWS.T.copy().astype(np.complex128)), {}),
            (self.npy("fortran", np.asfortranarray(ROWS)), {}),
            (self.npy("pairs", np.stack([stored(row, "ci16_le") for row in ROWS])), {}),
        ]:
            samples, recording = read(path, **options)
            np.testing.assert_allclose(samples, ROWS, atol=3e-5, err_msg=path.name)
            self.assertEqual((recording.samples, recording.warnings()), (2000, []))
            np.testing.assert_allclose(read(path, 2, **options)[0], ROWS[2], atol=3e-5)

    def test_a_pipe_may_cut_its_bytes_anywhere(self):
        os.mkfifo(pipe := self.folder / "pipe")

        def trickle(content):
            with open(pipe, "wb", buffering=0) as file:
                for start in range(0, len(content), 37):
                    file.write(content[start : start + 37])

        (writer := threading.Thread(target=trickle, args=[interleaved(ROWS)[:-9]])).start()
        samples, recording = read(pipe, channels=3)
        writer.join()
        np.testing.assert_array_equal(samples, ROWS[:, :-1])
        self.assertIn("15 of its 24 bytes", recording.warnings()[0])

    def test_a_cut_array_gives_what_every_antenna_has(self):
        os.truncate(path := self.npy("cut", ROWS), path.stat().st_size - 803)
        samples, recording = read(path)
        np.testing.assert_array_equal(samples, ROWS[:, :-101])
        self.assertIn("101 more samples", recording.warnings()[0])
        os.truncate(path, 20000)
        self.assertRaisesRegex(nbiot.InputError, "before its last antenna", read, path)

    def test_impossible_choices_are_named(self):
        odd = save(self.folder / "a.wav", wav_bytes(bytes(60), RATE, channels=3))
        for cause, path, options in [
            ("no channel 3", self.sigmf(ROWS), {"channel": 3}),
            ("no channel 1; .* --channels", save(self.folder / "b.cf32", ROWS), {"channel": 1}),
            ("8 at most .* --channel", self.folder / "b.cf32", {"channels": 10}),
            ("--channels must be 1 to 64", self.folder / "b.cf32", {"channels": 65}),
            ("I and Q, for each antenna", odd, {}),
            ("a row for each antenna", self.npy("square", ROWS.reshape(75, 80)), {}),
        ]:
            self.assertRaisesRegex(nbiot.InputError, cause, read, path, **options)

    def test_each_fault_is_named_with_its_channel(self):
        rows = ROWS.copy()
        rows[0], rows[1, :7] = np.nan, np.inf
        rows[2] = rows[2].view(np.float32).clip(-0.5, 0.5).view(np.complex64)
        samples, recording = read(self.npy("faulty", rows))
        self.assertTrue(np.isfinite(samples).all())
        self.assertRegex(
            "|".join(recording.warnings()),
            r"^channel 2: heavy clipping[^|]*\|channel 0: no signal[^|]*\|channel 1: [^|]*zero: 7$",
        )

    def test_the_source_has_an_output_for_each_antenna_and_tags_gaps_on_all(self):
        captures = [{"core:sample_start": 0}, {"core:sample_start": 700, "core:global_index": 730}]
        path, heard = self.sigmf(ROWS, captures=captures), []
        samples, gaps = streams(2, nbiot.recording_source(path, antennas=2, warn=heard.append))
        np.testing.assert_allclose(samples, ROWS[:2], atol=3e-5)
        self.assertEqual(gaps, [[(700, 30)]] * 2)
        self.assertIn("3 channels, and only the first 2 are read", heard[0])
        raw = save(self.folder / "a.cf32", interleaved(ROWS))
        np.testing.assert_array_equal(
            streams(3, nbiot.recording_source(raw, RATE, antennas=3))[0], ROWS
        )
        self.assertRaisesRegex(nbiot.InputError, "has 3", nbiot.recording_source, path, antennas=4)


class qa_radio(gr_unittest.TestCase):
    def test_what_any_channel_loses_is_a_gap_in_all(self):
        lost = {0: [(100, 20), (900, 5)], 1: [(100, 20), (500, 300)], 2: [(100, 20), (600, 300)]}
        for largest_chunk in (61, 4096):
            radio = StandInRadio(ROWS, 1e6, lost)
            radio.set_max_noutput_items(largest_chunk)
            samples, gaps = streams(3, radio, nbiot.radio_gaps(1e6, antennas=3, warn=[].append))
            kept = np.delete(ROWS, np.r_[100:120, 500:905], axis=1)
            # The stand-in ends with its first channel to end.
            np.testing.assert_array_equal(samples, kept[:, :-295])
            self.assertEqual(gaps, [[(100, 20), (480, 405)]] * 3)

    def test_channels_cannot_drift_apart_without_bound(self):
        aligner, row = Aligner(2), np.zeros(1 << 22, np.complex64)
        with self.assertRaisesRegex(nbiot.InputError, "samples apart"):
            for breaks in ([(0, 1 << 40)], [], [], [], []):
                list(aligner.feed([row, row], [breaks, []]))

    def test_receive_sets_up_each_channel_and_decodes(self):
        samples, payloads = two_antennas()
        tuning = ("uhd:", "--freq", "800M", "--rate", RATE, "--gain", 30, *CELL)
        for flags, rows, channels in [
            (("--channels", 2), samples, [0, 1]),
            (("--channel", 1), samples[1], [1]),
        ]:
            radio = StandInRadio(rows, RATE)
            with radio.installed():
                self.assertEqual(receive(*tuning, *flags).payloads, payloads)
            self.assertEqual(radio.calls[0][1][1].channels, channels)
            for method in ("set_center_freq", "set_gain"):
                ports = [arguments[1] for name, arguments in radio.calls if name == method]
                self.assertEqual(ports, list(range(len(channels))))
        with StandInRadio(samples, RATE).installed():
            self.assertIn("must be 1 to 8", receive(*tuning, "--channels", 9).err)


class qa_receive(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def test_an_annotated_copy_keeps_every_antenna(self):
        samples, payloads = two_antennas()
        raw, copy = save(self.folder / "a.cf32", interleaved(samples)), self.folder / "copy"
        files = ("--annotate", copy, "--plot", self.folder / "a.svg")
        received = receive(raw, "--rate", RATE, "--channels", 2, *CELL, *files)
        self.assertEqual(received.payloads, payloads)
        found = received.summary["antennas"], received.summary["samples"]
        self.assertEqual(found, samples.shape)
        self.assertIn("mean of 2 antennas", (self.folder / "a.svg").read_text())
        theirs = sigmf.sigmffile.fromfile(str(copy))
        theirs.validate()
        np.testing.assert_array_equal(theirs.read_samples().T, samples)
        self.assertEqual(receive(copy).blocks, received.blocks)
        self.assertIn("from 2 antennas", receive(copy, as_json=False).out)
        one = receive(copy, "--channel", 1)
        self.assertEqual((one.payloads, one.summary["antennas"]), (payloads, 1))

    def test_the_totals_and_the_plot_say_how_far_lte_was_cancelled(self):
        scene = nbiot.LteScene(lte_prbs=6, overlap=True, sir_db=-15, blocks=2, antennas=2)
        np.save(path := self.folder / "a.npy", nbiot.simulate(scene)[0])
        arguments = (path, "--rate", RATE, *CELL, "--prb", 2)
        summary = receive(*arguments, "--plot", plot := self.folder / "a.svg").summary
        count, depth = summary["lte_subframes_on_prb"], summary["lte_cancelled_db"]
        self.assertAlmostEqual(count, 26, delta=2)
        for text in (plot.read_text(), receive(*arguments, as_json=False).out):
            self.assertIn(f"in {count} subframes, and was cancelled by {depth:.1f} dB", text)

    def test_zp_reads_one_channel_and_says_so(self):
        zp = case("zp")
        path = save(self.folder / "a.cf32", interleaved(np.stack([zp.samples, 0 * zp.samples])))
        arguments = (path, "--rate", zp.rate, "--channels", 2, *zp.flags)
        received = receive(*arguments)
        self.assertEqual(received.payloads, zp.payloads)
        for said in (received.err, str(received.summary["warnings"])):
            self.assertIn("reads one channel", said)
        self.assertEqual(receive(*arguments, "--channel", 1).payloads, [])

    def test_two_equal_channels_decode_like_one(self):
        path = outside_data.path("field/two_channels.sigmf-meta")
        expected = json.loads(path.with_name("manifest.json").read_text())["payloads"]["four"]
        for choice in ((), ("--channel", 1)):
            received = receive(path, "--cell-id", 145, "--rnti", 61, *choice)
            self.assertEqual(received.payloads, expected)
