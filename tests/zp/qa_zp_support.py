# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's powers, the blind levels, and the methods `ml` and `energy`."""

import dense_zp as dense
import numpy as np
from gnuradio import gr_unittest

from gnuradio.nbiot import InputError, recovery, zp
from gnuradio.nbiot.recovery import TONE_COUNTS, Support

LETTER = zp.Geometry()


def detect(frame, method="ml", sizes=TONE_COUNTS, geometry=LETTER, **parameters):
    observation = zp.Canceller(geometry, frame.taps, frame.noise_power).observe(frame.samples)
    return recovery.create(method, **parameters)(observation, sizes, np.random.default_rng(0))


def handicap(run):
    return 2.5 * np.log(run.stop - run.start)


def decibels(ratio):
    return 10 * np.log10(ratio)


class qa_zp_support(gr_unittest.TestCase):
    def test_simulated_powers_follow_equation_6(self):
        frame = zp.simulate(tones=3, snr_db=17, sir_db=-6, symbols=200)
        nbiot, lte = frame.samples - frame.lte_alone, frame.samples - frame.interference_free
        tone_power = np.sum(abs(nbiot) ** 2) / (200 * 3)
        noise_power = np.mean(abs(frame.lte_alone - lte) ** 2)
        self.assertLess(abs(decibels(tone_power / noise_power) - 17), 0.05)
        self.assertLess(abs(decibels(tone_power / (np.sum(abs(lte) ** 2) / (200 * 600))) + 6), 0.05)
        occupied = np.flatnonzero(abs(np.fft.fft(nbiot[0])) > 1e-2)
        np.testing.assert_array_equal(occupied, np.arange(744)[frame.support.bins])

    def test_a_reserved_prb_surrounds_the_support_even_at_the_bands_end(self):
        frame = zp.simulate(tones=1, first_bin=743, reserve_prb=True)
        empty = np.flatnonzero(frame.lte_symbols[0] == 0)
        self.assertEqual(empty.tolist(), [*range(6), *range(594, 600)])

    def test_the_simulator_refuses_impossible_scenes(self):
        for scene in (
            {"tones": 2},
            {"first_bin": 739},
            {"snr_db": np.nan},
            {"symbols": np.ones((2, 5))},
        ):
            with self.assertRaises(InputError):
                zp.simulate(**scene)

    def test_ml_finds_the_maximum_of_an_exhaustive_dense_search(self):
        geometry = zp.Geometry(100, 24, 9)
        for seed in range(24):
            snr_db, sir_db, symbols = ((23, 20, 1), (23, -20, 4), (8, 0, 14))[seed % 3]
            frame = zp.simulate(
                geometry,
                tones=TONE_COUNTS[seed % 4],
                snr_db=snr_db,
                sir_db=sir_db,
                symbols=symbols,
                seed=seed,
            )
            inverse = dense.precision(dense.lte_matrix(frame.taps, 100, 24), frame.noise_power)
            whitened = np.fft.fft(frame.samples, norm="ortho") @ inverse.T
            powers = frame.tone_power * np.geomspace(0.01, 100, 200)
            runs = [
                slice(first, first + size) for size in TONE_COUNTS for first in range(125 - size)
            ]
            best = max(
                dense.log_likelihood_ratios(whitened[:, run], inverse[run, run], powers).max()
                - handicap(run)
                for run in runs
            )
            found = detect(frame, geometry=geometry, false_alarm_rate=1)
            run = found.support.bins
            [ratio] = dense.log_likelihood_ratios(
                whitened[:, run], inverse[run, run], found.tone_power
            )
            self.assertLess(abs(found.log_likelihood_ratio - ratio), 0.05, seed)
            self.assertLess(best - (ratio - handicap(run)), 0.05, seed)

    def test_supports_at_both_ends_of_the_band(self):
        for method, sir_db in (("ml", -10), ("energy", 20)):
            for tones in TONE_COUNTS:
                for first_bin in (0, 1, 743 - tones, 744 - tones):
                    frame = zp.simulate(
                        tones=tones, sir_db=sir_db, symbols=28, first_bin=first_bin, seed=first_bin
                    )
                    self.assertEqual(detect(frame, method).support, Support(first_bin, tones))

    def test_known_sparsity_is_obeyed(self):
        for method in ("ml", "energy"):
            self.assertEqual(detect(zp.simulate(tones=6), method, sizes=[3]).support.tones, 3)

    def test_false_alarms_stay_under_the_stated_rate(self):
        for method in ("ml", "energy"):
            frames = (
                zp.simulate(tones=0, sir_db=seed % 5 * 10 - 20, seed=seed) for seed in range(200)
            )
            alarms = sum(
                detect(frame, method, false_alarm_rate=0.05).support is not None for frame in frames
            )
            self.assertLessEqual(alarms, 10, method)

    def test_energy_misses_what_ml_finds_under_strong_lte(self):
        frame = zp.simulate(sir_db=-15, symbols=14, seed=1)
        self.assertEqual(detect(frame).support, frame.support)
        self.assertIsNone(detect(frame, "energy").support)

    def test_levels_are_estimated_blindly(self):
        for tones in (0, 1, 12):
            for sir_db in (-30, 0, 20):
                frame = zp.simulate(tones=tones, sir_db=sir_db, symbols=14, seed=tones)
                gain, noise_power = zp.estimate_levels(3 * frame.samples, frame.taps / 2, LETTER)
                self.assertLess(abs(gain / 6 - 1), 0.05)
                self.assertLess(abs(noise_power / (9 * frame.noise_power) - 1), 0.1)

    def test_absent_lte_is_noticed(self):
        frame = zp.simulate(tones=12, snr_db=40, symbols=14)
        gain, noise_power = zp.estimate_levels(frame.interference_free, frame.taps, LETTER)
        self.assertEqual(gain, 0)
        self.assertLess(abs(noise_power / frame.noise_power - 1), 0.1)

    def test_an_unknown_method_is_named(self):
        with self.assertRaisesRegex(InputError, "method must be ml.*, not 'omp'"):
            recovery.create("omp")


if __name__ == "__main__":
    gr_unittest.run(qa_zp_support)
