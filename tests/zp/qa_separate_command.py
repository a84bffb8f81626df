# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot separate, on files that plain NumPy made."""

import subprocess
import tempfile
from itertools import cycle
from pathlib import Path

import dense_zp as dense
import numpy as np
from command_line import gr_nbiot, records, refusal
from gnuradio import gr_unittest

from gnuradio.nbiot import recovery, zp

SUPPORTS = [(211, 6), (None, 0), (743, 1), (0, 12)]


def supports(lines):
    return [(line["first_bin"], line["tones"]) for line in lines if line["type"] == "frame"]


class qa_separate_command(gr_unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.input, self.taps = self.folder / "in put.cf32", self.folder / "taps.npy"
        self.out = self.folder / "out.cf32"
        self.arguments = "separate", self.input, "--lte-taps", self.taps

    def write(self, places=SUPPORTS, sir_db=-15, symbols=14, taps=None):
        """The samples, and the bins that NB-IoT sent."""
        rng = np.random.default_rng(0)
        frames = [
            dense.frame(rng, first or 0, tones, 23, sir_db, symbols, taps=taps)
            for first, tones in places
        ]
        samples = np.concatenate([frame[0] for frame in frames])
        samples.tofile(self.input)
        np.save(self.taps, [frame[1] for frame in frames] if taps is None else taps)
        sent = np.zeros((len(places), symbols, 744), complex)
        for bins, (first, tones), frame in zip(sent, places, frames, strict=True):
            bins[:, ((first or 0) + np.arange(tones)) % 744] = frame[2]
        return samples, sent.reshape(-1, 744)

    def assert_written(self, sent):
        found = np.fromfile(self.out, "<c8").reshape(sent.shape)
        np.testing.assert_array_equal(found != 0, sent != 0)
        self.assertEqual(dense.bit_errors(found[sent != 0], sent[sent != 0]), 0)

    def test_supports_and_symbols(self):
        places = [*SUPPORTS, (742, 3)]
        _, sent = self.write(places)
        lines = records(*self.arguments, "--frame-symbols", 14, "--symbols-out", self.out)
        self.assertEqual(supports(lines), places)
        self.assertEqual([line["index"] for line in lines[:-1]], [0, 1, 2, 3, 4])
        self.assertLess(abs(lines[0]["snr_db"] - 23) + abs(lines[0]["sir_db"] + 15), 1)
        self.assertEqual((lines[-1]["frames"], lines[-1]["found"]), (5, 4))
        self.assert_written(sent)

    def test_the_taps_rows_give_the_frames_length_and_people_get_a_table(self):
        self.write()
        text = gr_nbiot(*self.arguments).stdout
        self.assertRegex(text, r"\n +0 +211 +6 +2[23]\.\d +-1[45]\.\d\n")
        self.assertIn("3 of 4 frames", text)

    def test_one_real_channel_for_all_frames_and_a_short_last_frame(self):
        samples, _ = self.write(taps=np.array([3.0, -1, 2]))
        samples[:-5].tofile(self.input)
        self.assertEqual(supports(records(*self.arguments, "--frame-symbols", 14)), SUPPORTS)

    def test_integers_from_a_pipe_whose_last_symbol_is_cut(self):
        samples, sent = self.write()
        parts = np.append(samples.view(np.float32) * 4000, np.zeros(10))
        parts.round().astype("<i2").tofile(self.input)
        with (
            self.input.open("rb") as file,
            subprocess.Popen("cat", stdin=file, stdout=subprocess.PIPE) as cat,
        ):
            lines = records(
                *("separate", "-", "--lte-taps", self.taps, "--format", "ci16"),
                *("--frame-symbols", 14, "--symbols-out", self.out),
                stdin=cat.stdout,
            )
        self.assertEqual(supports(lines), SUPPORTS)
        self.assertIn("cut after 5 samples", lines[-1]["warnings"][0])
        self.assert_written(sent)

    def test_every_method_and_equalizer(self):
        _, sent = self.write([(400, 1)], sir_db=25, symbols=2)
        for method, equalizer in zip(recovery.METHODS, cycle(("auto", *zp.EQUALIZERS))):
            lines = records(
                *self.arguments,
                *("--frame-symbols", 2, "--tones", 1, "--seed", 7, "--symbols-out", self.out),
                *("--method", method, "--equalizer", equalizer),
            )
            self.assertEqual(supports(lines), [(400, 1)], method)
            self.assert_written(sent)

    def test_finding_nothing_is_explained(self):
        self.write([(None, 0)])
        self.assertIn("--frame-symbols", records(*self.arguments)[-1]["reason"])

    def test_taps_that_do_not_fit_are_noticed(self):
        self.write()
        np.save(self.taps, np.load(self.taps).conj())
        summary = records(*self.arguments)[-1]
        self.assertEqual(summary["unexplained"], 4)
        self.assertIn("the taps", summary["warnings"][0])

    def test_bad_taps_are_refused(self):
        self.write()
        for taps, cause in (
            (np.ones((4, 2, 3)), "shape (4, 2, 3)"),
            (np.ones(146), "1 to 145 values"),
            (np.array([[1], [1], [np.nan], [1]]), "finite"),
            (np.array([{"taps": 1}]), "numpy.save"),
            (np.ones((3, 51)), "3 rows of taps"),
        ):
            np.save(self.taps, taps)
            self.assertIn(cause, refusal(*self.arguments, "--frame-symbols", 14))
        self.taps.write_bytes(self.taps.read_bytes()[:-1])
        self.assertIn("not a whole .npy", refusal(*self.arguments))
        self.taps.unlink()
        self.assertIn("No such file", refusal(*self.arguments))

    def test_a_cut_file_is_refused_and_writes_nothing(self):
        samples, _ = self.write()
        samples.ravel()[:-1].tofile(self.input)
        self.assertIn("not whole symbols", refusal(*self.arguments, "--symbols-out", self.out))
        self.assertEqual(set(self.folder.iterdir()), {self.input, self.taps})

    def test_no_input_is_overwritten(self):
        self.write()
        for path in (self.input, self.taps):
            before = path.read_bytes()
            self.assertIn("would overwrite", refusal(*self.arguments, "--symbols-out", path))
            self.assertEqual(path.read_bytes(), before)
        self.assertIn("would overwrite", refusal(*self.arguments, "--symbols-out", "/dev/stdout"))


if __name__ == "__main__":
    gr_unittest.run(qa_separate_command)
