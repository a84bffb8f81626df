# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte canceller's kernels against plain NumPy and closed forms."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import error_db, noise
from vector_targets import each_target

from gnuradio.nbiot._kernels import lte as kernels


def tone(frequency, count):
    return np.exp(2j * np.pi * frequency * np.arange(count))


class qa_lte_canceller_kernels(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(4)

    def test_sums_and_dc(self):
        samples = noise(self.rng, 5003) + np.complex64(2 - 1j)
        samples[100:140] = 0
        expected = [
            (part.sum().real, part.sum().imag, np.count_nonzero(part), abs(part.view("f4")).max())
            for part in np.split(samples, [1500, 3000, 4500])
        ]
        for _ in each_target(self):
            np.testing.assert_allclose(kernels.sum_up(samples, 1500), expected, 1e-5)
            centred = np.where(samples, samples - np.complex64(2), 0)
            np.testing.assert_array_equal(kernels.remove_dc(samples, 2), centred)

    def test_filling_in_any_pieces_sums_each_whole_block(self):
        samples = noise(self.rng, 950)
        blocks, sums, filled = np.zeros((10, 100), np.complex64), np.zeros((10, 4)), 0
        for piece in np.split(samples, [0, 1, 100, 130, 720, 900]):
            kernels.fill(blocks, sums, filled, piece)
            filled += len(piece)
        np.testing.assert_array_equal(blocks.ravel(), np.pad(samples, (0, 50)))
        np.testing.assert_array_equal(sums[:9], kernels.sum_up(samples[:900], 100))

    def test_spectra_and_their_powers(self):
        samples, mixer = noise(self.rng, 5003), noise(self.rng, 90)
        starts = np.array([-5, 77, 300, 4990, 20])
        expected = np.fft.fft(np.pad(samples, 90)[90 + starts[:, None] + np.arange(90)] * mixer)
        powers = np.abs(expected) ** 2
        for _ in each_target(self):
            some = kernels.spectra(samples, starts, mixer, 7, 30)
            self.assertLess(error_db(some, expected[:, 7:30]), -100)
            of_bins, of_windows = kernels.powers(samples, starts, mixer)
            np.testing.assert_allclose(of_bins, powers.sum(axis=0), 1e-4)
            np.testing.assert_allclose(of_windows, powers.sum(axis=1), 1e-4)
            pairs = powers[:4].reshape(2, 2, -1).sum(axis=1)
            np.testing.assert_allclose(kernels.summed_powers(expected, 2), pairs, 1e-4)

    def test_a_removed_band_may_wrap_round(self):
        kept, inside = tone(100 / 1024, 1024), tone(500 / 1024, 1024) + tone(-505 / 1024, 1024)
        self.assertLess(error_db(kernels.remove_band(kept + inside, 0.48, 0.52), kept), -100)

    def test_the_prefixes_match_a_plain_correlation(self):
        ends, samples = 10 + 137 * np.arange(7), noise(self.rng, 3 * 960 + 128)
        places = (ends[:, None] - 9 + np.arange(9)).ravel()
        for start in 0, 333, 950:
            excerpt = samples.copy()
            for prefix in np.sort(((start + places) % 960 + 960 * np.arange(3)[:, None]).ravel()):
                excerpt[prefix + 128] = 1j * excerpt[prefix]
            folded = (excerpt[128:] * excerpt[:-128].conj()).reshape(3, -1).mean(axis=0)
            expected = (folded - folded.mean())[(start + places) % 960].mean()
            np.testing.assert_allclose(
                kernels.find_prefixes(excerpt, 128, 9, ends),
                (start, expected, np.mean(np.abs(excerpt) ** 2)),
                1e-4,
            )

    def test_the_strongest_lone_line_is_found(self):
        for count in 19200, 7000, 21000:
            samples = noise(self.rng, count)
            self.assertIsNone(kernels.strongest_stray(samples))
            pilots = 9 * sum(tone((50 + 2 * line) / 480, count) for line in range(9))
            self.assertIsNone(kernels.strongest_stray(samples + pilots))
            samples = samples + pilots + tone(0.31, count) + 2 * tone(-0.123456, count)
            self.assertAlmostEqual(kernels.strongest_stray(samples), -0.123456, delta=2e-5)
        self.assertIsNone(kernels.strongest_stray(tone(0.1, 1000)))

    def test_a_constant_leaves_the_bins_whatever_one_loud_window_holds(self):
        for distance in -5.5, 0.3, 70.5:
            constant = np.fft.fft(tone(-distance / 128, 128))[:12]
            signal = noise(self.rng, 12 * 500).reshape(-1, 12)
            signal[7] *= 1e4
            bins = (signal + 5 * constant / np.linalg.norm(constant)).astype(np.complex64)
            kernels.remove_constant(bins, distance, 128)
            self.assertLess(np.linalg.norm(bins[0] - signal[0]), 0.15)

    def test_each_users_frequency_error_is_fitted_and_removed(self):
        size, prb = 512, 156
        users = {(12, 120): 0.004, (120, 156): -0.003, (168, 204): 0.002, (204, 260): -0.005}
        for windows, first in (560, 0), (100, 132):
            samples = np.zeros((windows, size), complex)
            for (low, high), error in users.items():
                own = np.zeros_like(samples)
                own[:, low:high] = noise(self.rng, own.size).reshape(own.shape)[:, low:high]
                own[:, :first] = 0
                samples += np.fft.ifft(own) * tone(error / size, size)
            spectra, results = np.fft.fft(samples)[:, first:300], []
            leaked = spectra[:, prb - first :][:, :12].astype(np.complex64)
            for _ in each_target(self):
                results.append(leaked.copy())
                kernels.remove_user_offsets(results[-1], spectra, prb - first, size)
            self.assertLess(error_db(leaked - results[-1], leaked), -35)
            np.testing.assert_allclose(results, [results[-1]] * len(results), atol=1e-6)

    def test_only_a_short_run_of_loud_windows_counts_as_broken(self):
        bins = noise(self.rng, 12 * 60).reshape(-1, 12)
        bins[[0, 10, 20, 21, 59]] *= 30
        bins[30:45] *= 30
        self.assertEqual(np.flatnonzero(~kernels.unbroken(bins)).tolist(), [0, 10, 20, 21, 59])
        self.assertEqual(kernels.unbroken(bins[:1]).tolist(), [True])

    def test_the_baseband_is_the_sum_of_the_bins_in_each_window(self):
        windows = np.array([[-0.5, -0.17], [40.0, -0.17], [75.25, -0.172]])
        bins, expected = noise(self.rng, 36).reshape(3, 12), np.zeros(110, complex)
        for (opens, lowest), values in zip(windows, bins, strict=True):
            places = int(np.ceil(opens)) + np.arange(32)
            turns = np.outer(places - opens, lowest + np.arange(12) / 32)
            expected[places] = np.exp(2j * np.pi * turns) @ values
        for _ in each_target(self):
            self.assertLess(error_db(kernels.from_bins(bins, windows, 110), expected), -100)

    def test_the_bindings_refuse_bad_shapes_and_ranges(self):
        samples, bins = np.zeros(2000), np.zeros((3, 12), np.complex64)
        calls = [
            (kernels.sum_up, samples, 0),
            (kernels.fill, bins, np.zeros((3, 4)), 30, samples[:7]),
            (kernels.fill, bins, np.zeros((2, 4)), 0, samples[:7]),
            (kernels.remove_band, samples, 0, np.nan),
            (kernels.spectra, samples, [0], np.ones(8), 0, 9),
            (kernels.powers, samples, [0], []),
            (kernels.summed_powers, bins, 0),
            (kernels.find_prefixes, samples[:1000], 128, 9, [10]),
            (kernels.find_prefixes, samples, 128, 9, [961]),
            (kernels.remove_constant, bins[:0], 0, 128),
            (kernels.remove_user_offsets, bins, np.zeros((3, 24)), 14, 128),
            (kernels.remove_user_offsets, bins, np.zeros((2, 24)), 0, 128),
            (kernels.from_bins, bins[:1], [[9.5, 0]], 41),
            (kernels.from_bins, bins, [[0, 0]], 99),
        ]
        for function, *arguments in calls:
            with self.assertRaises(ValueError, msg=function.__name__):
                function(*arguments)
        with self.assertRaises(TypeError):
            kernels.remove_constant(bins.astype(complex), 0, 128)
