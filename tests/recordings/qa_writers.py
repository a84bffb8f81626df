# SPDX-License-Identifier: GPL-3.0-or-later
"""Outputs are valid for other programs, whole or absent, and never replace an input."""

import errno
import json
import os
import warnings
from dataclasses import replace

import numpy as np
import sigmf
from capture_reader import dissect
from gnuradio import gr_unittest
from recording_forms import save, scratch_folder

from gnuradio.nbiot import InputError, TransportBlock
from gnuradio.nbiot.recordings import SigmfWriter, check_outputs, open_recording, output_file
from gnuradio.nbiot.recordings.pcap import PcapWriter

SAMPLES = np.random.default_rng(4).standard_normal(2000).astype(np.float32).view(np.complex64)
# A MAC header for the common channel, a data volume report, and a made-up RRCConnectionRequest-NB.
REQUEST = bytes.fromhex("00" + "00" + "2a123456789a100000")
DETAILS = {"rnti": 4660, "frame": 23, "slot": 8, "centre_hz": -45e3, "bandwidth_hz": 45e3}
BLOCK = TransportBlock(500, 200, 3, 9, REQUEST, snr_db=14.2, details=DETAILS)


class qa_writers(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def test_the_sigmf_package_validates_and_reads_what_is_written(self):
        settings = {"waveform": "lte", "cell_id": np.int64(7), "prb": None}
        options = {"settings": settings, "centre_hz": 8e8, "start_time": 1706702400.5}
        with SigmfWriter(
            self.folder / 'a "b" é.1', 1.92e6, description='x\n"y', **options
        ) as writer:
            writer.write(SAMPLES[:400])
            writer.gap(25)
            writer.write(SAMPLES[400:])
            for sample in (900, 500, -20, 1000):
                writer.annotate(replace(BLOCK, sample=sample, crc_ok=sample != 900))
        with warnings.catch_warnings(action="error", category=UserWarning):
            theirs = sigmf.fromfile(writer.paths[0])
            theirs.validate()
        np.testing.assert_array_equal(theirs.read_samples(), SAMPLES)
        notes = theirs.get_annotations()
        spans = [(note["core:sample_start"], note["core:sample_count"]) for note in notes]
        self.assertEqual(spans, [(0, 180), (500, 200), (900, 100)])
        self.assertEqual(
            [note.get("nbiot:payload") for note in notes], [REQUEST.hex()] * 2 + [None]
        )
        self.assertEqual(notes[0]["core:freq_lower_edge"], 8e8 - 67.5e3)

        ours = open_recording(writer.paths[1])
        np.testing.assert_array_equal(np.concatenate(list(ours.chunks(300))), SAMPLES)
        self.assertEqual(ours.settings, {"waveform": "lte", "cell_id": 7})
        self.assertEqual((ours.health.missing, ours.start_time), (25, 1706702400.5))

    def test_an_error_leaves_the_old_recording_and_nothing_else(self):
        with SigmfWriter(self.folder / "out", 1e6) as writer:
            writer.write(SAMPLES)
        with self.assertRaises(ZeroDivisionError), SigmfWriter(self.folder / "out", 2e6) as again:
            again.write(SAMPLES[: 1 // 0])
        self.assertEqual(set(self.folder.iterdir()), set(writer.paths))
        self.assertEqual(json.loads(writer.paths[0].read_text())["global"]["core:sample_rate"], 1e6)

    def test_a_full_disk_is_an_error_that_names_the_file(self):
        (self.folder / "out.sigmf-data").symlink_to("/dev/full")
        with self.assertRaises(OSError) as caught, SigmfWriter(self.folder / "out", 1e6) as writer:
            writer.write(SAMPLES[:4])
        self.assertEqual(
            (caught.exception.errno, caught.exception.filename),
            (errno.ENOSPC, str(writer.paths[1])),
        )
        self.assertFalse(writer.paths[0].exists())
        with self.assertRaisesRegex(OSError, "No space left"):
            PcapWriter("/dev/full", 1e6)

    def test_an_impossible_path_is_bad_input(self):
        for path in (self.folder / "absent" / "out", self.folder, f"{self.folder}/new/", "-", ""):
            with self.assertRaisesRegex(InputError, "cannot write"), output_file(path):
                pass

    def test_no_output_is_an_input_or_another_output(self):
        source = save(self.folder / "in.cf32", SAMPLES)
        (self.folder / "soft").symlink_to(source)
        os.link(source, self.folder / "hard")
        for names in (["in.cf32"], ["soft"], ["hard"], ["new", "./new"]):
            with self.assertRaisesRegex(InputError, "would overwrite"):
                check_outputs([f"{self.folder}/{name}" for name in names], [source])
        check_outputs([self.folder / "new", "/dev/null", "/dev/null"], [source])

    def test_tshark_dissects_the_pcap_as_nbiot_uplink(self):
        writer = PcapWriter(path := self.folder / "out.pcap", 1e6, start_time=1000)
        writer.write(BLOCK, missing=2_000_000)
        writer.write(replace(BLOCK, crc_ok=False))
        writer.close()
        fields = {
            "frame.time_epoch": "1002.000500000",
            "mac-lte.direction": "0",
            "mac-lte.rnti": "4660",
            "mac-lte.sfn": "23",
            "mac-lte.subframe": "4",
            "_ws.malformed": "",
        }
        ((*values, summary),) = dissect(path, *fields, "_ws.col.Info")
        self.assertEqual(values, list(fields.values()))
        self.assertIn("RRCConnectionRequest-NB", summary)


if __name__ == "__main__":
    gr_unittest.run(qa_writers)
