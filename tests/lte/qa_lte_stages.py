# SPDX-License-Identifier: GPL-3.0-or-later
"""Each stage of the lte search by itself, against plain NumPy and closed forms."""

import math
from dataclasses import replace

import numpy as np
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from lte_signals import CELL, error_db, noise

from gnuradio.nbiot import Grant, npusch
from gnuradio.nbiot._kernels import lte as kernels
from gnuradio.nbiot.lte.carrier_offset import Tuning
from gnuradio.nbiot.lte.config import CellHint, SearchSettings
from gnuradio.nbiot.lte.format1.detector import detector, search_space
from gnuradio.nbiot.lte.search import Search
from gnuradio.nbiot.lte.types import Carrier, PrbSignal

SETTINGS = SearchSettings(CellHint(CELL.cell_id), (1,), npusch.GrantHint())
SPACE = search_space(CELL, SETTINGS.hint, Tuning(0.0, 2000.0, 0.0))
SHORT_RUNS = detector(CELL, SETTINGS.hint, Tuning(0.0, 2000.0, 0.0), 0)
ROWS = 200


def residual_of(samples, covariance=None, close=True):
    samples = np.atleast_2d(samples)
    residual = kernels.Residual(len(samples), 0)
    residual.append(samples, np.eye(len(samples)) if covariance is None else covariance, None)
    if close:
        residual.close()
    return residual


def sent(rng, start, cfo_hz=0.0, **fields):
    """A grant, its payload, and 100 ms of baseband that hold its burst."""
    grant = Grant(**fields)
    payload, samples = rng.bytes(grant.tbs // 8), np.zeros(240 * ROWS, complex)
    burst = npusch.waveform(payload, grant, CELL)[::4]
    samples[start : start + len(burst)] = burst
    return grant, payload, samples * np.exp(2j * np.pi * cfo_hz / 480e3 * np.arange(len(samples)))


def floor(rng, snr_db, antennas=1):
    return noise(rng, antennas * 240 * ROWS, 32 / 10 ** (snr_db / 10)).reshape(antennas, -1)


def tracked(residual, slots):
    candidate = SHORT_RUNS.detect(residual, 0, ROWS, [])[0]
    track = kernels.Track(kernels.synchronise(residual, SPACE, candidate, 0)[0][1])
    track.extend(residual, slots, False)
    return track


class qa_lte_stages(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(5)

    def test_the_levels_are_those_of_the_whitened_antennas(self):
        mixing = noise(self.rng, 9).reshape(3, 3)
        covariance = mixing @ mixing.conj().T + np.eye(3)
        samples = floor(self.rng, 0, 3)
        inverse = np.linalg.inv(covariance)
        spectra = np.fft.fft(samples.reshape(3, ROWS, 240))
        powers = np.einsum("arf,ab,brf->rf", spectra.conj(), inverse, spectra).real / 240
        apart = np.abs(np.fft.fftfreq(240, 1 / 480e3) - 15e3 * (np.arange(12)[:, None] - 5.5))
        filters = np.clip((7500 - apart) / 2000 + 0.5, 0, 1) / 7.5
        expected = powers @ filters.T * 3 / np.trace(inverse).real
        residual = residual_of(samples, covariance)
        np.testing.assert_allclose(residual.levels(0, ROWS, 1), expected, 2e-3)
        np.testing.assert_allclose(residual.levels(-100, 300, 400), [expected.sum(0) / 400], 2e-3)

    @settings(max_examples=15)
    @given(st.lists(st.tuples(st.integers(0, 2900), st.integers(1, 1200)), min_size=2, max_size=8))
    def test_the_levels_do_not_depend_on_what_was_read_before(self, reads):
        """Nor on an impulse 170 dB over the noise, in any rows that do not hold it."""
        samples = noise(np.random.default_rng(6), 240 * 3000)
        powers = np.abs(np.fft.fft(samples.reshape(-1, 240))) ** 2 / 240
        apart = np.abs(np.fft.fftfreq(240, 1 / 480e3) - 15e3 * (np.arange(12)[:, None] - 5.5))
        expected = powers @ np.clip((7500 - apart) / 2000 + 0.5, 0, 1).T / 7.5
        samples[240 * 1000] = 3e8
        residual = residual_of(samples[: 240 * 1500], close=False)
        residual.levels(900, 1600, 1)
        residual.append(samples[None, 240 * 1500 :], np.eye(1), None)
        for first, count in [(1400, 200), *reads]:
            end = min(first + count, 3000)
            levels = residual.levels(first, end, 1)
            if not first <= 1000 < end:
                np.testing.assert_allclose(levels, expected[first:end], 2e-3)

    def test_a_faint_tone_that_opens_the_stream_is_not_taken_for_a_part_of_the_noise(self):
        """At 2.5 dB in its own band, the detector finds four in five."""
        found = 0
        for _ in range(20):
            _, _, samples = sent(self.rng, 0, spacing_hz=3750, tones=1, mcs=0, subcarrier=20)
            residual = residual_of(samples + floor(self.rng, -3.5))
            runs = SHORT_RUNS.detect(residual, 0, ROWS, [])
            found += any(run.sync.allocation == (3750, 1, 20) for run in runs)
        self.assertGreaterEqual(found, 12)

    def test_a_sounding_shows_where_a_burst_goes_on_after_a_pause(self):
        for tones, units in (1, 2), (3, 4):
            grant, _, samples = sent(self.rng, 4800, tones=tones, resource_units=units)
            # 20 slots of pause after 16. A single tone's phase runs on through whole frames.
            paused = np.insert(samples, 4800 + 240 * 16, np.zeros(240 * 20))[: len(samples)]
            residual = residual_of(paused + floor(self.rng, 10))
            first = min(SHORT_RUNS.detect(residual, 0, ROWS, []), key=lambda run: run.where.start)
            track = kernels.Track(kernels.synchronise(residual, SPACE, first, 0)[0][1])
            track.extend(residual, 32, False)
            self.assertEqual(track.stops(0)[0], (0, 16))
            heard = track.sound(residual, 16, 0, 60)
            if tones == 1:
                odd = (np.arange(16, 32) + 3) % 2
                pilots = npusch.dmrs(grant, CELL, 32)[16:, 0] * np.exp(0.25j * np.pi * odd)
                llrs = heard.resumption_llrs(track.sync, pilots.conj())
                self.assertEqual((len(llrs), 2 * np.argmax(llrs)), (23, 20))
            else:
                ((_, starts),) = heard.parts(track.sync, 0, 8)
                self.assertEqual(starts[0], (0, 20))

    def test_a_candidate_s_score_is_its_pilots_share_and_its_onset(self):
        grant, _, samples = sent(self.rng, 9000, tones=6, subcarrier=6, resource_units=2)
        samples = samples + floor(self.rng, 0)[0]
        found = max(SHORT_RUNS.detect(residual_of(samples), 0, ROWS, []), key=lambda c: c.llr)
        sync = found.sync
        self.assertEqual(sync.allocation, (15000, 6, 6))
        times = sync.start + 240 * np.arange(sync.slots)[:, None] + 105.25
        window = np.floor(times - 0.125).astype(int) + np.arange(32)
        tones = np.exp(-2j * np.pi * (window - times)[..., None] * (np.arange(6) + 0.5) / 32)
        mixed = samples[window] * np.exp(-2j * np.pi * sync.cfo_hz / 480e3 * window)
        pilots = np.einsum("sn,snt->st", mixed, tones) * npusch.dmrs(grant, CELL, 1).conj()
        share = abs(pilots.mean()) ** 2 / np.mean(abs(pilots) ** 2)
        expected = -(pilots.size - 1) * np.log1p(-share)
        self.assertAlmostEqual(found.llr - found.onset_llr, expected, delta=0.05)
        self.assertTrue(3 < found.onset_llr < 12)

    def test_noise_gives_about_the_false_alarms_that_the_thresholds_allow(self):
        """The table's 13 short rows are allowed 0.02 a second each, and the sum of two LLRs has a
        tail a few times heavier than one."""
        count = 0
        for _ in range(10):
            residual = residual_of(noise(self.rng, 240 * 4000))
            count += len(SHORT_RUNS.detect(residual, 100, 4000, []))
        self.assertTrue(1 <= count <= 30, count)

    def test_a_scan_at_the_frames_timing_finds_what_a_full_scan_does(self):
        cell = replace(CELL, group_hopping=True)
        runs = detector(cell, SETTINGS.hint, Tuning(0.0, 2000.0, 0.0), 0)
        for tones, spacing_hz in (12, 15000), (3, 15000), (1, 15000), (1, 3750):
            grant = Grant(spacing_hz=spacing_hz, tones=tones, slot=6 * spacing_hz // 7500)
            sent = npusch.waveform(self.rng.bytes(grant.tbs // 8), grant, cell)[::4]
            for snr_db, late, is_found in (2, 30, True), (-1, 130, False), (15, 130, True):
                with self.subTest(tones=tones, spacing_hz=spacing_hz, snr_db=snr_db):
                    samples = floor(self.rng, snr_db - 6 * (spacing_hz == 3750))
                    start = 1000 + 26 * 480 + late
                    samples[0, start : start + len(sent)] += sent
                    truth = kernels.Footprint(start, start + len(sent), 0, 12, 15000, 1)
                    residual = residual_of(samples)
                    timed = runs.detect(residual, 0, ROWS, [], (1000 + 4800, 48))
                    own = [
                        each
                        for each in timed
                        if each.where.shared_time(truth) > 240
                        and abs(math.remainder(each.where.start - start, 240)) < 30
                    ]
                    self.assertEqual(len(own), is_found)
                    if is_found:
                        full = runs.detect(residual, 0, ROWS, [])[0]
                        self.assertAlmostEqual(own[0].llr, full.llr, delta=0.1 * full.llr)

    @settings(deadline=None, derandomize=True, max_examples=30)
    @given(st.integers(0, 2), st.integers(0, 1200), st.floats(-5e4, 5e4), st.floats(0, 120))
    def test_a_scan_at_any_timing_stays_within_its_energy_map(self, tier, end, time, slack):
        runs = detector(CELL, SETTINGS.hint, Tuning(0.0, 2000.0, 0.0), tier)
        residual = residual_of(noise(np.random.default_rng(end), 240 * 1200))
        for each in runs.detect(residual, end - 100, end, [], (time, slack)):
            self.assertLess(abs(math.remainder(each.where.start - time, 240)), slack + 80)

    def test_the_strongest_comes_first_and_a_claim_uncovers_the_next(self):
        strong = sent(self.rng, 9000, tones=3, subcarrier=9, resource_units=2)[2]
        weak = sent(self.rng, 9600, tones=1, subcarrier=1)[2]
        residual = residual_of(2 * strong + weak + floor(self.rng, 15))
        (first,) = SHORT_RUNS.detect(residual, 0, ROWS, [])
        self.assertEqual(first.sync.allocation, (15000, 3, 9))
        where = kernels.Footprint(9000, 12840, 67500, 3, 15000, 12)
        (second,) = SHORT_RUNS.detect(residual, 0, ROWS, [kernels.Claim(where, 1, 1, 0, 12840)])
        self.assertEqual(second.sync.allocation, (15000, 1, 1))

    @settings(deadline=None, derandomize=True, max_examples=40)
    @given(st.sampled_from([1, 3, 6, 12]), st.integers(0, 11), st.sampled_from([1, 3, 6]))
    def test_the_sidelobe_model_is_within_5_db_above_a_sum_of_sincs(self, tones, gap, width):
        source = kernels.Footprint(0, 100, 0, tones, 15000, tones)
        other = kernels.Footprint(50, 150, (tones / 2 + gap + width / 2) * 15e3, width, 15000, 1)
        distances = gap + 0.5 + np.arange(tones)[:, None] + np.arange(0.005, width, 0.01)
        expected = np.sum(np.sinc(distances) ** 2) * 0.01 / 2
        self.assertTrue(1 < source.power_in(other, 1, 1) / expected < 3.2)
        self.assertEqual(source.power_in(other, 1, 0), 0)

    def test_the_synchroniser_gives_the_start_frequency_and_modulation(self):
        for spacing_hz, tones, mcs in (3750, 1, 1), (15000, 1, 0), (15000, 1, 5), (15000, 12, 3):
            shape = {"spacing_hz": spacing_hz, "tones": tones, "mcs": mcs, "resource_units": 2}
            grant, _, samples = sent(self.rng, 7001, -1700, **shape)
            sync = tracked(residual_of(samples + floor(self.rng, 12)), 1).sync
            self.assertEqual(sync.bits_per_symbol, grant.bits_per_symbol)
            self.assertAlmostEqual(sync.start, 7001, delta=15e3 / spacing_hz)
            self.assertAlmostEqual(sync.cfo_hz, -1700, delta=100)

    def test_soft_bits_have_the_mean_and_variance_of_true_llrs(self):
        """For QPSK at an SNR of ρ they are 2ρ and 4ρ. Antennas add their SNRs."""
        for antennas in 1, 2:
            grant, payload, samples = sent(self.rng, 5000, resource_units=10, repetitions=2)
            gains = np.exp(2j * np.pi * self.rng.random((antennas, 1)))
            residual = residual_of(gains * samples + floor(self.rng, 6, antennas))
            llrs = tracked(residual, 40).soft_bits(residual, 40, 1).ravel()
            llrs = np.where(npusch.encode(payload, grant, CELL.cell_id).ravel(), -llrs, llrs)
            snr = antennas * 10**0.6
            self.assertAlmostEqual(llrs.mean() / (2 * snr), 1, delta=0.12)
            self.assertAlmostEqual(llrs.var() / (4 * snr), 1, delta=0.2)

    def test_a_track_says_which_samples_it_needs_and_where_its_burst_ends(self):
        samples = sent(self.rng, 2400, tones=3, resource_units=10)[2] + floor(self.rng, 10)
        residual = residual_of(samples[:, :20_000], close=False)
        (candidate,) = SHORT_RUNS.detect(residual, 0, 70, [])
        track = kernels.Track(kernels.synchronise(residual, SPACE, candidate, 0)[0][1])
        self.assertAlmostEqual(track.extend(residual, 999, True), 2400 + 97 * 240, delta=2)
        residual.append(samples[:, 20_000:], np.eye(1), None)
        self.assertIsNone(track.extend(residual, 999, True))
        self.assertEqual((track.ended, track.likeliest_slots), (True, 80))

    def test_subtracting_a_replica_leaves_the_noise_and_can_be_undone(self):
        grant, payload, samples = sent(self.rng, 9000, 300, tones=6, resource_units=6)
        samples, rest = noise(self.rng, 2)[:, None] * samples, floor(self.rng, 30, 2)
        residual = residual_of(samples + rest)
        bits = npusch.encode(payload, grant, CELL.cell_id).reshape(grant.slots, -1)
        replica = tracked(residual, grant.slots).remodulate(residual, bits)
        residual.subtract(replica)
        self.assertLess(error_db(residual.read(0, 240 * ROWS) - rest + samples, samples), -17)
        self.assertLess(residual.levels(38, 60, 22).max(), 2.5 * 2 * 32 / 1000)
        residual.restore(replica)
        self.assertLess(error_db(residual.read(0, 240 * ROWS), samples + rest), -100)

    def test_the_noise_covariance_rejects_an_interferer(self):
        _, payload, samples = sent(self.rng, 9000, tones=3, resource_units=2)
        wanted, interfering = np.array([[1], [1j]]), np.array([[1], [-0.6]])
        samples = wanted * samples + interfering * floor(self.rng, -30) + floor(self.rng, 10, 2)
        covariance = 1000 * interfering @ interfering.T + 0.1 * np.eye(2)
        for told, expected in (covariance, [payload]), (np.eye(2), []):
            signal = PrbSignal(Carrier(None, 0, 0, 480e3), 0, samples, told, last=True)
            self.assertEqual([each.payload for each in Search(SETTINGS).feed(signal)], expected)

    def test_windows_of_known_noise_count_as_erasures(self):
        """A third of the subframes are lost, and the code makes up for them."""
        opens = (np.arange(ROWS)[:, None] * 240 + 2.5 + 34.25 * np.arange(7)).ravel()
        windows = np.column_stack([opens, np.full(len(opens), -5.5 / 32)])
        places = np.ceil(opens).astype(int)[:, None] + np.arange(32)
        tones = np.exp(
            2j * np.pi * (places - opens[:, None])[..., None] * (np.arange(12) - 5.5) / 32
        )
        levels = np.where(np.arange(len(opens)) // 14 % 3, 0.05, 300)
        for count in 1, 12:
            _, payload, clean = sent(self.rng, 9111, tones=count, mcs=3, resource_units=6)
            bins = np.einsum("wn,wnt->wt", clean[places], tones.conj()) / 32
            bins += noise(self.rng, bins.size).reshape(bins.shape) * np.sqrt(levels)[:, None]
            samples = np.zeros((1, len(clean) + 1), complex)
            samples[0, places] = np.einsum("wt,wnt->wn", bins, tones)
            carrier = Carrier(None, 0, 0, 480e3)
            for told, expected in (levels[:, None, None], [payload]), (None, []):
                signal = PrbSignal(carrier, 0, samples, np.eye(1), windows, True, told)
                blocks = Search(SETTINGS).feed(signal)
                self.assertEqual([each.payload for each in blocks if each.crc_ok], expected, count)

    def test_the_bindings_refuse_bad_shapes_and_ranges(self):
        residual = residual_of(sent(self.rng, 999)[2] + floor(self.rng, 20))
        track, row, one = tracked(residual, 2), np.zeros((1, 99)), np.eye(1)
        calls = [
            (kernels.Residual, 9, 0),
            (residual.append, row[0], one, None),
            (residual.append, row + np.nan, one, None),
            (residual.append, row, np.eye(2), None),
            (residual.append, row, np.ones((2, 1, 1)), np.array([[residual.end, 0.0]])),
            (residual.append, row, one, np.array([[0.0, 0.0]])),
            (residual.levels, 9, 0, 1),
            (residual.read, 0, 10**9),
            (kernels.SearchSpace, [(15000, 12, kernels.Dmrs(np.ones((1, 1, 1))))], 0, 0, 0, 0),
            (kernels.Detector, SPACE, [(15000, 3, 12, 1.0, True)]),
            (SHORT_RUNS.detect, residual, 0, 10**6, []),
            (track.soft_bits, residual, 33, 1),
            (track.llr, -1),
            (track.remodulate, residual, np.zeros((2, 5))),
        ]
        for function, *arguments in calls:
            with self.assertRaises(ValueError, msg=str(function)):
                function(*arguments)
