# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH: the transmitter, the scene's preambles, and the receiver that finds them unaided."""

import math

import numpy as np
import outside_data
from gnuradio import gr_unittest, nbiot
from hypothesis import given, settings
from hypothesis import strategies as st
from lte_signals import MS, RATE, burst, error_db, laid_out, noise, shifted, with_noise
from vector_targets import each_target

from gnuradio.nbiot._kernels.lte import Footprint, Residual
from gnuradio.nbiot._kernels.nprach import (
    Estimate,
    find_repetitions,
    fit_tones,
    refine,
    significance,
)
from gnuradio.nbiot.errors import InputError
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.nprach.follower import follow
from gnuradio.nbiot.lte.scene import Others, Scene
from gnuradio.nbiot.npusch import NprachResource
from gnuradio.nbiot.npusch.nprach import BAND_STARTS, Preamble


def preambles(records):
    return [each for each in records if getattr(each, "type", "") == "preamble"]


def received(samples, rate=RATE, **told):
    return nbiot.receive_lte(samples, rate, control=True, **told)


def simulated(**fields):
    scene = Scene(**{"lte_prbs": 6, "sir_db": math.inf, "snr_db": 12} | fields)
    chunks = list(scene.chunks_with_control())
    samples = np.concatenate([each for each, _ in chunks], axis=-1)
    return scene, samples, [each for _, sent in chunks for each in sent]


def vectors():
    for entry in outside_data.read_json("control/manifest.json")["nprach"]:
        yield entry, outside_data.samples(f"control/{entry['iq']}")


def preamble_of(entry, format):
    band_start = entry["subcarrier_offset"] + entry["n_init"] // 12 * 12
    first = entry["subcarrier_offset"] + entry["n_init"]
    return Preamble(format, entry["cell_id"], first, band_start, entry["n_rep"])


class qa_transmitter(gr_unittest.TestCase):
    def test_outside_waveforms(self):
        for entry, samples in vectors():
            self.assertLess(error_db(preamble_of(entry, entry["format"]).waveform(), samples), -100)

    def test_outside_hops_and_the_gap(self):
        for entry in outside_data.read_json("control/nprach_hops.json"):
            preamble = preamble_of(entry, 0)
            self.assertEqual(preamble.subcarriers.tolist(), entry["subcarrier_per_group"])
            self.assertEqual((preamble.group_starts[256], preamble.length), (764928, 1453056))

    @given(st.integers(0, 503), st.sampled_from(BAND_STARTS))
    @settings(max_examples=20, deadline=None)
    def test_a_bands_preambles_never_meet(self, cell_id, start):
        hops = [Preamble(0, cell_id, start + each, start, 16).subcarriers for each in range(12)]
        self.assertTrue((start + np.arange(12) == np.sort(hops, axis=0).T).all())


class qa_scene(gr_unittest.TestCase):
    def test_released_callers_see_only_blocks(self):
        scene, samples, sent = simulated(preambles=2, blocks=2)
        plain, blocks = nbiot.simulate(scene)
        np.testing.assert_array_equal(plain, samples)
        self.assertEqual((len(sent), len(blocks)), (4, 2))
        self.assertEqual(len(nbiot.receive_lte(samples, RATE, offset=-90e3, cell_id=0, rnti=1)), 2)

    def test_devices_keep_out_and_the_truth_is_where_the_samples_are(self):
        resource = NprachResource(40, 16, 2, 2, 36, 1)
        _, samples, sent = simulated(
            preambles=1, nprach=(resource,), tones=12, blocks=12, snr_db=100, frame=3, prb=2
        )
        self.assertEqual(len(preambles(sent)), 3)
        for each in preambles(sent):
            start = each.subcarrier - (each.subcarrier - 2) % 12
            clean = shifted(Preamble(1, 0, each.subcarrier, start, 2).waveform(), -90e3)
            heard = samples[each.sample :][: each.length]
            self.assertLess(error_db(heard, np.vdot(clean, heard) / len(clean) * clean), -60)

    def test_a_fraction_is_a_rate(self):
        sent = simulated(preambles=0.5, nprach=(NprachResource(40),), blocks=0, idle_ms=1200)[2]
        self.assertTrue(8 <= len(sent) <= 22, len(sent))

    def test_more_than_a_resource_holds(self):
        with self.assertRaisesRegex(InputError, "preambles in an occasion must be 0 to 12"):
            Scene(preambles=13)


class qa_receiver(gr_unittest.TestCase):
    def assert_reads(self, records, expected, samples=20, hz=60):
        """`expected` has a start, format, subcarrier, repetitions and frequency error for each."""
        found = [
            (each.sample, each.details["format"], each.subcarrier, each.repetitions, each.cfo_hz)
            for each in preambles(records)
        ]
        found, expected = (
            sorted(each, key=lambda row: (row[2], row[0])) for each in (found, expected)
        )
        self.assertEqual([row[1:4] for row in found], [row[1:4] for row in expected])
        for got, sent in zip(found, expected, strict=True):
            self.assertAlmostEqual(got[0], sent[0], delta=samples)
            self.assertAlmostEqual(got[4], sent[4], delta=hz)

    def assert_receives(self, **fields):
        scene, samples, sent = simulated(**fields)
        told = {key: scene.settings()[key] for key in ("cell_id", "rnti", "lte_prbs", "prb")}
        records = received(samples, scene.sample_rate, **told)
        truth = [
            (each.sample, each.details["format"], each.subcarrier, each.repetitions, each.cfo_hz)
            for each in preambles(sent)
        ]
        self.assert_reads(records, truth, samples=20 * scene.sample_rate / RATE)
        return truth, [each for each in records if isinstance(each, nbiot.TransportBlock)]

    def test_outside_vectors_at_8_db(self):
        rng = np.random.default_rng(1)
        for entry, clean in vectors():
            for padding in (0, 9001):
                for told in ({}, {"cell_id": entry["cell_id"]}):
                    samples = with_noise(rng, np.pad(clean, padding), 8, 3750)
                    first = entry["subcarrier_per_group"][0]
                    expected = padding, entry["format"], first, entry["n_rep"], 0
                    self.assert_reads(records := received(samples, **told), [expected])
                    self.assertEqual(len(records), 1)
                    self.assertAlmostEqual(records[0].snr_db, 8, delta=2.5)

    def test_a_commercial_device(self):
        cut = received(outside_data.samples("control/v16_nprach.cf32"))
        self.assert_reads(cut, [(1920, 0, 43, 8, -78.5)], samples=2, hz=3)
        raw = np.fromfile(outside_data.path("npusch_ota/v16_0_308000.sigmf-data"), np.int16)
        (found,) = preambles(received(raw.astype(np.float32).view(np.complex64)[:110_000], 640e3))
        self.assertEqual((found.sample, found.details["format"], found.repetitions), (30320, 0, 8))
        self.assertAlmostEqual(found.details["centre_hz"], 67500 - 25858, delta=5)
        # It lies 25.8 kHz off, and three other centres would fit as well.
        self.assertEqual((found.subcarrier, found.cfo_hz), (None, None))

    def test_the_gap(self):
        rng = np.random.default_rng(2)
        for format, repetitions in ((0, 128), (1, 64)):
            clean = shifted(Preamble(format, 211, 17, 14, repetitions).waveform(), 150)
            samples = with_noise(rng, laid_out((5000, clean), tail=60 * MS), 3, 3750)
            records = received(samples, cell_id=211, rnti=1)
            self.assert_reads(records, [(5000, format, 17, repetitions, 150)], hz=2)
            self.assertAlmostEqual(records[0].length, len(clean), delta=1)

    def test_a_repetition_that_hops_as_the_last_did(self):
        """Half of each then looks like a repetition too."""
        rng = np.random.default_rng(3)
        hops = (Preamble(0, cell_id, 3, 0, 8) for cell_id in range(504))
        preamble = next(each for each in hops if each.subcarriers[4] == 3)
        for start in range(4000, 4800, 200):
            samples = with_noise(rng, laid_out((start, preamble.waveform())), 10, 3750)
            self.assert_reads(received(samples, cell_id=0, rnti=1), [(start, 0, 3, 8, 0)])

    def test_several_at_once_among_devices(self):
        resource = NprachResource(80, 8, 8, 24, 12, 1)
        truth, blocks = self.assert_receives(
            preambles=4, nprach=(resource,), tones=3, subcarrier=0, blocks=8, seed=4
        )
        self.assertEqual((len(truth), sum(each.crc_ok for each in blocks)), (8, 8))

    def test_twins_in_power_and_frequency(self):
        twins = Others(spread_db=0, cfo_hz=0)
        truth, _ = self.assert_receives(preambles=3, others=twins, blocks=0, idle_ms=300)
        self.assertEqual(len(truth), 9)

    def test_a_strong_one_leaves_nothing(self):
        truth, blocks = self.assert_receives(preambles=2, snr_db=40, blocks=0, idle_ms=200)
        self.assertEqual((len(truth), blocks), (4, []))

    def test_beside_and_under_lte(self):
        quiet = {"preambles": 1, "blocks": 0, "idle_ms": 200, "lte_prbs": 15}
        for lte in ({"sir_db": -30}, {"sir_db": -10, "overlap": True, "antennas": 2}):
            self.assertEqual(len(self.assert_receives(**quiet, **lte)[0]), 2)

    def test_eight_antennas_below_the_noise(self):
        truth, _ = self.assert_receives(preambles=1, blocks=0, idle_ms=200, antennas=8, snr_db=-7)
        self.assertEqual(len(truth), 2)

    def test_a_carrier_that_is_off_tune(self):
        clean = shifted(Preamble(1, 9, 14, 12, 4).waveform(), -33_100)
        samples = with_noise(np.random.default_rng(5), laid_out((7000, clean)), 10, 3750)
        (found,) = received(samples)
        self.assertEqual((found.details["format"], found.repetitions), (1, 4))
        self.assertAlmostEqual(found.sample, 7000, delta=8)

    def test_one_that_the_recording_cuts_off(self):
        clean = Preamble(0, 9, 14, 12, 16).waveform()[: 11 * 10752 + 3000]
        samples = with_noise(np.random.default_rng(6), laid_out((3000, clean), tail=0), 12, 3750)
        self.assert_reads(records := received(samples), [(3000, 0, 14, 16, 0)])
        self.assertEqual(records[0].length, 11 * 10752)

    def test_npusch_and_lte_give_none(self):
        crowd = {"devices": 6, "blocks": 6, "acks": True, "snr_db": 25, "others": Others(tones=1)}
        self.assert_receives(**crowd, antennas=2)
        self.assert_receives(blocks=0, idle_ms=100, sir_db=-25, overlap=True)

    def test_no_attempt_is_spent_on_it(self):
        rng, traced = np.random.default_rng(7), []
        _, block = burst(rng, tones=3)
        clean = laid_out((3000, Preamble(0, 77, 40, 36, 8).waveform()), (60 * MS, block))
        receiver = Receiver(RATE)
        receiver.search.on_trace = traced.append
        records = receiver.feed(with_noise(rng, clean, 20)) + receiver.finish()
        self.assertEqual([each.crc_ok for each in records], [True])
        tried = [each for each in traced if each["attempts"] and each["sample"] < 50 * MS]
        self.assertEqual(tried, [])


class qa_kernels(gr_unittest.TestCase):
    def holding(self, preamble, snr_db, tail):
        """It starts at 3000."""
        clean = laid_out((12_000, preamble.waveform()), tail=4 * tail)[::4]
        samples = with_noise(np.random.default_rng(10), clean, snr_db + 6, 3750)
        residual = Residual(1, 0)
        residual.append(samples[None], np.eye(1, dtype=np.complex64), None)
        return residual

    def test_every_vector_target_finds_each_repetition(self):
        residual, found = self.holding(Preamble(0, 9, 40, 36, 8), 8, 3000), []
        for _ in each_target(self):
            seeds = find_repetitions(residual, 0, residual.end // 240, -95e3, 95e3, [], 13.5)
            found.append(sorted((each.format, each.where.start) for each in seeds))
            self.assertEqual(found[-1], found[0])
        starts = np.array([start for format, start in found[0] if format == 0])
        for repetition in range(8):
            self.assertLess(abs(starts - 3000 - 2688 * repetition).min(), 128)

    def test_a_strong_one_is_not_awaited_beyond_two_empty_repetitions(self):
        preamble = Preamble(0, 9, 40, 36, 4)
        residual = self.holding(preamble, 20, 2 * 2688 + 200)
        seed = Estimate(0, 3000, 0, range(0, 2688, 672), preamble.subcarriers[:4].tolist())
        with self.assertRaises(StopIteration) as ended:
            next(follow(residual, refine(residual, seed)))
        self.assertEqual(ended.exception.value.repetitions, 4)

    def test_the_llr_has_its_law_under_interference_from_one_direction(self):
        rng, period, trials = np.random.default_rng(8), 4 * 672, 400
        samples = noise(rng, 2 * period * trials).reshape(2, -1) + 10 * noise(rng, period * trials)
        residual = Residual(2, 0)
        residual.append(samples, np.eye(2, dtype=np.complex64), None)
        hops = 672 * np.arange(4), np.array([4, 5, 11, 10])
        llrs = [significance(residual, Estimate(0, period * at, 0, *hops)) for at in range(trials)]
        self.assertAlmostEqual(np.mean(llrs), 1, delta=0.15)
        self.assertLess(max(llrs), math.log(100 * trials))

    def test_a_loud_window_does_not_spoil_the_replica(self):
        opens, loud = 32.0 * np.arange(40), np.arange(40) // 8 % 2 == 1
        levels = np.where(loud, 1e2, 1e-4)
        added = noise(np.random.default_rng(9), 1280) * np.repeat(levels, 32) ** 0.5
        sent = np.exp(2j * np.pi * 2.5 / 32 * np.arange(1280))
        residual = Residual(1, 0)
        windows = np.stack([opens, np.full(40, -5.5 / 32)], axis=1)
        residual.append([sent + added], levels[:, None, None] / 32, windows)
        where = Footprint(128, 896, 0, 12, 3750, 1)
        residual.subtract(fit_tones(residual, Estimate(1, 127.5, 37500 - 1875, [0], [24]), where))
        self.assertLess(error_db(residual.read(128, 896)[0], added[128:896]), -60)

    def test_tones_are_subtracted_through_lte_s_windows(self):
        times = np.arange(3000)
        sent = np.exp(2j * np.pi * 0.071 * times) * ((times >= 500) & (times < 1172))
        opens = np.arange(80) * 240 / 7
        bins = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(12) - 5.5) / 32)
        heard = np.zeros(3000, np.complex64)
        for first in np.ceil(opens).astype(int):
            heard[first : first + 32] = bins @ bins.conj().T @ sent[first : first + 32] / 32
        residual = Residual(1, 0)
        windows = np.stack([opens, np.full(80, -5.5 / 32)], axis=1)
        residual.append(heard[None] * 2j, np.eye(1, dtype=np.complex64), windows)
        where = Footprint(500, 1172, 0, 12, 3750, 1)
        residual.subtract(
            fit_tones(residual, Estimate(0, 499.5, 0.071 * 480e3 - 1875, [0], [24]), where)
        )
        self.assertLess(abs(residual.read(0, 3000)).max(), 1e-3)
