# SPDX-License-Identifier: GPL-3.0-or-later
"""Blind separation of frames that plain NumPy made from the letter's equations."""

import ctypes
import itertools
import mmap

import dense_zp as dense
import numpy as np
from dense_zp import bit_errors
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnuradio.nbiot import InputError, recovery, zp
from gnuradio.nbiot.recovery import TONE_COUNTS, Support
from gnuradio.nbiot.zp.joint_fit import correlation


class qa_zp_separation(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(1)

    def assert_separates(self, first_bin, tones, snr_db, sir_db, symbols, **scene):
        samples, taps, sent = dense.frame(
            self.rng, first_bin, tones, snr_db, sir_db, symbols, **scene
        )
        found = zp.separate(samples, taps)
        case = first_bin, tones, snr_db, sir_db, symbols
        self.assertEqual(found.support, Support(first_bin, tones), case)
        self.assertEqual(bit_errors(found.symbols, sent), 0, case)
        self.assertTrue(found.explained, case)
        return found

    def test_every_tone_count_above_and_under_lte(self):
        for tones, (sir_db, symbols), _ in itertools.product(
            TONE_COUNTS, ((20, 1), (-20, 14), (-30, 1)), range(8)
        ):
            self.assert_separates(int(self.rng.integers(745 - tones)), tones, 23, sir_db, symbols)

    def test_lte_and_noise_alone_give_nothing(self):
        for sir_db, symbols, empty, _ in itertools.product(
            (-30, 0, 20), (1, 14), ((), range(200, 212)), range(6)
        ):
            samples, taps, _ = dense.frame(self.rng, 0, 0, 23, sir_db, symbols, empty=empty)
            found = zp.separate(samples, taps)
            self.assertIsNone(found.support)
            self.assertEqual(found.symbols.shape, (symbols, 0))

    def test_the_bands_ends_and_a_run_across_dc(self):
        for first_bin, tones in ((0, 1), (743, 1), (0, 12), (732, 12), (741, 6), (743, 3)):
            found = self.assert_separates(first_bin, tones, 23, -10, 4)
            self.assertEqual(found.bins.tolist(), [(first_bin + k) % 744 for k in range(tones)])

    def test_lte_symbols_keep_their_places_with_every_equalizer(self):
        for first_bin, equalizer in itertools.product((0, 300), ("joint", "mmse")):
            frame = zp.simulate(tones=1, snr_db=45, sir_db=0, symbols=2, first_bin=first_bin)
            found = zp.separate(frame.samples, frame.taps, equalizer=equalizer)
            self.assertEqual(bit_errors(found.lte_symbols, frame.lte_symbols), 0)

    def test_no_lte_and_no_noise(self):
        for tones, symbols in itertools.product((1, 12), (1, 14)):
            self.assertEqual(
                self.assert_separates(99, tones, 23, 0, symbols, lte=False).lte_power, 0
            )
            self.assert_separates(99, tones, np.inf, 0, symbols, lte=False)
            self.assert_separates(99, tones, np.inf, -20, symbols)

    def test_a_poor_first_guess_of_the_power_is_mended_at_high_snr(self):
        self.rng = np.random.default_rng(148)
        self.assert_separates(300, 12, 60, 10, 14)

    def test_a_reserved_gap_of_any_width(self):
        for (first, stop), sir_db in itertools.product(
            ((240, 252), (242, 254), (242, 247), (236, 253)), (-30, 0)
        ):
            self.assert_separates(300, 6, 23, sir_db, 14, empty=range(first, stop))

    def test_tones_that_cancel_in_the_padding_are_found(self):
        """Their phases put nearly all their energy inside LTE's block."""
        padding = dense.dft(744).conj().T[600:, 400:406]
        points = np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
        sent = min(itertools.product(points, repeat=6), key=lambda a: np.linalg.norm(padding @ a))
        frame = zp.simulate(
            zp.Geometry(taps=2), snr_db=18, sir_db=-20, symbols=np.array([sent]), first_bin=400
        )
        observation = zp.Canceller(zp.Geometry(), frame.taps, frame.noise_power).observe(
            frame.samples
        )
        self.assertIsNone(recovery.create("ml")(observation, TONE_COUNTS, self.rng).support)
        self.assertEqual(zp.separate(frame.samples, frame.taps).support, frame.support)

    @settings(max_examples=12)
    @given(st.floats(-30, 30), st.floats(-200, 200), st.integers(1, 145))
    def test_scales_and_the_channels_length_do_not_matter(self, gain, tap_gain, length):
        rng = np.random.default_rng(length)
        samples, taps, sent = dense.frame(
            rng, 211, 6, 23, -10, 14, taps=dense.gaussian(rng, length)
        )
        found = zp.separate(samples * np.float64(10**gain), taps * 10**tap_gain)
        self.assertEqual(found.support, Support(211, 6))
        self.assertEqual(bit_errors(found.symbols, sent), 0)
        self.assertLess(abs(10 * np.log10(found.tone_power / found.noise_power) - 23), 0.7)
        self.assertLess(abs(10 * np.log10(found.tone_power / found.lte_power) + 10), 0.3)

    def test_of_two_signals_the_stronger_is_found_and_the_other_noticed(self):
        samples, taps, _ = dense.frame(self.rng, 100, 3, 23, 0, 14)
        second, _, _ = dense.frame(self.rng, 500, 3, np.inf, -6, 14, lte=False, taps=taps)
        found = zp.separate(samples + second, taps)
        self.assertEqual((found.support, found.explained), (Support(100, 3), False))

    def test_other_sizes(self):
        for sizes, first_bin in itertools.product(
            ((48, 12, 3), (101, 26, 9), (1200, 288, 99)), (0, 30)
        ):
            geometry = zp.Geometry(*sizes)
            frame = zp.simulate(geometry, tones=3, sir_db=-5, symbols=14, first_bin=first_bin)
            found = zp.separate(frame.samples, frame.taps, geometry)
            self.assertEqual(found.support, frame.support)
            self.assertEqual(bit_errors(found.symbols, frame.symbols), 0)

    def test_silence_and_odd_signals_give_finite_answers(self):
        impulse = np.eye(1, 744, 5, dtype=complex)
        signals = (0 * impulse, impulse, 1 + 0 * impulse, dense.gaussian(self.rng, 2, 744))
        for samples, taps in itertools.product(signals, ([0], [1], [1, -1], np.ones(145))):
            found = zp.separate(samples, taps)
            for values in (found.symbols, found.variances, found.lte_symbols, found.tone_power):
                self.assertTrue(np.isfinite(values).all())

    def test_a_strided_column_is_not_read_past_its_end(self):
        """The page after it is made unreadable, so that a stray read ends the process."""
        page = mmap.PAGESIZE
        memory = np.frombuffer(mmap.mmap(-1, 2 * page), np.complex128)
        guard = ctypes.c_void_p(memory.ctypes.data + page)
        self.assertEqual(ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(page), 0), 0)
        column = memory[: len(memory) // 2].reshape(16, -1)[:, -1:]
        column[:] = 1j
        self.assertEqual(correlation(column, column), 16)
        self.assertEqual(zp.Canceller(zp.Geometry(), column[:, 0], 1).lte_power, 16)

    def test_bad_arguments_are_refused(self):
        good = np.ones(744, complex)
        for samples, taps, options in (
            (good[1:], [1], {}),
            (good.real, [1], {}),
            (good * np.nan, [1], {}),
            (good.reshape(-1, 1), [1], {}),
            (good, [[1]], {}),
            (good, ["one"], {}),
            (good, [1], {"tones": 2}),
            (good, [1], {"equalizer": "zf"}),
            (good, [1], {"method": "omp"}),
            (good, [1], {"seed": -1}),
        ):
            with self.assertRaises(InputError):
                zp.separate(samples, taps, **options)


if __name__ == "__main__":
    gr_unittest.run(qa_zp_separation)
