# SPDX-License-Identifier: GPL-3.0-or-later
"""The DFT, LTE's channel and both cancellers against dense matrices."""

from concurrent.futures import ThreadPoolExecutor

import dense_zp as dense
import numpy as np
from dense_zp import relative_error
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from vector_targets import each_target

from gnuradio.nbiot import InputError, zp
from gnuradio.nbiot.recovery import Support

LETTER = zp.Geometry()


class qa_zp_canceller(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(1)

    def test_the_dft_matches_numpy_with_every_vector_target(self):
        for target in each_target(self):
            for size in (1, 17, 62, 93, 600, 744, 61 * 25, 31 * 31, 1488, 743, 34 * 17):
                samples = dense.gaussian(self.rng, 2, size)
                error = relative_error(zp.spectrum(samples), np.fft.fft(samples, norm="ortho"))
                self.assertLess(error, 1e-6, (target, size))

    def assert_matches_dense(self, geometry, taps, noise_power):
        lte = dense.lte_matrix(taps, geometry.subcarriers, geometry.padding)
        inverse = dense.precision(lte, noise_power)
        sent = dense.qpsk(self.rng, 3, geometry.subcarriers)
        bins = sent @ lte.T + np.sqrt(noise_power) * dense.gaussian(self.rng, 3, geometry.size)
        canceller = zp.Canceller(geometry, taps, noise_power)

        self.assertLess(relative_error(zp.lte_spectrum(sent, taps, geometry), sent @ lte.T), 1e-6)
        self.assertLess(relative_error(canceller.whiten(bins), bins @ inverse.T), 2e-3)
        estimates = bins @ inverse.T @ lte.conj()
        self.assertLess(relative_error(canceller.lte_symbols(bins), estimates), 2e-3)
        rows = np.arange(geometry.size)
        band = [inverse[rows, (rows + offset) % geometry.size] for offset in range(12)]
        self.assertLess(relative_error(canceller.precision, np.array(band)), 1e-6)
        run = np.arange(-10, 20)
        gram = canceller.gram(Support(geometry.size - 10, 30))
        self.assertLess(relative_error(gram, inverse[np.ix_(run, run)]), 1e-6)

    def test_whitening_at_the_letters_sizes_60_db_above_the_noise(self):
        self.assert_matches_dense(LETTER, zp.rayleigh_taps(LETTER, self.rng), 1e-6)

    def test_whitening_in_a_perfect_null(self):
        self.assert_matches_dense(zp.Geometry(100, 24, 3), [0.5, 1, 0.5], 1e-4)

    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(st.integers(48, 90), st.integers(12, 48), st.floats(0, 1), st.floats(-50, 20))
    def test_whitening_at_any_size(self, subcarriers, padding, length, noise_db):
        geometry = zp.Geometry(subcarriers, padding, 1 + round(length * padding))
        taps = zp.rayleigh_taps(geometry, self.rng)
        self.assert_matches_dense(geometry, taps, 10 ** (noise_db / 10))

    def test_the_letters_canceller_keeps_what_w_lets_through(self):
        frame = zp.simulate(sir_db=-20, symbols=2, seed=2)
        bins = zp.spectrum(frame.samples)
        w = dense.observation_matrix(frame.taps)
        expected = bins @ (np.linalg.pinv(w) @ w).T / frame.noise_power
        canceller = zp.Canceller(LETTER, frame.taps, frame.noise_power, "letter")
        self.assertLess(relative_error(canceller.whiten(bins), expected), 1e-3)

    def test_without_lte_whitening_only_divides_by_the_noise(self):
        bins = dense.gaussian(self.rng, 2, 744)
        for kind in zp.CANCELLERS:
            whitened = zp.Canceller(LETTER, [0], 4.0, kind).whiten(bins)
            self.assertLess(relative_error(whitened, bins / 4), 1e-6)

    def test_amplitude_does_not_matter(self):
        frame = zp.simulate(sir_db=-20, seed=3)
        bins = zp.spectrum(frame.samples)
        expected = zp.Canceller(LETTER, frame.taps, frame.noise_power).whiten(bins)
        for scale in (1e-10, 1e10):
            canceller = zp.Canceller(LETTER, frame.taps * scale, frame.noise_power * scale**2)
            self.assertLess(relative_error(canceller.whiten(bins * scale) * scale, expected), 1e-3)

    def test_threads_can_share_a_canceller(self):
        frame = zp.simulate(symbols=100, seed=4)
        canceller = zp.Canceller(LETTER, frame.taps, frame.noise_power)
        with ThreadPoolExecutor(4) as pool:
            for whitened in list(pool.map(canceller.whiten, [frame.samples] * 8)):
                np.testing.assert_array_equal(whitened, canceller.whiten(frame.samples))

    def test_taps_are_fitted_by_least_squares(self):
        geometry = zp.Geometry(64, 16, 9)
        frame = zp.simulate(geometry, tones=0, snr_db=10, sir_db=0, symbols=4, seed=5)
        bins = zp.spectrum(frame.samples).ravel()
        design = np.transpose(
            [(frame.lte_symbols @ dense.lte_matrix(tap, 64, 16).T).ravel() for tap in np.eye(17)]
        )
        expected, energy, *_ = np.linalg.lstsq(design, bins, rcond=None)
        taps, noise_power = zp.refine_taps(bins.reshape(4, -1), frame.lte_symbols, geometry, 17)
        self.assertLess(relative_error(taps, expected), 1e-5)
        self.assertAlmostEqual(noise_power, energy[0] / (320 - 17), 5)

    def test_soft_decisions_improve_rough_taps(self):
        frame = zp.simulate(tones=0, snr_db=8, sir_db=0, symbols=30, seed=6)
        rough = frame.taps + 0.03 * dense.gaussian(self.rng, 51)
        bins = zp.spectrum(frame.samples)
        canceller = zp.Canceller(LETTER, rough, frame.noise_power)
        soft = canceller.soft_decide(canceller.lte_symbols(bins))
        taps, _ = zp.refine_taps(bins, soft, LETTER, 51, 1 - abs(soft) ** 2)
        self.assertLess(relative_error(taps, frame.taps), relative_error(rough, frame.taps) / 2)

    def test_bad_arguments_are_refused(self):
        for taps, noise_power in (
            ([], 1),
            (np.ones(146), 1),
            ([np.nan], 1),
            ([1], np.nan),
            ([1e200], 1),
        ):
            with self.assertRaises(InputError):
                zp.Canceller(LETTER, taps, noise_power)
        with self.assertRaisesRegex(InputError, "taps must be 1 to 33"):
            zp.Geometry(128, 32, 34)
        with self.assertRaises(ValueError):
            zp.Canceller(LETTER, [1], 1).whiten(np.zeros((1, 743)))


if __name__ == "__main__":
    gr_unittest.run(qa_zp_canceller)
