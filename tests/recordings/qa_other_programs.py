# SPDX-License-Identifier: GPL-3.0-or-later
"""What other programs record is read, and what holds no samples is named."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import struct
from itertools import product
from unittest import mock

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest
from recording_forms import (
    gaps_in,
    iq_tar_bytes,
    mat_bytes,
    piped,
    read,
    save,
    save_file_meta,
    scratch_folder,
    sdriq_bytes,
    stored,
    tar_bytes,
)
from scipy.io import loadmat

from gnuradio.nbiot import InputError, recording_source
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.recordings import open_recording, opening

RATE, NOON = 1_000_000, 1706702400
SAMPLES = (
    (0.15 * np.random.default_rng(5).standard_normal(6000)).astype(np.float32).view(np.complex64)
)


class Files(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def file(self, name, content):
        return save(self.folder / name, content)

    def check(self, name, expected=SAMPLES, warning="^$", **options):
        samples, recording = read(name, 333, **options)
        np.testing.assert_allclose(samples, expected, atol=3e-5)
        self.assertRegex(" | ".join(recording.warnings()), warning)
        return recording

    def refused(self, cause, name, **options):
        self.assertRaisesRegex(InputError, cause, read, name, **options)


class qa_file_meta_sink(Files):
    def sink(self, tags=(), rate=RATE, **options):
        return save_file_meta(self.folder / "a.dat", SAMPLES, rate, tags, **options)

    def test_only_a_jump_in_rx_time_is_a_gap(self):
        tags = [
            (0, "rx_time", NOON + 0.5),
            (0, "rx_freq", 8e8),
            (300, "burst", "its header repeats the last time, and so the next is late too"),
            (1500, "rx_time", NOON + 0.5015),
            (1700, "rx_time", NOON + 0.502),
            (1700, "rx_rate", float(RATE)),
            (2000, "rx_freq", 9e8),
            (2900, "rx_time", NOON + 0.25),
        ]
        for detached in (True, False):
            path = self.sink(tags, segment=400, detached=detached)
            for name in (path, f"{path}.hdr" if detached else piped(self, path.read_bytes())):
                if "/dev" not in str(name):
                    self.assertEqual(gaps_in(name), [(1700, 300), (2000, 0), (2900, 0)])
                recording = self.check(name, warning="^gaps in the stream: 3, with at least 300")
                self.assertEqual((recording.centre_hz, recording.start_time), (8e8, NOON + 0.5))
                last = recording.captures[-1]
                self.assertEqual((last.sample, last.centre_hz, last.time), (2900, 9e8, NOON + 0.25))

    def test_the_block_tags_the_gap_and_confirms_its_own_rate(self):
        path, said = self.sink([(0, "rx_time", 7.0), (1200, "rx_time", 7.001)]), []
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        graph.connect(recording_source(path, 2 * RATE, warn=said.append), sink)
        self.assertRegex("".join(said), "2000000 is used, though .* says 1000000$")
        run(graph)
        np.testing.assert_array_equal(sink.data(), SAMPLES)
        self.assertEqual([(at.offset, pmt.to_long(at.value)) for at in sink.tags()], [(1200, 800)])
        self.assertEqual(len(said), 2)

    def test_a_relative_rate_makes_no_gap(self):
        self.assertEqual(
            gaps_in(self.sink(rate=4 * RATE, relative_rate=0.25), sample_rate=RATE), []
        )

    def test_the_last_segment_of_a_killed_recorder_is_read(self):
        for detached in (False, True):
            path = self.sink(segment=1100, detached=detached)
            headers = path.with_suffix(".dat.hdr") if detached else path
            before, key, after = headers.read_bytes().rpartition(b"bytes\x0b")
            save(headers, before + key + bytes(8) + after[8:])
            self.check(path, warning="^the headers of .* are unfinished[^|]*$")

    def test_nothing_is_left_out_in_silence(self):
        whole = self.sink(segment=1100).read_bytes()
        self.check(self.file("cut", whole[:-80]), SAMPLES[:-10], "promises 10 more")
        damaged = b"rx_tame".join(whole.rsplit(b"rx_time", 1))
        self.check(self.file("damaged", damaged), SAMPLES[:2200], "damaged header at byte 17900")
        self.check(self.sink([(500, "rx_rate", 2e6)]), SAMPLES[:500], "changes to 2000000")
        self.refused("real-valued", self.sink(is_complex=False))
        self.refused("damaged File Meta Sink header", self.file("short", whole[:100]))

    def test_the_headers_of_gnu_radio_3_8_are_read(self):
        self.check(self.file("old", self.sink().read_bytes().replace(b"\x09\7\2\0", b"\7\7\2\0")))


class qa_matlab(Files):
    def test_every_shape_and_type_reads_as_scipy_reads_it(self):
        rows = SAMPLES.reshape(3, -1)
        arrays = [SAMPLES[None], SAMPLES[:, None].astype(complex), rows, rows.T]
        for array, packed in product(arrays, (False, True)):
            others = {"cell": np.array([1, "a"], object), "z": 1j}
            path = self.file("a.mat", mat_bytes(others | {"x": array}, do_compression=packed))
            theirs = loadmat(path)["x"].squeeze()
            self.check(path, theirs if len(theirs) == 3 else theirs.T)

    def test_i_and_q_may_be_real(self):
        pairs = stored(SAMPLES, "ci16_le")
        for variables in ({"x": pairs}, {"x": pairs.T}, {"Q": pairs[:, 1], "I": pairs[:, 0]}):
            for packed in (False, True):
                self.check(self.file("a.mat", mat_bytes(variables, do_compression=packed)))

    def test_big_endian_doubles_may_be_stored_as_small_integers(self):
        def element(kind, body):
            return struct.pack(">II", kind, len(body)) + body + bytes(-len(body) % 8)

        matrix = (
            element(6, struct.pack(">II", 0x806, 0))
            + element(5, struct.pack(">ii", 3, 1))
            + element(1, b"x")
            + element(3, struct.pack(">3h", -300, 2, 3))
            + element(2, bytes([4, 5, 200]))
        )
        path = self.file("a.mat", b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, matrix))
        np.testing.assert_array_equal(loadmat(path)["x"].ravel(), [-300 + 4j, 2 + 5j, 3 + 200j])
        self.check(path, [-300 + 4j, 2 + 5j, 3 + 200j])

    def test_the_largest_is_read_unless_another_is_named(self):
        variables = {"tx": {"x": SAMPLES[:99], "Fs": 2e6}, "Y": SAMPLES, "fc": 8e8}
        path = self.file("a.mat", mat_bytes(variables | {"fs": RATE}))
        recording = self.check(path, warning="'Y' is read, and not 'tx.x'; .*a.mat:NAME")
        self.assertEqual((recording.sample_rate, recording.centre_hz), (RATE, 8e8))
        self.assertEqual(self.check(f"{path}:tx.x", SAMPLES[:99]).sample_rate, 2e6)
        self.refused("no samples named 'rx'; its arrays are 'tx.x', 'Y'", f"{path}:rx")
        analyser = self.file("b.mat", mat_bytes({"Y": SAMPLES, "XDelta": 1e-6}))
        self.assertEqual(self.check(analyser).sample_rate, RATE)

    def test_what_cannot_be_read_is_named(self):
        hdf5 = (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + b"\x89HDF\r\n"
        flipped = bytearray(mat_bytes({"x": SAMPLES}, do_compression=True))
        flipped[-2000] ^= 1
        for cause, content in [
            (r"v7.3 file \(HDF5\); .*'-v7'", hdf5),
            ("version 6 or 7; .*'-v7'", mat_bytes({"x": SAMPLES}, format="4")),
            ("real-valued", mat_bytes({"x": SAMPLES.real})),
            ("holds no samples", mat_bytes({"fs": RATE})),
            ("damaged", bytes(flipped)),
        ]:
            self.refused(cause, self.file("a.mat", content))
        self.refused("name the file", piped(self, mat_bytes({"x": SAMPLES})))


class qa_instruments_and_names(Files):
    def test_sdrangel_is_known_by_its_checksum(self):
        for bits, time in [(16, NOON), (24, 1000 * NOON)]:
            content = sdriq_bytes(SAMPLES, RATE, bits, time)
            for name in (self.file("a.bin", content), piped(self, content)):
                found = self.check(name)
                self.assertEqual(
                    (found.sample_rate, found.centre_hz, found.start_time), (RATE, 832.3e6, NOON)
                )
        self.refused("no valid SDRangel header", self.file("a.sdriq", b"\1" + content[1:]))

    def test_iq_tar_gives_its_channels_frequency_and_time(self):
        centre = '<RohdeSchwarz><CenterFrequency unit="Hz">8e+008</CenterFrequency></RohdeSchwarz>'
        fields = {"NumberOfChannels": 2, "UserData": centre, "DateTime": "2024-01-31T12:00:00"}
        content = iq_tar_bytes(
            SAMPLES.astype(complex).tobytes(), RATE, DataType="float64", **fields
        )
        for path in (self.file("a.tar", content), self.file("a.IQ.TAR.gz", gzip.compress(content))):
            found = self.check(path, SAMPLES.reshape(-1, 2).T)
            self.assertEqual((found.sample_rate, found.centre_hz), (RATE, 8e8))
            self.assertEqual(found.start_time, NOON)
        cut = iq_tar_bytes(SAMPLES.tobytes(), RATE, Samples=3005)
        self.check(self.file("cut.iq.tar", cut), warning="promises 5 more")
        for cause, fields in [
            ("real-valued", {"Format": "real"}),
            ("'polar' values", {"Format": "polar"}),
            ("'other' is missing", {"DataFilename": "other"}),
        ]:
            self.refused(cause, self.file("a.iq.tar", iq_tar_bytes(bytes(80), RATE, **fields)))

    def test_each_programs_extension_gives_the_format(self):
        coarse = np.round(SAMPLES * 128) / 128
        for datatype, scale, extensions in [
            ("ci8", 1, ["complex16s", "C8", "sc8q7"]),
            ("cu8", 1, ["complex16u"]),
            ("ci16_le", 1, ["complex32s", "C16"]),
            ("cu16_le", 1, ["complex32u"]),
            ("ci16_le", 1 / 16, ["sc16q11"]),
            ("cf32_le", 1, ["complex"]),
        ]:
            for extension in extensions:
                self.check(self.file(f"a.{extension}", stored(scale * coarse, datatype)), coarse)

    def test_a_name_or_a_note_gives_the_rate_and_the_frequency(self):
        self.file("BBD_0001.TXT", b"sample_rate=500000\r\ncenter_frequency=832300000\r\n")
        for name, expected in {
            "name-f8.323000e+08-s1.920000e+06-t20240131120000.cfile": (1.92e6, 832.3e6),
            "g001_832.3M_1024k.cu8": (1.024e6, 832.3e6),
            "up_832.3MHz_2.048Msps.cs16": (2.048e6, 832.3e6),
            "HackRF-20240131_120000-832_3MHz-2MSps-2MHz.complex16s": (2e6, None),
            "BBD_0001.C16": (5e5, 832.3e6),
            "tone_15k.cf32": (None, None),
            "lte_10MHz_4sps.cf32": (None, None),
            "lte_1,92Msps.cf32": (None, None),
        }.items():
            with open_recording(self.file(name, bytes(80))) as found:
                self.assertEqual((found.sample_rate, found.centre_hz), expected, name)


class qa_not_samples(Files):
    def test_text_archives_and_containers_are_named_whatever_the_flags(self):
        data, table = SAMPLES.tobytes(), "".join(f"{n * 7 - 99}, {-n}\n" for n in range(300))
        np.savez(packed := io.BytesIO(), SAMPLES)
        for cause, content in [
            ("is text", table.encode()),
            ("is text", table.replace("-", "\N{MINUS SIGN}").encode()),
            ("is text", table.replace("\n", ",").encode()),
            *(
                ("is text", f"Prise d'été; µV\n{table}".replace("\n", "\r\n").encode(encoding))
                for encoding in ("utf-8-sig", "cp1252", "utf-16", "utf-16-be")
            ),
            ("gzip", gzip.compress(data)),
            ("bzip2", bz2.compress(data)),
            ("xz", lzma.compress(data)),
            (".npz", packed.getvalue()),
            ("archive", tar_bytes({"a.cf32": data})),
            ("pickle", pickle.dumps(SAMPLES, 4)),
            ("HDF5", b"\x89HDF\r\n\x1a\n" + data),
            ("FLAC", b"fLaC" + data),
            ("packet capture", struct.pack("<I", 0xA1B2C3D4) + data),
        ]:
            self.refused(cause, self.file("a.dat", content))
            self.refused(cause, self.file("a.cu8", content), sample_format="ci16")
            self.refused(cause, piped(self, content), sample_format="cf32")

    def test_the_advice_for_text_works(self):
        np.savetxt(text := self.folder / "a.csv", stored(SAMPLES, "cf32_le"), delimiter=", ")
        self.refused(r"numpy.save\('out.npy', numpy.loadtxt\(FILE, delimiter=','\)\)", text)
        np.save(self.folder / "out.npy", np.loadtxt(text, delimiter=","))
        self.check(self.folder / "out.npy")

    def test_printable_integers_are_still_samples(self):
        for datatype, scale in [("ci8", 1), ("ci16_le", 1 / 256)]:
            data = stored(scale * (0.1 * SAMPLES + 0.4 + 0.5j), datatype)
            self.assertEqual(len(read(self.file(f"a.{datatype}", data))[0]), len(SAMPLES))

    def test_a_header_that_comes_late_is_not_read_as_samples(self):
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        with mock.patch.object(opening, "_SECONDS_FOR_HEADER", 0.01):
            recording = open_recording(f"/dev/fd/{reader}")
            self.assertEqual(recording.read_into(np.empty(9, np.complex64), 0.01).samples, 0)
        with open(writer, "wb") as file:
            file.write(sdriq_bytes(SAMPLES, RATE, 16))
        self.assertRaisesRegex(InputError, "give --format sdriq", list, recording.chunks(99))


if __name__ == "__main__":
    gr_unittest.main()
