# SPDX-License-Identifier: GPL-3.0-or-later
from itertools import chain

import numpy as np
from gnuradio import gr_unittest
from vector_targets import each_target

from gnuradio.nbiot import ZpScene, _kernels, simulate
from gnuradio.nbiot.zp import Canceller, Geometry
from gnuradio.nbiot.zp.link.cancelling import canceller_for
from gnuradio.nbiot.zp.link.demodulation import Demodulator
from gnuradio.nbiot.zp.link.fast_path import linear_fast_path
from gnuradio.nbiot.zp.link.fractional_delay import edge_tones
from gnuradio.nbiot.zp.link.frame import PILOT_ROWS, PILOT_SYMBOLS, SHARED, TRAINING, FrameFormat
from gnuradio.nbiot.zp.link.support import SupportFinder
from gnuradio.nbiot.zp.link.synchronizer import Synchronizer

kernels = _kernels.zp_link
LAYOUT = FrameFormat()
P = 744


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def estimator():
    return kernels.TrainingEstimator(LAYOUT.training, 144, TRAINING, 1, edge_tones(P - 16))


def training(taps, delay=0):
    echo = np.pad(np.convolve(LAYOUT.training, taps), (delay, P))[:P]
    return np.tile(echo, (len(TRAINING), 1))


class qa_fast_path(gr_unittest.TestCase):
    def test_every_vector_target_gives_what_the_whole_frame_gives(self):
        for tones, subcarriers in (1, 600), (3, 301), (6, 600), (12, 600):
            layout = FrameFormat(subcarriers)
            scene = ZpScene(tones=tones, sir_db=20, blocks=1, subcarriers=subcarriers)
            synchronizer = Synchronizer(layout)
            (frame,) = chain(synchronizer.feed(simulate(scene)[0]), synchronizer.flush())
            canceller = canceller_for(layout, frame.lte_taps, "whitening")
            observation = canceller.observe(frame.symbols)
            support = SupportFinder("ml", None, 0)(layout, observation).support
            whole = Demodulator(layout, canceller, observation, False).run("mmse", support)
            for _ in each_target(self):
                quick = linear_fast_path(layout, canceller, frame.symbols, (1, 3, 6, 12))
                self.assertEqual(quick.support, support)
                np.testing.assert_allclose(quick.channel.gains, whole.channel.gains, 1e-3)
                np.testing.assert_allclose(quick.symbols, whole.symbols, atol=1e-3)
                np.testing.assert_allclose(quick.soft_bits, whole.soft_bits, 1e-3, 0.05)
            self.assertIsNone(
                linear_fast_path(layout, canceller, frame.symbols[::-1], (1, 3, 6, 12))
            )
            self.assertIsNone(linear_fast_path(layout, canceller, 0 * frame.symbols, (1, 3, 6, 12)))

    def test_non_finite_and_huge_samples_are_copied_as_zeros(self):
        samples = noise(np.random.default_rng(1), 43).astype(np.complex64)
        bad = [0, 7, 8, 21, 42]
        samples[bad] = [complex(np.nan, 1), complex(1, np.inf), 1 - 11j, -11 + 1j, np.nan]
        expected = samples.copy()
        expected[bad] = 0
        for _ in each_target(self):
            copied = np.ones_like(samples)
            kernels.sanitise(samples, 10, copied)
            np.testing.assert_array_equal(copied, expected)


class qa_training(gr_unittest.TestCase):
    def test_finds_what_was_put_in(self):
        rng = np.random.default_rng(0)
        taps = 10 * np.exp(2j * np.pi * rng.random(30))
        for cfo_rad_per_symbol, negated in ((0.0, False), (-1.2, True), (0.3333, False)):
            symbols = training(taps, delay=5)
            symbols[1] *= -1 if negated else 1
            symbols *= np.exp(
                1j * cfo_rad_per_symbol * (TRAINING[:, None] + (np.arange(P) - 5) / P)
            )
            fit = estimator().fit(symbols + noise(rng, 5, P) + (40 - 9j))
            shift, found_cfo, flag, dc, _, noise_power, found_taps, edge_residual_power = fit
            self.assertEqual((shift, flag), (5, negated))
            self.assertAlmostEqual(found_cfo, cfo_rad_per_symbol, delta=2e-5)
            self.assertAlmostEqual(dc, 40 - 9j, delta=0.06)
            self.assertAlmostEqual(noise_power, 1, delta=0.06)
            self.assertLess(edge_residual_power, 2)
            # Least squares from 3000 samples leaves each tap a variance of 1/3000.
            self.assertLess(np.mean(abs(found_taps - taps) ** 2), 2.5 / 3000)

    def test_refuses_symbols_that_are_not_all_training(self):
        rng = np.random.default_rng(1)
        partly = training([1, 0.5])
        partly[3] = noise(rng, P)
        carrier = np.tile(np.exp(0.7j * np.arange(P)), (5, 1))
        for symbols in (partly, carrier, np.zeros((5, P))):
            self.assertIsNone(estimator().fit(symbols))
            self.assertIsNone(estimator().fit(symbols + 0.1 * noise(rng, 5, P)))

    def test_measures_a_clocks_drift_and_invents_none(self):
        rng = np.random.default_rng(2)
        spectra = np.fft.fft(training(3 * noise(rng, 20), delay=20))
        for drift in (0, 0.002, -0.035):
            late = np.exp(-2j * np.pi * np.outer(drift * TRAINING, np.fft.fftfreq(P)))
            found, llr = estimator().drift(np.fft.ifft(spectra * late) + noise(rng, 5, P))
            self.assertAlmostEqual(found, drift, delta=1e-4)
            self.assertEqual(llr > 40, drift != 0)

    def test_the_profile_of_noise_is_1_and_a_chirp_stands_out_beside_a_carrier(self):
        quiet = noise(np.random.default_rng(3), 20_000)
        busy = quiet + 30 * np.exp(0.4j * np.arange(len(quiet)))
        busy[3400:4000] += LAYOUT.training
        for scale in (1e-25, 1e25):
            profile = kernels.chirp_profile(scale * quiet, LAYOUT.training)
            self.assertAlmostEqual(profile[:14_000].mean(), 1, delta=0.05)
            self.assertEqual(kernels.chirp_profile(scale * busy, LAYOUT.training).argmax(), 3400)


class qa_samples(gr_unittest.TestCase):
    def test_interpolation_follows_a_tone(self):
        signal = np.exp(2.5j * np.arange(5000))
        starts = [1000.25, 2000.0, 2999.5]
        expected = np.exp(2.5j * (np.array(starts)[:, None] + np.arange(P)))
        np.testing.assert_allclose(kernels.interpolate(signal, starts, P), expected, atol=3e-3)
        self.assertFalse(kernels.interpolate(signal, [-1e9, 1e9], P).any())

    def test_derotation_on_every_vector_target(self):
        frame, rows = noise(np.random.default_rng(4), 9, 37), np.array([0, 3, 8])
        phasors = np.exp(-0.9j * (rows[:, None] + np.arange(37) / 37))
        expected = 2 * (frame[rows] - 1j) * phasors
        frame[3, [2, 36]] = 1e9 + 1e9j, complex(np.nan, np.inf)
        expected[1, [2, 36]] = 0
        for target in each_target(self):
            found = kernels.derotate(frame, rows, 1j, 2, 1e6, 0.9)
            np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=target)


class qa_pilots(gr_unittest.TestCase):
    def test_matches_the_dense_estimate(self):
        rng = np.random.default_rng(5)
        canceller = Canceller(Geometry(), noise(rng, 51), 1.0)
        pilots, run = LAYOUT.dmrs(3), slice(200, 203)
        bins = noise(rng, 116, P)
        bins[PILOT_ROWS, run] += (20 + 5j) * pilots * np.exp(0.2j * PILOT_SYMBOLS)[:, None]
        whitened = canceller.whiten(bins)
        gains, cfo_rad_per_symbol, llr, share = kernels.fit_pilots(
            whitened, canceller.precision, 200, pilots, PILOT_ROWS, PILOT_SYMBOLS
        )
        self.assertAlmostEqual(cfo_rad_per_symbol, 0.2, delta=1e-3)
        self.assertGreater(share, 0.9)

        # The channel is flat, so the prior is too: one gain, whose power is fitted.
        gram = canceller.whiten(np.eye(P)[run])[:, run].T
        rotated = pilots * np.exp(1j * cfo_rad_per_symbol * PILOT_SYMBOLS)[:, None]
        matched = np.sum(rotated.conj() * whitened[PILOT_ROWS, run], axis=0)
        normal = sum(np.outer(row.conj(), row) * gram for row in rotated)
        power = np.sum(abs(matched) ** 2) / np.sum(normal.diagonal().real ** 2)
        gain = matched.sum() / (1 / power + normal.sum().real)
        ratio = (matched.sum().conj() * gain).real - np.log(1 + power * normal.sum().real)
        np.testing.assert_allclose(gains, gain, rtol=1e-4)
        self.assertAlmostEqual(llr, ratio - 4, delta=0.05)


class qa_arguments(gr_unittest.TestCase):
    def test_what_could_crash_is_refused(self):
        frame, band, pilots = np.ones((116, P)), np.ones((12, P)), LAYOUT.dmrs(6)
        chirp, ignored = LAYOUT.training, edge_tones(P - 16)
        plan = kernels.FramePlan(600, 144, SHARED, PILOT_ROWS, [pilots])
        for function, *arguments in (
            (kernels.TrainingEstimator, chirp[:3], 1, TRAINING, 1, ignored),
            (kernels.TrainingEstimator, chirp, 143, TRAINING, 1, ignored),
            (kernels.TrainingEstimator, chirp, 144, [0, 5000], 1, ignored),
            (kernels.TrainingEstimator, chirp, 144, [6, 0], 1, ignored),
            (estimator().fit, frame[:4]),
            (estimator().drift, np.nan * frame[:5]),
            (kernels.chirp_profile, frame[0], []),
            (kernels.chirp_profile, np.nan * frame[0], chirp),
            (kernels.interpolate, frame[0], [np.nan], P),
            (kernels.interpolate, frame[0], [0.0], -1),
            (kernels.derotate, frame, SHARED, 0, 1, 1, 0),
            (kernels.sanitise, frame[0], 1, np.zeros(3, np.complex64)),
            (kernels.FramePlan, 600, 144, SHARED[:50], PILOT_ROWS, [pilots]),
            (kernels.FramePlan, 600, 144, SHARED, PILOT_ROWS, [pilots[1:]]),
            (plan.linear_fast_path, frame[1:], [1], 1, [6], 0),
            (plan.linear_fast_path, frame, [1], 1, [3], 0),
            (plan.linear_fast_path, frame, [np.nan], 1, [6], 0),
            (kernels.derotate, frame[0], [0], 0, 1, 1, 0),
            (kernels.fit_pilots, frame, band, P - 5, pilots, PILOT_ROWS, PILOT_SYMBOLS),
            (kernels.fit_pilots, frame, band[:5], 0, pilots, PILOT_ROWS, PILOT_SYMBOLS),
            (kernels.fit_pilots, frame[:50], band, 0, pilots, PILOT_ROWS, PILOT_SYMBOLS),
            (kernels.fit_pilots, frame, band, 0, pilots[:3], PILOT_ROWS, PILOT_SYMBOLS),
        ):
            self.assertRaises(ValueError, function, *arguments)
