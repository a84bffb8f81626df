# SPDX-License-Identifier: GPL-3.0-or-later
"""Every form of file gives the same samples, and every bad one a line that names the cause."""

import json
import os
import threading
from itertools import permutations, product

import numpy as np
import sigmf
from gnuradio import gr_unittest
from recording_forms import (
    every_form,
    gaps_in,
    iq_tar_bytes,
    mat_bytes,
    meta_text,
    piped,
    read,
    save,
    save_archive,
    save_file_meta,
    save_sigmf,
    scratch_folder,
    sdriq_bytes,
    stored,
    wav_bytes,
)

from gnuradio.nbiot import InputError
from gnuradio.nbiot.recordings import limits, open_recording

RATE = 1_920_000
SAMPLES = (
    (0.15 * np.random.default_rng(1).standard_normal(6000)).astype(np.float32).view(np.complex64)
)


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

    def test_an_index_left_out_counts_from_the_offset(self):
        def gaps(*captures):
            entries = [
                {"core:sample_start": start, "core:global_index": index}
                for start, index in captures
            ]
            return gaps_in(self.sigmf(meta_text(RATE, captures=entries, **{"core:offset": 9000})))

        for first in (9000, 0):
            self.assertEqual(gaps((first, None), (first + 1000, 10_000)), [])
            self.assertEqual(gaps((first, None), (first + 1000, 10_007)), [(1000, 7)])
        self.assertEqual(gaps((9000, 50), (10_000, None), (11_000, 2050)), [])
        self.assertEqual(gaps((9000, 50), (10_000, None), (11_000, 2053)), [(2000, 3)])
        self.assertEqual(gaps((9000, 0), (10_000, 1004), (10_000, 1009)), [(1000, 9)])

    def test_only_an_unknown_extension_that_is_not_optional_is_refused(self):
        def declaring(name, optional):
            extension = {"name": name, "version": "1.0.0", "optional": optional}
            return self.sigmf(meta_text(RATE, **{"core:extensions": [extension]}))

        self.refused("extension 'packing'", declaring("packing", False))
        for name, optional in [("packing", True), ("nbiot", False)]:
            np.testing.assert_array_equal(read(declaring(name, optional))[0], SAMPLES)

    def test_metadata_only_counts_only_without_a_dataset(self):
        meta = self.sigmf(meta_text(RATE, **{"core:metadata_only": True}))
        for path in (meta, save_archive(self.folder / "a.sigmf", meta)):
            np.testing.assert_array_equal(read(path)[0], SAMPLES)
        meta.with_suffix(".sigmf-data").unlink()
        self.refused("metadata_only", meta)

    def test_numbers_may_be_written_as_text(self):
        captures = [
            {"core:sample_start": "0", "core:frequency": "8.323e8"},
            {"core:sample_start": " 1000", "core:global_index": "1007.0"},
        ]
        more = {"core:num_channels": "1", "nbiot:format_version": "1"}
        _, recording = read(self.sigmf(meta_text("1.92e6", captures=captures, **more)))
        found = (recording.sample_rate, recording.centre_hz, recording.health.missing)
        self.assertEqual(found, (RATE, 832.3e6, 7))

    def test_a_flag_wins_over_the_header_with_one_warning(self):
        data = SAMPLES.tobytes()
        rate, floats = {"sample_rate": RATE}, {"sample_format": "cf32"}
        captures = [{"core:sample_start": 0}, {"core:sample_start": 2000, "core:header_bytes": 3}]
        framed = data[:16000] + b"abc" + data[16000:]
        np.save(self.folder / "real.npy", SAMPLES.view(np.float32))
        shorts = stored(SAMPLES, "ci16_le").tobytes()

        def sigmf_named(name, text, content=data):
            return save_sigmf(self.folder / name, content, text)

        def file(name, content):
            return save(self.folder / name, content)

        for path, options, said in [
            (sigmf_named("a", meta_text(1e6)), rate, "--rate 1920000 is used, .* says 1000000$"),
            (sigmf_named("b", meta_text("fast")), rate, "not 'fast'"),
            (sigmf_named("c", meta_text(RATE, "ci16_le", captures), framed), floats, "ci16_le$"),
            (sigmf_named("d", meta_text(RATE, "rf32_le")), floats, "real-valued$"),
            (sigmf_named("e", meta_text(RATE, **{"core:num_channels": 2})), {"channels": 1}, "2$"),
            (file("f.wav", wav_bytes(shorts, 8000)), rate, "8000 Hz$"),
            (file("g.wav", wav_bytes(data, RATE, 32)), floats, "says ci32_le"),
            (file("h.wav", wav_bytes(data, RATE, 32, channels=1)), floats, "one channel"),
            (self.folder / "real.npy", rate | floats, "real-valued"),
            (file("i.mat", mat_bytes({"x": SAMPLES, "fs": 1})), rate, "of 1 Hz"),
            (file("j.sdriq", sdriq_bytes(SAMPLES, 48000, 16)), rate, "says 48000"),
            (file("k.sdriq", bytes(32) + data), rate | floats, "no valid SDRangel header"),
            (file("l.iq.tar", iq_tar_bytes(data, RATE, DataType="int8")), floats, "says ci8"),
            (save_file_meta(self.folder / "m", SAMPLES, 32000), rate, "says 32000"),
            (file("g001_832.3M_250k.cf32", data), rate, "says 250000"),
        ]:
            samples, recording = read(path, **options)
            np.testing.assert_allclose(samples, SAMPLES, atol=3e-5, err_msg=path.name)
            (warning,) = recording.warnings()
            self.assertRegex(warning, said)
            self.assertEqual(recording.sample_rate, RATE)

    def test_a_wav_is_read_beyond_a_size_that_is_too_small(self):
        data = stored(SAMPLES, "ci16_le").tobytes()
        whole = wav_bytes(data, RATE)
        for content, warning in [
            (wav_bytes(data, RATE, size=4096), "goes on after the 1024 samples"),
            (wav_bytes(data, RATE, size=4099), "goes on after the 1024 samples"),
            (whole[:-48] + whole, "another WAV file follows"),
            (whole, "^$"),
            (whole[:-48] + b"TAG" + bytes(range(125)), "^$"),
            (wav_bytes(data, RATE, size=0x7FFFF000), "^$"),
        ]:
            for path in (save(self.folder / "a.wav", content), piped(self, content)):
                samples, recording = read(path)
                np.testing.assert_allclose(samples, SAMPLES, atol=3e-5)
                self.assertRegex("".join(recording.warnings()), warning)
        self.assertIn("100 more samples", read(piped(self, whole[:-448]))[1].warnings()[0])

    def test_the_placeholder_size_of_sox_ends_nothing(self):
        for size, bits in [(0x7FFFF000, 16), (0x7FFFF000 // 6 * 6, 24), (0x7FFFFFFF, 16)]:
            header = wav_bytes(b"", RATE, bits, size=size)
            os.truncate(path := save(self.folder / "long.wav", header), len(header) + (3 << 30))
            with open_recording(path) as recording:
                self.assertEqual(recording.samples, (3 << 30) // (bits // 4))
                self.assertEqual(recording.warnings(), [])

    def test_an_array_may_have_its_axes_in_any_order(self):
        rows = SAMPLES.reshape(3, -1)
        pairs = np.stack([rows.real, rows.imag], axis=-1)
        arrays = [(pairs.transpose(order), rows) for order in permutations(range(3))]
        arrays += [(pairs[0], rows[0]), (pairs[0].T, rows[0]), (pairs[:2], rows[:2])]
        for (array, expected), order in product(arrays, "CF"):
            np.save(path := self.folder / "a.npy", np.array(array, order=order))
            np.testing.assert_array_equal(read(path, 77)[0], expected, f"{array.shape} {order}")

    def test_a_second_array_is_not_lost_in_silence(self):
        with open(path := self.folder / "two.npy", "wb") as file:
            np.save(file, SAMPLES)
            np.save(file, SAMPLES)
        self.assertIn("24128 bytes follow", read(path)[1].warnings()[0])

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
        self.refused("no readable archive", save(self.folder / "a.sigmf", SAMPLES))
        for cause, array in [
            ("real-valued", SAMPLES.real),
            ("shape", SAMPLES.reshape(2, 2, -1)),
            ("object", np.array([{}])),
        ]:
            np.save(self.folder / "array.npy", array)
            self.refused(cause, self.folder / "array.npy")


if __name__ == "__main__":
    gr_unittest.run(qa_readers)
