# SPDX-License-Identifier: GPL-3.0-or-later
"""Whatever a header holds, the readers give samples or refuse in one line.

NBIOT_LONG_TESTS=1 tries 100 times as many.
"""

import io
import json
import os

import numpy as np
from gnuradio import gr_unittest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from recording_forms import meta_text, save, save_archive, save_sigmf, scratch_folder, wav_bytes

from gnuradio.nbiot import InputError
from gnuradio.nbiot.recordings import SigmfWriter, open_recording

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
        passed_on = {key: getattr(recording, key) for key in ("credits", "centre_hz", "start_time")}
        with SigmfWriter(self.folder / "copy", 1e6, **passed_on):
            pass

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

    @settings(max_examples=4 * many.max_examples)
    @given(st.integers(0, 7), EDITS, st.none() | st.integers(0, 3000))
    @example(7, [(24, b"\0\0\0\2")], None)
    def test_damaged_files(self, which, edits, length):
        name, sound = list(self.sound.items())[which]
        data = bytearray(sound)
        for place, replacement in edits:
            place %= len(data)
            data[place : place + len(replacement)] = replacement
        mend_tar_checksums(data)
        self.check(name, bytes(data[:length]))


if __name__ == "__main__":
    gr_unittest.run(qa_hostile_headers)
