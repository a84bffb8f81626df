# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver on bursts that pause, or that leave symbols silent for SRS."""

import hashlib
from unittest import mock

import numpy as np
import outside_data
from gnuradio import gr_unittest
from lte_signals import (
    CELL,
    MS,
    RATE,
    burst,
    laid_out,
    payloads,
    receive,
    shifted,
    simulated,
    with_noise,
)

from gnuradio.nbiot import Cell, Grant, npusch
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.format1.reader import Reader
from gnuradio.nbiot.npusch import NprachResource

START = 20 * MS


def spliced(samples, at, milliseconds, phase=2.0):
    """With silence put in at this sample, and a jump of phase across it."""
    later = samples[at:] * np.complex64(np.exp(1j * phase))
    return np.concatenate([samples[:at], np.zeros(milliseconds * MS, np.complex64), later])


def hopping_tone(subcarriers):
    """As a preamble of format 0 is."""
    time = np.arange(-128, 2560)
    return np.concatenate([np.exp(2j * np.pi * (each - 23.5) * time / 512) for each in subcarriers])


class qa_pauses(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(2)

    def sent(self, *nprach, cell=CELL, srs_config=None, **fields):
        grant = Grant(**fields)
        payload = self.rng.bytes(grant.tbs // 8)
        return payload, npusch.waveform(payload, grant, cell, 1, nprach, srs_config)

    def heard(self, samples, *others, snr_db=15, spacing_hz=15000, **settings):
        samples = shifted(laid_out((START, samples), *others), 150)
        return receive(with_noise(self.rng, samples, snr_db, spacing_hz), **settings)[0]

    def assert_one_record(self, blocks, payload, samples, repetitions):
        self.assertEqual(payloads(blocks), [payload])
        self.assertEqual(blocks[0].details["repetitions"], repetitions)
        self.assertAlmostEqual(blocks[0].length, len(samples), delta=40)
        self.assertAlmostEqual(blocks[0].sample, START, delta=40)

    def test_outside_waveforms_with_a_pause_spliced_in(self):
        for entry in outside_data.manifest()["npusch"]:
            grant = outside_data.grant_of(entry)
            unit = max(MS, grant.numerology.slot_samples)
            units = grant.samples // grant.passes // unit
            # Later passes' scrambling and the hopping hold only after whole pairs of frames.
            bound = grant.passes > 1 or entry["group_hopping"]
            for milliseconds in (20, 100) if bound else (7 + (unit > MS), 90):
                with self.subTest(entry["name"], milliseconds=milliseconds):
                    samples = outside_data.samples(entry["iq"])
                    # No part of a burst of 2 ms is long enough for the detector by itself.
                    if units < 2 or (grant.samples == 2 * MS and milliseconds > 7):
                        continue
                    samples = spliced(samples, (units * 5 // 8) * unit, milliseconds)
                    blocks = self.heard(
                        samples, snr_db=18, spacing_hz=grant.spacing_hz,
                        cell=outside_data.cell_of(entry), rnti=grant.rnti,
                    )  # fmt: skip
                    payload = bytes.fromhex(entry["payload_hex"])
                    self.assert_one_record(blocks, payload, samples, grant.repetitions)

    def test_the_commercial_device_with_a_pause_spliced_in(self):
        for entry in outside_data.manifest()["npusch_ota"]["bursts"]:
            for milliseconds in (7, 45) if entry["n_rep"] == 1 else (40,):
                with self.subTest(entry["name"], milliseconds=milliseconds):
                    inside = entry["burst_samples"] // entry["n_rep"] // MS * 3 // 8 * MS
                    samples = outside_data.samples(entry["iq"])
                    samples = spliced(samples, entry["start_sample"] + inside, milliseconds)
                    (block,), _ = receive(samples, cell=Cell(145), rnti=None)
                    digest = hashlib.sha256(block.payload).hexdigest()
                    self.assertEqual(digest, entry["payload_sha256"])
                    length = entry["burst_samples"] + milliseconds * MS
                    self.assertAlmostEqual(block.length, length, delta=40)

    def test_each_shape_through_several_pauses_with_group_hopping(self):
        cell = Cell(77, group_hopping=True)
        for fields in [
            {"tones": 12, "mcs": 12, "resource_units": 10, "repetitions": 8},
            {"tones": 6, "mcs": 12, "resource_units": 10, "repetitions": 4},
            {"tones": 3, "mcs": 12, "resource_units": 10, "repetitions": 1},
            {"tones": 1, "mcs": 10, "resource_units": 6, "repetitions": 2},
            {"tones": 1, "mcs": 10, "resource_units": 2, "repetitions": 2, "spacing_hz": 3750},
        ]:
            with self.subTest(**fields):
                payload, samples = self.sent(
                    NprachResource(80, 64, 2),
                    NprachResource(40, 32, 1),
                    cell=cell,
                    frame=4,
                    slot=2,
                    **fields,
                )
                blocks = self.heard(samples, spacing_hz=fields.get("spacing_hz", 15000), cell=cell)
                self.assert_one_record(blocks, payload, samples, fields["repetitions"])

    def test_the_longest_pause(self):
        for tones in (1, 12):
            resource = NprachResource(640, 16, 64, format=1)
            payload, samples = self.sent(resource, tones=tones, mcs=10, resource_units=10, frame=1)
            self.assert_one_record(self.heard(samples), payload, samples, 1)

    def test_a_gap_that_comes_early_because_the_burst_waited(self):
        grant = {"tones": 3, "resource_units": 3, "repetitions": 32, "frame": 7}
        payload, samples = self.sent(NprachResource(640, 64, 8), **grant)
        samples = samples[39 * MS :]
        self.assert_one_record(self.heard(samples, snr_db=0), payload, samples, 32)

    def test_a_burst_that_decodes_before_its_pause_has_all_its_repetitions(self):
        for resource, fields in [
            (NprachResource(320, 64, 8), {"tones": 1, "repetitions": 2, "frame": 5, "slot": 12}),
            (NprachResource(80, 8, 1), {"tones": 3, "resource_units": 2, "repetitions": 2}),
            (NprachResource(80, 8, 4), {"tones": 12, "repetitions": 32}),
            (NprachResource(80, 8, 4), {"tones": 6, "mcs": 1, "repetitions": 16, "slot": 14}),
            (NprachResource(320, 16, 16), {"tones": 6, "repetitions": 32, "slot": 6}),
            (NprachResource(160, 64, 8), {"tones": 12, "resource_units": 8, "repetitions": 16}),
        ]:
            with self.subTest(**fields):
                payload, samples = self.sent(resource, **fields)
                self.assert_one_record(self.heard(samples), payload, samples, fields["repetitions"])

    def test_a_retransmission_is_not_taken_for_the_rest(self):
        grant = Grant(tones=6, resource_units=4)
        payload = self.rng.bytes(grant.tbs // 8)
        again = Grant(tones=6, resource_units=4, rv=1, frame=2)
        first, second = (npusch.waveform(payload, each, CELL) for each in (grant, again))
        self.assertEqual(payloads(self.heard(first, (START + 20 * MS, second))), [payload] * 2)

    def test_a_first_part_too_short_for_the_detector(self):
        for fields, first_ms in [
            ({"tones": 3, "mcs": 12}, 1),
            ({"tones": 6, "mcs": 12}, 1),
            ({"tones": 1, "mcs": 10}, 1),
            ({"tones": 1, "mcs": 1}, 3),
            ({"tones": 1, "mcs": 10, "spacing_hz": 3750}, 6),
        ]:
            with self.subTest(**fields):
                payload, samples = burst(self.rng, resource_units=2, **fields)
                samples = spliced(samples, first_ms * MS, 24)
                blocks = self.heard(samples, snr_db=12, spacing_hz=fields.get("spacing_hz", 15000))
                self.assert_one_record(blocks, payload, samples, 1)

    def test_other_signals_in_the_pause(self):
        preamble = 3 * hopping_tone([0, 1, 7, 6, 3, 2, 8, 9, 4, 5, 11, 10, 1, 0, 6, 7])
        for tones, other_tones in [(1, 3), (3, 1), (6, 12), (12, 12)]:
            payload, samples = burst(self.rng, tones=tones, mcs=10, resource_units=8)
            at = len(samples) // 8 * 3
            samples = spliced(samples, at, 23)
            with self.subTest("a preamble", tones=tones):
                blocks = self.heard(samples, (START + at, preamble))
                self.assert_one_record(blocks, payload, samples, 1)
            with self.subTest("a burst", tones=tones):
                other, intruder = burst(self.rng, tones=other_tones, resource_units=2, rnti=2)
                blocks = self.heard(samples, (START + at + 3 * MS, intruder), rnti=[1, 2])
                self.assertEqual(payloads(blocks), [payload, other])
                self.assertAlmostEqual(blocks[0].length, len(samples), delta=40)

    def test_scenes_under_lte(self):
        for fields in [
            {"tones": 1, "resource_units": 4, "sir_db": -30},
            {"tones": 12, "resource_units": 10, "repetitions": 2, "sir_db": -30},
            {"tones": 3, "resource_units": 6, "sir_db": -15, "overlap": True, "srs_config": 3},
        ]:
            with self.subTest(**fields):
                samples, sent, told = simulated(nprach=(NprachResource(40, 16, 1),), **fields)
                blocks, _ = receive(samples, **told)
                self.assertEqual(payloads(blocks), [each.payload for each in sent])
                for block, truth in zip(blocks, sent, strict=True):
                    self.assertAlmostEqual(block.length, truth.length, delta=40)

    def test_a_failed_burst_holds_others_up_for_no_more_than_the_longest_pause(self):
        _, cut = burst(self.rng, tones=3, mcs=12, resource_units=8)
        payload, other = burst(self.rng, tones=3, subcarrier=6)
        samples = laid_out((START, cut[: 9 * MS]), (START + 90 * MS, other), tail=460 * MS)
        receiver = Receiver(RATE, cell_id=CELL.cell_id, rnti=1)
        self.assertIn(payload, payloads(receiver.feed(with_noise(self.rng, samples, 15))))

    def test_a_cut_burst_is_not_joined_to_every_later_one_on_its_tones(self):
        placed, start = [], START
        for index in range(40):
            _, samples = burst(self.rng, tones=3, rnti=7 + index, mcs=9, resource_units=2)
            placed.append((start, samples[: (3 + index % 2 * 2) * MS] * np.exp(1j * index)))
            start += int(self.rng.integers(12, 45)) * MS
        with mock.patch.object(Reader, "attempt", autospec=True, side_effect=Reader.attempt) as spy:
            blocks, _ = receive(with_noise(self.rng, laid_out(*placed), 15))
        self.assertFalse(any(each.crc_ok for each in blocks))
        joined = [len(call.args[1].pauses) for call in spy.call_args_list]
        self.assertIn(max(joined), range(1, 20))

    def test_srs_symbols_cost_only_their_bits_and_are_not_put_back(self):
        for fields in [
            {"tones": 12, "mcs": 11, "resource_units": 4},
            {"tones": 3, "mcs": 11, "resource_units": 4},
            {"tones": 1, "mcs": 9, "resource_units": 4},
            {"tones": 1, "mcs": 7, "resource_units": 2, "spacing_hz": 3750},
        ]:
            for srs_config in (0, 3):
                with self.subTest(srs_config=srs_config, **fields):
                    payload, samples = self.sent(srs_config=srs_config, **fields)
                    spacing_hz = fields.get("spacing_hz", 15000)
                    blocks = self.heard(samples, snr_db=25, spacing_hz=spacing_hz, rnti=None)
                    self.assert_one_record(blocks, payload, samples, 1)
                    # The SNR is of what subtraction leaves: 21 dB at the most if they were.
                    self.assertGreater(blocks[0].snr_db, 23)
