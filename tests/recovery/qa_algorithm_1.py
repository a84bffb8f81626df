# SPDX-License-Identifier: GPL-3.0-or-later
"""Algorithm 1 and its rivals as recovery methods."""

from itertools import product

import numpy as np
from gnuradio import gr_unittest

from gnuradio.nbiot import recovery, zp
from gnuradio.nbiot.errors import InputError
from gnuradio.nbiot.recovery import TONE_COUNTS, Support
from gnuradio.nbiot.recovery.kmeans_samp import find_spike

METHODS = ("kmeans-samp", "samp", "cws", "scem")


def detect(name, frame, sizes=TONE_COUNTS, seed=0, gain=1.0, **parameters):
    canceller = zp.Canceller(zp.Geometry(), frame.taps * gain, frame.noise_power * gain**2)
    method = recovery.create(name, **parameters)
    return method(canceller.observe(frame.samples * gain), sizes, np.random.default_rng(seed))


class qa_algorithm_1(gr_unittest.TestCase):
    def test_every_size_is_found_at_both_ends_of_the_band(self):
        for name, tones, known in product(METHODS, TONE_COUNTS, (True, False)):
            for first_bin in (0, 744 - tones):
                with self.subTest(name=name, tones=tones, known=known, first_bin=first_bin):
                    frame = zp.simulate(tones=tones, first_bin=first_bin, snr_db=30, sir_db=30)
                    detection = detect(name, frame, (tones,) if known else TONE_COUNTS)
                    self.assertEqual(detection.support, frame.support)
                    self.assertTrue(detection.converged)
                    self.assertEqual(detection.score.shape, (744,))

    def test_the_letters_operating_point(self):
        frames = [zp.simulate(tones=6, snr_db=23, sir_db=20, seed=seed) for seed in range(50)]
        for sizes, least in (((6,), 49), (TONE_COUNTS, 45)):
            found = sum(detect("kmeans-samp", f, sizes).support == f.support for f in frames)
            self.assertGreaterEqual(found, least)

    def test_later_symbols_of_a_frame_are_used(self):
        frame = zp.simulate(symbols=70, seed=1)
        frame.samples[0] = zp.simulate(tones=0).samples[0]
        for name in METHODS:
            self.assertEqual(detect(name, frame).support, frame.support, name)

    def test_the_seed_fixes_the_result_and_the_scale_does_not_matter(self):
        frame = zp.simulate(seed=2)
        for name in METHODS:
            first = detect(name, frame, seed=1).score
            for gain in (1.0, 2.0**-40, 2.0**40):
                np.testing.assert_array_equal(detect(name, frame, seed=1, gain=gain).score, first)
            self.assertFalse(np.array_equal(detect(name, frame, seed=2).score, first))

    def test_it_says_when_it_has_not_converged(self):
        for name in ("kmeans-samp", "samp"):
            detection = detect(name, zp.simulate(tones=0, symbols=14))
            self.assertEqual((detection.support, detection.converged), (None, False))

    def test_silence_has_no_support(self):
        frame = zp.simulate()
        frame.samples[:] = 0
        for name, sizes in product(METHODS, (TONE_COUNTS, (1,), (6,))):
            self.assertIsNone(detect(name, frame, sizes).support)

    def test_scikit_learn_gives_the_same_counts(self):
        frame = zp.simulate(seed=3)
        reference = detect("kmeans-samp", frame, kmeans="scikit-learn")
        np.testing.assert_allclose(detect("kmeans-samp", frame).score, reference.score, atol=1)
        self.assertEqual(reference.support, frame.support)

    def test_refinement_follows_equations_19_to_22(self):
        for counts, sizes, expected in (
            ([0, 1, 30, 28, 31, 2, 0], TONE_COUNTS, Support(2, 3)),
            ([30, 28, 31, 2, 0, 0, 1], TONE_COUNTS, Support(0, 3)),
            ([0, 1, 0, 2, 30, 28, 31], TONE_COUNTS, Support(4, 3)),
            ([30, 0, 0, 0, 0, 28, 31], TONE_COUNTS, None),  # A run does not wrap.
            ([0, 1, 30, 28, 2, 0, 0], TONE_COUNTS, None),  # No such size.
            ([0, 1, 30, 28, 31, 2, 0], (6,), None),
            ([0, 50, 25, 50, 0, 0, 0], TONE_COUNTS, None),  # Variance 139.
            ([0, 9, 18, 30, 18, 9, 0], TONE_COUNTS, None),  # The tip of a wider spike.
        ):
            self.assertEqual(find_spike(np.array(counts), sizes, 100, 0.5), expected, counts)

    def test_bad_parameters_are_named(self):
        for name, parameter, value in (
            ("kmeans-samp", "clusters", 0),
            ("kmeans-samp", "epsilon", float("nan")),
            ("kmeans-samp", "kmeans", "sklearn"),
            ("samp", "repetitions", 2.5),
            ("cws", "anchors", "4"),
            ("scem", "favoured", 301),
        ):
            with self.assertRaisesRegex(InputError, parameter):
                recovery.create(name, **{parameter: value})


if __name__ == "__main__":
    gr_unittest.run(qa_algorithm_1)
