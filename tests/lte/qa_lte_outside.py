# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver on other transmitters' waveforms and on a commercial device's."""

import hashlib

import numpy as np
import outside_data
from gnuradio import gr_unittest
from lte_signals import RATE, decoded, receive, shifted, with_noise
from scipy import signal

from gnuradio.nbiot import Cell

DEVICE = {"cell": Cell(145), "rnti": 53958}


def digests(blocks):
    return [hashlib.sha256(block.payload).hexdigest() if block.crc_ok else None for block in blocks]


def told(entry):
    return {"cell": outside_data.cell_of(entry), "rnti": entry["rnti"]}


def under_lte(rng, samples, lte, prb, sir_db, snr_db, spacing_hz=15000):
    """Tones of amplitude 1 at a random time, in a PRB of looped LTE."""
    rate, factor = lte["sample_rate"], lte["fft_size"] // 128
    samples = signal.resample_poly(samples, factor, 1) if factor > 1 else samples
    samples = np.pad(samples, (rng.integers(rate // 500, rate // 250), rate // 500))
    centre_hz = (12 * prb + 6 - 6 * lte["n_prb"]) * 15e3 + rng.uniform(-300, 300)
    uplink = np.roll(outside_data.samples(lte["iq"]), -rng.integers(rate // 1000))
    scale = (lte["fft_size"] / lte["power_per_re_with_unitary_fft"]) ** 0.5 * 10 ** (-sir_db / 20)
    mixed = shifted(samples, centre_hz, rate) + np.resize(uplink, len(samples)) * np.float32(scale)
    return with_noise(rng, mixed, snr_db, spacing_hz, rate)


class qa_lte_outside(gr_unittest.TestCase):
    def setUp(self):
        self.manifest = outside_data.manifest()
        self.rng = np.random.default_rng(1)
        self.gapped = [each for each in self.manifest["lte_ul"] if each["empty_prbs"]]

    def test_each_waveform_gives_its_block_and_grant(self):
        for entry in self.manifest["npusch"]:
            with self.subTest(entry["name"]):
                (block,), _ = receive(outside_data.samples(entry["iq"]), **told(entry))
                grant = outside_data.grant_of(entry)
                self.assertEqual(block.payload.hex(), entry["payload_hex"])
                self.assertEqual((block.tones, block.subcarrier), (grant.tones, grant.subcarrier))
                for name in ("spacing_hz", "mcs", "resource_units", "repetitions", "rv"):
                    self.assertEqual(block.details[name], getattr(grant, name))
                self.assertLessEqual(block.sample, 2)
                self.assertAlmostEqual(block.length, entry["n_samples"], delta=4)

    def test_each_waveform_at_15_db_with_a_delay_and_a_frequency_error(self):
        for entry in self.manifest["npusch"]:
            with self.subTest(entry["name"]):
                delay, cfo_hz = self.rng.integers(9000), self.rng.uniform(-2000, 2000)
                samples = shifted(np.pad(outside_data.samples(entry["iq"]), (delay, 99)), cfo_hz)
                samples = with_noise(self.rng, samples, 15, entry["subcarrier_spacing_hz"])
                (block,), _ = receive(samples, **told(entry))
                self.assertEqual(block.payload.hex(), entry["payload_hex"])
                self.assertAlmostEqual(block.sample, delay, delta=12)
                self.assertAlmostEqual(block.cfo_hz, cfo_hz, delta=30)
                self.assertAlmostEqual(block.snr_db, 15, delta=1.5)

    def test_each_waveform_40_db_under_lte(self):
        for index, entry in enumerate(self.manifest["npusch"]):
            if outside_data.grant_of(entry).code_rate > 0.85:
                continue
            lte = self.gapped[index % len(self.gapped)]
            prb = lte["empty_prbs"][len(lte["empty_prbs"]) // 2]
            with self.subTest(entry["name"], lte=lte["name"]):
                clean, spacing_hz = (
                    outside_data.samples(entry["iq"]),
                    entry["subcarrier_spacing_hz"],
                )
                samples = under_lte(self.rng, clean, lte, prb, -40, 20, spacing_hz)
                place = {"sample_rate": lte["sample_rate"], "lte_prbs": lte["n_prb"]}
                found = decoded(samples, **place, **told(entry))
                self.assertEqual(found, [bytes.fromhex(entry["payload_hex"])])

    def test_the_device_gives_exactly_its_blocks_with_the_offset_wrong(self):
        recorded = self.manifest["npusch_ota"]
        for error_hz in (-1000, 1000):
            blocks = []
            for entry in recorded["raw"]:
                samples = np.fromfile(outside_data.path(entry["file"]), np.int16)
                offset = recorded["carrier_offset_in_raw_hz"] + error_hz
                samples = samples.astype(np.float32).view(np.complex64)
                blocks += receive(samples, 640e3, offset=offset, **DEVICE)[0]
            self.assertEqual(digests(blocks), [b["payload_sha256"] for b in recorded["bursts"]])
            for block, entry in zip(blocks, recorded["bursts"], strict=True):
                self.assertAlmostEqual(block.sample, entry["raw_start_sample"], delta=2)

    def test_the_device_30_db_under_each_lte(self):
        for entry in self.manifest["npusch_ota"]["bursts"]:
            clean = outside_data.samples(entry["iq"])
            sent = clean[entry["start_sample"] :][: entry["burst_samples"]]
            clean = clean * (entry["n_tones"] / np.mean(np.abs(sent) ** 2)) ** 0.5
            for lte in self.gapped:
                prb = int(self.rng.choice(lte["empty_prbs"]))
                with self.subTest(entry["name"], lte=lte["name"]):
                    samples = under_lte(self.rng, clean, lte, prb, -30, 25)
                    blocks, _ = receive(
                        samples, lte["sample_rate"], lte_prbs=lte["n_prb"], **DEVICE
                    )
                    self.assertEqual(digests(blocks), [entry["payload_sha256"]])
                    self.assertEqual(blocks[0].details["prb"], prb)

    def test_the_mixed_files_decode_only_with_the_canceller(self):
        for entry in self.manifest["mixed"]:
            rate = outside_data.read_json(entry["meta"])["global"]["core:sample_rate"]
            samples = outside_data.samples(entry["meta"].replace("-meta", "-data"))
            width, prb = entry["lte_prbs"], entry["prb"]
            places = [{"lte_prbs": width}, {"offset": (12 * prb + 6 - 6 * width) * 15e3}]
            for place in places:
                blocks, _ = receive(samples, rate, **place, **DEVICE)
                self.assertEqual(digests(blocks), [entry["payload_sha256"]])
                self.assertAlmostEqual(blocks[0].sample, entry["start_sample"], delta=3)
            _, summary = receive(samples, rate, lte_prbs=width, prb=prb, cancel=False, **DEVICE)
            self.assertEqual(summary["blocks_ok"], 0)
            self.assertIn("LTE was found but not cancelled", summary["reason"])

    def test_a_wrong_rnti_gives_no_block(self):
        for entry in self.manifest["npusch"]:
            wrong = told(entry) | {"rnti": entry["rnti"] ^ 1}
            samples = with_noise(self.rng, outside_data.samples(entry["iq"]), 25)
            self.assertEqual(decoded(samples, **wrong), [None], entry["name"])

    def test_other_signals_give_no_burst(self):
        for lte in self.manifest["lte_ul"]:
            samples = outside_data.samples(lte["iq"])
            blocks, summary = receive(samples, lte["sample_rate"], lte_prbs=lte["n_prb"])
            self.assertEqual(blocks, [], lte["name"])
            self.assertTrue(summary["lte_found"])
            self.assertEqual(summary["watched_prbs"], lte["empty_prbs"])
        for entry in self.manifest["recorded"]:
            kind = np.int8 if entry["file"].endswith("ci8") else np.float32
            samples = np.fromfile(outside_data.path(entry["file"]), kind).astype(np.float32)
            width = 6 if entry["sample_rate"] == RATE else 50
            for place in ({}, {"lte_prbs": width}):
                blocks, _ = receive(samples.view(np.complex64), entry["sample_rate"], **place)
                self.assertEqual(blocks, [], entry["file"])
