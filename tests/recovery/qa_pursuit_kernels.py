# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels of Algorithm 1 against dense matrices and scikit-learn."""

import numpy as np
from gnuradio import gr_unittest
from hypothesis import given
from hypothesis import strategies as st

from gnuradio.nbiot import zp
from gnuradio.nbiot._kernels import recovery as kernels
from gnuradio.nbiot.recovery.clustering import top_cluster
from gnuradio.nbiot.recovery.measurement import Sensor


def guard_rows(bins=744, padding=144):
    return np.fft.ifft(np.eye(bins), norm="ortho")[-padding:]


def observe(geometry, **scene):
    frame = zp.simulate(geometry, **scene)
    return zp.Canceller(geometry, frame.taps, frame.noise_power).observe(frame.samples)


def dense_samp(matrix, y, allowed, min_gain, ridge, max_size=12):
    matrix = matrix / np.linalg.norm(matrix, axis=0)

    def strongest(values, columns, count):
        return [columns[at] for at in np.argsort(-abs(values))[:count]]

    def weights(columns, ridge):
        part = matrix[:, columns]
        gram = part.conj().T @ part + ridge * np.eye(len(columns))
        return np.linalg.solve(gram, part.conj().T @ y)

    def energy(vector):
        return np.vdot(vector, vector).real

    held, residual = [], y
    for size in range(1, max_size + 1):
        earlier, before = held, energy(residual)
        while True:
            new = strongest(matrix[:, allowed].conj().T @ residual, allowed, size)
            merged = sorted({*held, *new})
            trial = strongest(weights(merged, ridge), merged, size)
            left = y - matrix[:, trial] @ weights(trial, 0)
            if energy(left) >= energy(residual) * (1 - 1e-9):
                break
            held, residual = trial, left
        if before - energy(residual) <= min_gain * energy(residual) / len(y):
            return earlier
    return held


class qa_pursuit_kernels(gr_unittest.TestCase):
    def test_correlation_is_equation_13_for_every_reading_and_size(self):
        for geometry in (zp.Geometry(), zp.Geometry(49, 12, 5), zp.Geometry(97, 31, 5)):
            observation = observe(geometry, symbols=2, seed=1)
            spectrum = observation.spectrum / abs(observation.spectrum).max()
            response = observation.response / abs(observation.response).max()
            for columns in ("shuffled", "shuffled-weighted", "fixed"):
                matrix = guard_rows(geometry.size, geometry.padding)
                matrix = matrix if columns == "shuffled" else matrix / response
                found = Sensor(observation, np.random.default_rng(2), columns).measure(3)
                for row, bins in enumerate(found.bins):
                    y2 = matrix @ spectrum[row % 2, bins]
                    gamma = abs(matrix.conj().T @ y2) / np.linalg.norm(matrix, axis=0)
                    np.testing.assert_allclose(found.gamma[row], gamma, atol=2e-4)
                    self.assertAlmostEqual(found.energy[row] / np.vdot(y2, y2).real, 1, 3)

    def test_equation_10_cancels_lte_and_shuffling_does_not(self):
        observation = observe(zp.Geometry(), tones=0, snr_db=100, sir_db=0)
        fixed, shuffled = (
            Sensor(observation, np.random.default_rng(0), columns).measure(1).energy[0]
            for columns in ("fixed", "shuffled-weighted")
        )
        self.assertLess(abs(fixed), 1e-5 * shuffled)

    def test_fit_is_least_squares_even_with_a_repeated_bin(self):
        observation = observe(zp.Geometry(), seed=3)
        found = Sensor(observation, np.random.default_rng(3)).measure(2)
        supports = np.array([[0, 1, 2, 743], [5, 300, 5, 9]])
        spectrum = observation.spectrum[0] / abs(observation.spectrum).max()
        for bins, explained in zip(found.bins, found.explained(supports), strict=True):
            w = guard_rows()[:, np.argsort(bins)]
            for support, energy in zip(supports, explained, strict=True):
                fit = w[:, support] @ np.linalg.pinv(w[:, support]) @ (w @ spectrum)
                self.assertAlmostEqual(energy / np.vdot(fit, fit).real, 1, 3)

    def test_samp_chooses_what_the_dense_pursuit_does(self):
        rng = np.random.default_rng(4)
        observation, matrix = observe(zp.Geometry(), seed=4), guard_rows()
        found = Sensor(observation, rng).measure(10)
        for share, min_gain, ridge in ((1, 5, 0.1), (0.2, 3, 0.1), (0.2, 3, 0)):
            allowed = rng.random(found.bins.shape) < share
            chosen = found.pursue(allowed, min_gain, ridge)
            self.assertGreater(chosen.sum(), 10)
            for row, bins in enumerate(found.bins):
                y2 = matrix @ observation.spectrum[0, bins]
                dense = dense_samp(matrix, y2, np.flatnonzero(allowed[row]), min_gain, ridge)
                self.assertEqual(list(np.flatnonzero(chosen[row])), sorted(dense))

    def test_kmeans_gives_scikit_learns_cluster(self):
        gamma = np.random.default_rng(5).rayleigh(size=(10, 744)).astype(np.float32)
        for steps in (1, 2, 3, 27, 300):
            native, reference = (
                top_cluster(gamma, 30, steps, np.random.default_rng(6), kmeans)
                for kmeans in ("native", "scikit-learn")
            )
            np.testing.assert_array_equal(native, reference)

    @given(
        st.lists(st.floats(0, 1e6, width=32), min_size=1, max_size=40),
        st.integers(1, 50),
        st.integers(1, 20),
    )
    def test_top_cluster_is_the_values_above_some_level(self, values, clusters, steps):
        gamma = np.array([values], np.float32)
        members = top_cluster(gamma, clusters, steps, np.random.default_rng(0))
        self.assertGreater(gamma[members].min(), gamma[~members].max(initial=-1))

    def test_orders_are_uniform_permutations(self):
        orders = kernels.random_orders(7, 6000, 3)
        kinds, counts = np.unique(orders, axis=0, return_counts=True)
        np.testing.assert_array_equal(np.sort(kinds), [[0, 1, 2]] * 6)
        np.testing.assert_allclose(counts, 1000, atol=120)

    def test_bad_calls_are_refused(self):
        good = np.ones((2, 20))
        for call in (
            lambda: kernels.correlate(good, good, good[0], 21),
            lambda: kernels.random_orders(0, -1, 5),
            lambda: kernels.correlate(good, good * 20, good[0], 5),
            lambda: kernels.correlate(good[:0], good, good[0], 5),
            lambda: kernels.correlate(good * np.nan, good, good[0], 5),
            lambda: kernels.top_cluster(good, good[:, :0], 3),
            lambda: kernels.top_cluster(good * np.inf, good, 3),
            lambda: kernels.top_cluster(good, good * 20, 3),
            lambda: kernels.top_cluster(good, good, -3),
            lambda: kernels.samp(good, [1, 1], good, 5, 33, 3, 0),
            lambda: kernels.samp(good, [1, 1], good[:1], 5, 12, 3, 0),
            lambda: kernels.explained_energy(good, -np.ones((2, 1, 1)), 5),
            lambda: kernels.explained_energy(good, np.ones((2, 1, 65)), 5),
        ):
            self.assertRaises(ValueError, call)


if __name__ == "__main__":
    gr_unittest.run(qa_pursuit_kernels)
