# SPDX-License-Identifier: GPL-3.0-or-later
"""Whatever a header holds, the readers give samples or refuse in one line.

NBIOT_LONG_TESTS=1 tries 100 times as many.
"""

import gzip
import io
import json
import os
import struct
import tarfile
import tracemalloc
import zipfile
import zlib
from unittest import mock

import numpy as np
from gnuradio import gr_unittest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from recording_forms import (
    iq_tar_bytes,
    mat_bytes,
    meta_text,
    save,
    save_archive,
    save_file_meta,
    save_sigmf,
    scratch_folder,
    sdriq_bytes,
    tar_bytes,
    wav_bytes,
)

from gnuradio.nbiot import InputError
from gnuradio.nbiot.recordings import SigmfWriter, limits, open_recording

many = settings(max_examples=10_000 if os.environ.get("NBIOT_LONG_TESTS") else 100)
DATA = np.random.default_rng(3).bytes(400)

NUMBERS = st.integers(-2, 120) | st.sampled_from([1920000, 2**62, 2**64, 10**400]) | st.floats()
WORDS = (
    st.text(max_size=6)
    | st.sampled_from(
        ["cf32_le", "ci16_be", "cu8", "ri8", "..", "x.sigmf-data", "\ud800", "n" * 300]
    )
    | st.datetimes().map(lambda moment: f"{moment.isoformat()}Z")
)
VALUES = NUMBERS | WORDS | st.sampled_from([None, True, [], {}, [[1]], {"global": 1}])
GLOBAL_KEYS = "datatype sample_rate num_channels dataset offset trailing_bytes metadata_only author"
CAPTURE_KEYS = "sample_start header_bytes global_index frequency datetime sample_count"
IQ_TAR_KEYS = "Samples Clock DataType NumberOfChannels DataFilename CenterFrequency DateTime"
EDITS = st.lists(
    st.tuples(
        st.integers(0, 100) | st.integers(0, 3000),
        st.binary(min_size=1, max_size=4) | st.sampled_from([bytes(4), b"\xff" * 4, b"9" * 4]),
    ),
    max_size=4,
)


def fields(keys, values, most):
    return st.dictionaries(
        st.sampled_from([f"core:{key}" for key in keys.split()]), values, max_size=most
    )


def npy_bytes(header):
    text = header.encode()
    return b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text + DATA


def mend_tar_checksums(data):
    """Otherwise tarfile would stop at the checksum, and never read the edited fields."""
    for start in range(0, len(data) - 511, 512):
        if data[start + 257 : start + 262] == b"ustar":
            data[start + 148 : start + 156] = b" " * 8
            data[start + 148 : start + 155] = b"%06o\0" % sum(data[start : start + 512])


class qa_hostile_headers(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)
        meta = save_sigmf(self.folder / "x", DATA, meta_text(1920000, "ci16_le"))
        np.save(array := io.BytesIO(), np.frombuffer(DATA, np.complex64))
        self.sound = {
            "a.wav": wav_bytes(DATA, 1920000, extensible=True),
            "b.wav": wav_bytes(DATA, 1920000, rf64=True),
            "c.npy": array.getvalue(),
            "x.sigmf-meta": meta.read_bytes(),
        }
        for name in ("d.sigmf", "e.sigmf.gz", "f.sigmf.xz", "g.sigmf.zip"):
            self.sound[name] = save_archive(self.folder / name, meta).read_bytes()
        samples = np.exp(1j * np.arange(50)).astype(np.complex64)
        variables = {"s": {"fs": 1e6, "x": samples.reshape(-1, 2)}, "text": "a", "y": samples[:9]}
        tags = [(0, "rx_freq", 8e8), (30, "rx_time", 2.5)]
        inline = save_file_meta(self.folder / "h", samples, 1e6, tags, segment=20)
        save_file_meta(self.folder / "i", samples, 1e6, tags, segment=20, detached=True)
        self.sound |= {
            "h": inline.read_bytes(),
            "i.hdr": (self.folder / "i.hdr").read_bytes(),
            "j.mat": mat_bytes(variables),
            "k.mat": mat_bytes(variables, do_compression=True),
            "l.sdriq": sdriq_bytes(samples / 2, 1920000, 24, 1706702400),
            "m.iq.tar": iq_tar_bytes(DATA, 1e6, Samples=25, NumberOfChannels=2),
        }

    def check(self, name, content):
        try:
            recording = open_recording(save(self.folder / name, content))
            chunks = list(recording.chunks(64))
        except InputError as error:
            self.assertLess(len(str(error)), 1000)
            return
        self.assertTrue(all(np.isfinite(chunk).all() for chunk in chunks))
        self.assertLessEqual(sum(chunk.shape[-1] for chunk in chunks), recording.samples)
        json.dumps(recording.summary(), allow_nan=False)
        with SigmfWriter(
            self.folder / "copy", 1e6, credits=recording.credits, captures=recording.captures
        ) as writer:
            writer.write(np.zeros(recording.samples, np.complex64))

    @many
    @given(
        fields(GLOBAL_KEYS, VALUES, 2),
        st.lists(
            fields(CAPTURE_KEYS, st.integers(0, 60), 3) | fields(CAPTURE_KEYS, VALUES, 3),
            max_size=3,
        )
        | VALUES,
    )
    def test_any_metadata(self, changes, captures):
        document = json.loads(meta_text(1920000, "ci16_le", **changes)) | {"captures": captures}
        self.check("x.sigmf-meta", json.dumps(document).encode())

    @many
    @given(
        st.sampled_from(
            ["'<c8'", "'>i2'", "'<f2'", "'O'", "'<c32'", "[('i','<f4')]", "'(2,)f4'", "1"]
        ),
        st.sampled_from(["True", "False", "0"]),
        st.lists(st.integers(-1, 3) | st.integers(), max_size=3).map(tuple) | VALUES,
    )
    def test_any_array_header(self, dtype, order, shape):
        self.check(
            "c.npy",
            npy_bytes(f"{{'descr': {dtype}, 'fortran_order': {order}, 'shape': {shape!a}}}"),
        )

    @many
    @given(
        st.dictionaries(
            st.sampled_from(IQ_TAR_KEYS.split()), (NUMBERS | WORDS).map(ascii) | NUMBERS, max_size=3
        )
    )
    def test_any_iq_tar_fields(self, changes):
        self.check("m.iq.tar", iq_tar_bytes(DATA, 1e6, **changes))

    @settings(max_examples=8 * many.max_examples)
    @given(st.integers(0, 13), EDITS, st.none() | st.integers(0, 3000))
    @example(7, [(24, b"\0\0\0\2")], None)
    def test_damaged_files(self, which, edits, length):
        name, sound = list(self.sound.items())[which]
        data = bytearray(sound)
        for place, replacement in edits:
            place %= len(data)
            data[place : place + len(replacement)] = replacement
        mend_tar_checksums(data)
        if name.endswith(".sdriq"):
            data[28:32] = struct.pack("<I", zlib.crc32(data[:28]))
        self.check(name, bytes(data[:length]))


def tar_header(kind, size):
    member = tarfile.TarInfo("a")
    member.type, member.size = kind, size
    return member.tobuf(tarfile.GNU_FORMAT)


def pax_header(kind, records):
    text = "".join(f"{len(each) + 8:06} {each}\n" for each in records).encode()
    return tar_header(kind, len(text)) + text + bytes(-len(text) % 512)


class qa_limits(gr_unittest.TestCase):
    """Each guard fires, and before the memory is taken."""

    def setUp(self):
        self.folder = scratch_folder(self)

    def refused(self, cause, name, content, most_bytes=4 << 20):
        path = save(self.folder / name, content)
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        self.assertRaisesRegex(InputError, cause, open_recording, path)
        self.assertLess(tracemalloc.get_traced_memory()[1], most_bytes, cause)
        tracemalloc.stop()

    def test_no_tar_header_fills_the_memory(self):
        filler, member = gzip.compress(b"1" * (1 << 20)) * 400, tar_header(tarfile.REGTYPE, 0)
        sparse = pax_header(tarfile.XHDTYPE, ["GNU.sparse.major=1", "GNU.sparse.minor=0"])
        for start in [
            tar_header(tarfile.GNUTYPE_LONGNAME, 400 << 20),
            tar_header(tarfile.XHDTYPE, 400 << 20),
            member + tar_header(tarfile.XGLTYPE, 400 << 20),
            tar_header(tarfile.GNUTYPE_LONGNAME, 0) * 200,
            sparse + member + b"99999999\n" + b"1\n" * 50_000,
        ]:
            for name in ("a.sigmf.gz", "a.iq.tar.gz"):
                self.refused("beyond the size allowed", name, gzip.compress(start) + filler)

    def test_global_tar_headers_are_not_copied_to_every_member(self):
        shared = pax_header(tarfile.XGLTYPE, [f"k{index}=1" for index in range(3000)])
        self.refused("neither SigMF", "a.sigmf", shared + tar_header(tarfile.REGTYPE, 0) * 300)

    def test_a_negative_size_does_not_loop(self):
        backwards = pax_header(tarfile.XHDTYPE, ["size=-1536"]) + tar_header(tarfile.REGTYPE, 0)
        self.refused("no readable archive", "a.sigmf", backwards * 2)

    def test_a_zip_directory_is_bounded(self):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for index in range(70):
                archive.writestr(f"{index:060000}", b"")
        self.refused("beyond the size allowed", "a.sigmf.zip", file.getvalue(), 8 << 20)

    def test_a_zip_member_that_inflates_without_a_bound_is_refused_by_name(self):
        for name, method in (("bzip2", zipfile.ZIP_BZIP2), ("LZMA", zipfile.ZIP_LZMA)):
            for packed in ("a.sigmf-meta", "a.sigmf-data"):
                files = {"a.sigmf-meta": meta_text(1e6), "a.sigmf-data": DATA}
                with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
                    for each, content in files.items():
                        archive.writestr(each, content, method if each == packed else None)
                self.refused(f"packed with {name}", "a.sigmf.zip", file.getvalue(), 8 << 20)

    def test_xml_is_bounded_and_defines_no_entities(self):
        entities = '<!DOCTYPE a [<!ENTITY b "bbbb"><!ENTITY c "&b;&b;&b;">]>'
        self.refused("document type", "a.iq.tar", iq_tar_bytes(DATA, 1e6, entities, Name="&c;"))
        self.refused("over the 4 MiB", "a.iq.tar", iq_tar_bytes(DATA, 1e6, Name="a" * (4 << 20)))

    def test_every_reader_keeps_to_the_limits(self):
        samples = np.ones(200, np.complex64)
        for name, content in [
            ("a.sdriq", sdriq_bytes(samples / 2, 9999, 16)),
            ("a.iq.tar", iq_tar_bytes(DATA, 2e9)),
            ("a.mat", mat_bytes({"x": samples, "fs": np.nan})),
            ("a.dat", save_file_meta(self.folder / "slow", samples, 1).read_bytes()),
        ]:
            self.refused("10 kHz to 1 GHz", name, content)
        self.refused("65 channels", "a.iq.tar", iq_tar_bytes(DATA, 1e6, NumberOfChannels=65))
        self.refused("has shape", "a.mat", mat_bytes({"x": np.ones((65, 66), np.complex64)}))
        four = dict.fromkeys("abcd", b"")
        segmented = save_file_meta(self.folder / "many", samples, 1e6, segment=50).read_bytes()
        with mock.patch.multiple(limits, ARCHIVE_MEMBERS=3, CAPTURES=3):
            self.refused("over 3 files", "a.iq.tar", tar_bytes(four))
            self.refused("over 3 variables", "a.mat", mat_bytes({"s": dict.fromkeys(four, 1)}))
            self.refused("over 3 segments", "a.dat", segmented)

    def test_a_large_matlab_array_is_streamed(self):
        for packed in (False, True):
            content = mat_bytes({"x": np.zeros((1 << 20, 2), np.complex64)}, do_compression=packed)
            path = save(self.folder / "large.mat", content)
            tracemalloc.start()
            self.addCleanup(tracemalloc.stop)
            count = sum(chunk.size for chunk in open_recording(path).chunks(1 << 14))
            self.assertLess(tracemalloc.get_traced_memory()[1], 3 << 20)
            tracemalloc.stop()
            self.assertEqual(count, 2 << 20)


if __name__ == "__main__":
    gr_unittest.run(qa_hostile_headers)
