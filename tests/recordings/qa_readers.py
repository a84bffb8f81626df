# SPDX-License-Identifier: GPL-3.0-or-later
"""Every form of file gives the same samples, and every bad one a line that names the cause."""

import json
import os
import threading

import numpy as np
import sigmf
from gnuradio import gr_unittest
from recording_forms import (
    every_form,
    meta_text,
    save,
    save_archive,
    save_sigmf,
    scratch_folder,
    stored,
    wav_bytes,
)

from gnuradio.nbiot import InputError
from gnuradio.nbiot.recordings import limits, open_recording

RATE = 1_920_000
SAMPLES = (
    (0.15 * np.random.default_rng(1).standard_normal(6000)).astype(np.float32).view(np.complex64)
)


def read(name, size=1000, **options):
    recording = open_recording(name, **options)
    return np.concatenate(list(recording.chunks(size))), recording


def gaps_in(name):
    with open_recording(name) as recording:
        found = []
        while not recording.ended:
            position = recording.health.samples
            if (missing := recording.read_into(np.empty(700, np.complex64)).missing) is not None:
                found.append((position, missing))
    return found


class qa_readers(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def sigmf(self, text, data=SAMPLES):
        return save_sigmf(self.folder / "recording", data, text)

    def refused(self, cause, name, **options):
        with self.assertRaisesRegex(InputError, cause):
            open_recording(name, **options).required_rate()

    def test_every_form_gives_the_same_samples_and_no_warning(self):
        for path, options, bits in every_form(self.folder, SAMPLES, RATE):
            samples, recording = read(path, 777, **options)
            np.testing.assert_allclose(samples, SAMPLES, atol=2.0 ** (1 - bits), err_msg=path.name)
            found = (recording.sample_rate, recording.samples, recording.warnings())
            self.assertEqual(found, (RATE, len(SAMPLES), []), path.name)

    def test_a_pipe_may_cut_its_bytes_anywhere(self):
        data = stored(SAMPLES, "ci16_le").tobytes()
        os.mkfifo(pipe := self.folder / "pipe")

        def trickle(content):
            with open(pipe, "wb", buffering=0) as file:
                for start in range(0, len(content), 7):
                    file.write(content[start : start + 7])

        for content, options in [
            (data, {"sample_format": "ci16"}),
            (wav_bytes(data, RATE, size=0), {}),
        ]:
            (writer := threading.Thread(target=trickle, args=[content])).start()
            np.testing.assert_allclose(read(pipe, **options)[0], SAMPLES, atol=3e-5)
            writer.join()

    def test_reads_what_the_sigmf_package_writes(self):
        for datatype in ("cf32_le", "ci16_be", "cu8"):
            data = save(self.folder / f"{datatype}.sigmf-data", stored(SAMPLES, datatype))
            fields = {"core:datatype": datatype, "core:sample_rate": RATE}
            theirs = sigmf.SigMFFile(data_file=data, global_info=fields)
            theirs.add_capture(
                0, {"core:frequency": 8e8, "core:datetime": "2024-01-31T12:00:00.5Z"}
            )
            theirs.add_annotation(10, 20, {"core:label": "burst"})
            theirs.tofile(data.with_suffix(".sigmf-meta"))
            theirs.archive(self.folder / f"{datatype}-archive.sigmf")
            for name in (datatype, f"{datatype}-archive.sigmf"):
                samples, ours = read(self.folder / name)
                np.testing.assert_allclose(samples, theirs.read_samples(), atol=1e-7)
                self.assertEqual((ours.centre_hz, ours.start_time), (8e8, 1706702400.5))

    def test_only_a_break_between_captures_is_a_gap(self):
        def gaps(key, *values, **more):
            captures = [
                {"core:sample_start": 1000 * at + more.get("core:offset", 0), key: value}
                for at, value in enumerate(values)
            ]
            return gaps_in(self.sigmf(meta_text(10_000, captures=captures, **more)))

        self.assertEqual(gaps("core:global_index", 50, 1050, 2500), [(2000, 450)])
        self.assertEqual(gaps("core:global_index", 0, 1007, **{"core:offset": 9000}), [(1000, 7)])
        self.assertEqual(gaps("core:frequency", 8e8, 8e8, 9e8), [(2000, 0)])
        times = [f"2024-01-31T12:00:{second}Z" for second in ("00.000", "00.100", "00.700")]
        self.assertEqual(gaps("core:datetime", *times), [(2000, 0)])

    def test_a_cut_file_gives_the_rest_and_a_warning(self):
        data = stored(SAMPLES, "ci16_le").tobytes()
        captures = [{"core:sample_start": 0}, {"core:sample_start": 5000}]
        for path, cause, count in [
            (save(self.folder / "cut.ci16", data[:-1]), "last sample is cut", 2999),
            (save(self.folder / "cut.wav", wav_bytes(data, RATE)[:-448]), "cut short", 2900),
            (self.sigmf(meta_text(RATE, "ci16_le", captures), data), "cut short", 3000),
        ]:
            samples, recording = read(path)
            np.testing.assert_allclose(samples, SAMPLES[:count], atol=3e-5)
            self.assertIn(cause, recording.warnings()[0])

    def test_an_archive_is_never_unpacked(self):
        (inner := self.folder / "inner").mkdir()
        archive = save_archive(inner / "a.sigmf", self.sigmf(meta_text(RATE)), "../outside")
        before = set(self.folder.rglob("*"))
        np.testing.assert_array_equal(read(archive)[0], SAMPLES)
        self.assertEqual(set(self.folder.rglob("*")), before)

    def test_bad_metadata_is_named(self):
        many = [{"core:sample_start": 0}] * (limits.CAPTURES + 1)
        for cause, text in [
            ("not JSON at line 1", "{"),
            ('no "global"', "[]"),
            ("nested too deeply", "[" * 100_000),
            ("real-valued", meta_text(RATE, "rf32_le")),
            ("no known sample format", meta_text(RATE, "cf24_le")),
            ("rate of .* is unknown", meta_text(None)),
            ("must be a number", meta_text("fast")),
            ("10 kHz to 1 GHz", meta_text(1.92)),
            ("10 kHz to 1 GHz", meta_text(10**400)),
            ("0 channels", meta_text(RATE, **{"core:num_channels": 0})),
            ("a file beside it", meta_text(RATE, **{"core:dataset": "../other"})),
            ("update gr-nbiot", meta_text(RATE, **{"nbiot:format_version": 2})),
            ("whole number", meta_text(RATE, captures=[{"core:header_bytes": -8}])),
            ("not in order", meta_text(RATE, captures=[{"core:sample_start": 5}, {}])),
            ("over 100000 captures", json.dumps(json.loads(meta_text(RATE)) | {"captures": many})),
        ]:
            self.refused(cause, self.sigmf(text))
        os.truncate(meta := self.sigmf("{}"), limits.METADATA_BYTES + 1)
        self.refused("128 MiB", meta)

    def test_flags_must_agree_with_the_metadata(self):
        meta = self.sigmf(meta_text(RATE))
        self.refused("--rate 2000000 contradicts", meta, sample_rate=2e6)
        self.refused("--format ci16_le contradicts", meta, sample_format="ci16")

    def test_missing_and_unusable_files_are_named(self):
        meta = self.sigmf(meta_text(RATE))
        data = meta.with_suffix(".sigmf-data").rename(self.folder / "orphan.sigmf-data")
        self.refused("data file .* is missing", meta)
        self.refused("meta file .* is missing", data)
        self.refused("No such file", self.folder / "absent.cf32")
        self.refused("Is a directory", self.folder)
        self.refused("holds no samples", save(self.folder / "empty.cf32", b""))
        self.refused("give --rate", save(self.folder / "raw.cf32", SAMPLES))
        self.refused("real-valued", self.folder / "raw.cf32", sample_format="f32")
        self.refused(
            "real-valued", save(self.folder / "1.wav", wav_bytes(bytes(8), RATE, channels=1))
        )
        self.refused("no valid WAV", save(self.folder / "2.wav", SAMPLES))
        self.refused("no readable SigMF archive", save(self.folder / "a.sigmf", SAMPLES))
        for cause, array in [
            ("real-valued", SAMPLES.real),
            ("shape", SAMPLES.reshape(2, 2, -1)),
            ("shape", np.asfortranarray(stored(SAMPLES, "cf32_le"))),
            ("object", np.array([{}])),
        ]:
            np.save(self.folder / "array.npy", array)
            self.refused(cause, self.folder / "array.npy")


if __name__ == "__main__":
    gr_unittest.run(qa_readers)
