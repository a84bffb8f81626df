# SPDX-License-Identifier: GPL-3.0-or-later
"""The linear equalisers against dense matrices, and joint detection against exhaustive search."""

import itertools

import dense_zp as dense
import numpy as np
from dense_zp import bit_errors, relative_error
from gnuradio import gr_unittest
from vector_targets import each_target

from gnuradio.nbiot import InputError, zp
from gnuradio.nbiot.recovery import TONE_COUNTS, Support

LETTER = zp.Geometry()
SMALL = zp.Geometry(100, 24, 9)


def equalize(name, frame, geometry=LETTER, gains=None, empty=()):
    canceller = zp.Canceller(geometry, frame.taps, frame.noise_power)
    gains = np.sqrt(frame.tone_power) if gains is None else gains
    return zp.equalize(
        name, canceller.observe(frame.samples), frame.support, gains, canceller, empty
    )


def error_rate(name, frames):
    errors = sum(bit_errors(equalize(name, frame).symbols, frame.symbols) for frame in frames)
    return errors / sum(2 * frame.symbols.size for frame in frames)


def dense_filter(frame, gains, mmse, empty=()):
    """Unbiased estimates and their variances, from the full covariance of LTE and noise."""
    lte = np.delete(dense.lte_matrix(frame.taps, 100, 24), list(empty), axis=1)
    columns = np.eye(124)[:, frame.support.bins] * gains
    matched = columns.conj().T @ dense.precision(lte, frame.noise_power)
    errors = np.linalg.inv(matched @ columns + mmse * np.eye(frame.support.tones))
    bias = np.diag(errors @ matched @ columns).real
    estimates = np.fft.fft(frame.samples, norm="ortho") @ (errors @ matched).T
    return estimates / bias, np.diag(errors).real / bias


class qa_zp_equalizers(gr_unittest.TestCase):
    def assert_matches(self, found, symbols, variances, tolerance=2e-3):
        self.assertLess(relative_error(found.symbols, symbols), tolerance)
        expected = np.broadcast_to(variances, found.variances.shape)
        np.testing.assert_allclose(found.variances, expected, rtol=tolerance)

    def test_mmse_and_ls_with_a_gain_for_each_tone(self):
        rng = np.random.default_rng(0)
        for tones, sir_db, name in itertools.product(TONE_COUNTS, (-10, 20), ("mmse", "ls")):
            frame = zp.simulate(SMALL, tones=tones, sir_db=sir_db, symbols=3, seed=rng)
            gains = np.sqrt(frame.tone_power) * dense.gaussian(rng, tones)
            found = equalize(name, frame, SMALL, gains)
            self.assert_matches(found, *dense_filter(frame, gains, name == "mmse"))

    def test_mmse_makes_use_of_a_reserved_prb(self):
        frame = zp.simulate(SMALL, sir_db=-10, symbols=3, reserve_prb=True)
        empty = SMALL.near_subcarriers(frame.support)
        expected = dense_filter(frame, np.sqrt(frame.tone_power), True, empty)
        self.assert_matches(equalize("mmse", frame, SMALL, empty=empty), *expected, 2e-2)

    def test_ls_guard_is_equation_23(self):
        for tones in (1, 3, 6):
            frame = zp.simulate(tones=tones, symbols=2, seed=tones)
            w = dense.observation_matrix(frame.taps)
            solver = np.linalg.pinv(w[:, frame.support.bins]) @ w / np.sqrt(frame.tone_power)
            self.assert_matches(
                equalize("ls-guard", frame),
                np.fft.fft(frame.samples, norm="ortho") @ solver.T,
                frame.noise_power * np.sum(abs(solver) ** 2, axis=1),
            )

    def test_none_reads_the_bins(self):
        frame = zp.simulate(symbols=2)
        bins = np.fft.fft(frame.samples, norm="ortho")[:, frame.support.bins]
        self.assertLess(relative_error(equalize("none", frame, gains=2j).symbols, bins / 2j), 1e-5)

    def test_stated_variances_are_the_true_ones(self):
        frame = zp.simulate(tones=3, sir_db=5, symbols=1000, seed=1)
        for name in zp.EQUALIZERS:
            found = equalize(name, frame)
            ratio = np.mean(abs(found.symbols - frame.symbols) ** 2 / found.variances)
            self.assertLess(abs(np.log(ratio)), 0.25, name)

    def test_equation_23_fails_where_mmse_works(self):
        for tones in (6, 12):
            frames = [zp.simulate(tones=tones, symbols=14, seed=seed) for seed in range(10)]
            self.assertLess(abs(error_rate("ls-guard", frames) - 0.5), 0.05)
            self.assertEqual(error_rate("mmse", frames), 0)

    def test_joint_detection_under_full_overlap(self):
        for tones, sir_db in itertools.product((6, 12), (-30, -10, 0, 5, 20)):
            frames = [
                zp.simulate(tones=tones, sir_db=sir_db, symbols=14, seed=seed) for seed in range(15)
            ]
            self.assertLessEqual(error_rate("joint", frames), 3e-3, (tones, sir_db))
            if sir_db < 0:
                self.assertGreater(error_rate("mmse", frames), 0.05, (tones, sir_db))

    def test_joint_detection_comes_near_exhaustive_search(self):
        """With five subcarriers in use, every pair of symbol vectors can be tried."""
        rng = np.random.default_rng(2)
        taps, used, noise_power = dense.gaussian(rng, 3) / 2, np.arange(40, 45), 0.05
        mixing = np.hstack([np.eye(124)[:, 51:54], dense.lte_matrix(taps, 100, 24)[:, used]])
        sent = dense.qpsk(rng, 400, 8)
        bins = sent @ mixing.T + np.sqrt(noise_power) * dense.gaussian(rng, 400, 124)
        points = np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
        vectors = np.array(list(itertools.product(points, repeat=8)))
        energies = np.sum(vectors.conj() * (vectors @ (mixing.conj().T @ mixing).T), axis=1).real
        best = [
            vectors[np.argmin(energies - 2 * (vectors @ matched).real), :3]
            for matched in bins.conj() @ mixing
        ]
        least = bit_errors(np.array(best), sent[:, :3])

        canceller = zp.Canceller(SMALL, taps, noise_power)
        scene = canceller.observe_spectrum(bins.astype(np.complex64)), Support(51, 3), 1, canceller
        empty = np.setdiff1d(np.arange(100), used)
        joint, linear = (
            bit_errors(zp.equalize(name, *scene, empty).symbols, sent[:, :3])
            for name in ("joint", "mmse")
        )
        self.assertLessEqual(joint, 1.5 * least + 3)
        self.assertGreater(linear, 3 * joint + 10)

    def test_lte_is_as_good_as_without_nbiot(self):
        cleaned = alone = untouched = 0
        for seed in range(30):
            frame = zp.simulate(tones=12, sir_db=0, symbols=14, seed=seed)
            canceller = zp.Canceller(LETTER, frame.taps, frame.noise_power)
            cleaned += bit_errors(equalize("joint", frame).lte_symbols, frame.lte_symbols)
            alone += bit_errors(
                canceller.lte_symbols(zp.spectrum(frame.lte_alone)), frame.lte_symbols
            )
            untouched += bit_errors(
                canceller.lte_symbols(zp.spectrum(frame.samples)), frame.lte_symbols
            )
        self.assertLessEqual(cleaned, 1.2 * alone)
        self.assertGreater(untouched, 2 * alone)

    def test_joint_detection_follows_a_turning_channel(self):
        rng = np.random.default_rng(3)
        sent = dense.qpsk(rng, 14, 6)
        phases = np.exp(1j * (0.4 * np.arange(14)[:, None] + 0.7 * np.arange(6)))
        frame = zp.simulate(sir_db=-10, symbols=sent * phases, seed=rng)
        found = equalize("joint", frame, gains=np.sqrt(frame.tone_power) * phases)
        self.assertEqual(bit_errors(found.symbols, sent), 0)

    def test_every_vector_target_decides_alike(self):
        frame = zp.simulate(tones=12, sir_db=-5, symbols=6, seed=4)
        results = []
        for _ in each_target(self):
            results.append(equalize("joint", frame).symbols)
        for symbols in results[:-1]:
            self.assertLess(relative_error(symbols, results[-1]), 1e-3)

    def test_a_dead_tone_or_silence_gives_finite_soft_values(self):
        frame = zp.simulate(tones=3, symbols=2)
        for name, scale in itertools.product(zp.EQUALIZERS, (0, 1)):
            canceller = zp.Canceller(LETTER, frame.taps * scale, frame.noise_power * scale)
            observation = canceller.observe(frame.samples * scale)
            found = zp.equalize(name, observation, frame.support, [10, 0, 10], canceller)
            self.assertTrue(np.isfinite(found.symbols).all(), name)
            self.assertTrue(np.isfinite(found.variances).all() and found.variances.all(), name)

    def test_bad_arguments_are_refused(self):
        frame = zp.simulate()
        canceller = zp.Canceller(LETTER, frame.taps, frame.noise_power)
        observation = canceller.observe(frame.samples)
        for name, support, gains, empty in (
            ("zf", frame.support, 1, ()),
            ("mmse", Support(740, 6), 1, ()),
            ("joint", Support(-1, 6), 1, ()),
            ("ls-guard", Support(0, 13), 1, ()),
            ("mmse", frame.support, [1, 1], ()),
            ("none", frame.support, np.nan, ()),
            ("joint", frame.support, 1, [600]),
            ("mmse", frame.support, 1, [-1]),
        ):
            with self.assertRaises(InputError, msg=name):
                zp.equalize(name, observation, support, gains, canceller, empty)


if __name__ == "__main__":
    gr_unittest.run(qa_zp_equalizers)
