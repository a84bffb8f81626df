# SPDX-License-Identifier: GPL-3.0-or-later
"""Intervals, crossings, and the zp experiment against closed forms."""

from math import erfc, sqrt

import numpy as np
from gnuradio import gr_unittest

from gnuradio.nbiot.study.batch import Batch
from gnuradio.nbiot.study.experiment import Metric
from gnuradio.nbiot.study.experiments.zp import Receiver, Scene
from gnuradio.nbiot.study.results import crossing
from gnuradio.nbiot.study.tally import Ratio

RATE = Metric("")


def ratio(counts, total):
    return sum((Ratio.of_trial(count, total) for count in counts), Ratio())


def run(scene, *receivers, trials=100):
    batch = Batch("zp", scene, dict(enumerate(receivers)), 0, range(trials), "raw_ber")
    return [tally.ratios for tally in batch.run().values()]


class qa_statistics(gr_unittest.TestCase):
    def test_single_outcomes_get_wilsons_interval(self):
        for count, expected in ((0, (0, 0.0370)), (10, (0.0552, 0.1744)), (100, (0.9630, 1))):
            interval = ratio(np.arange(100) < count, 1).interval(RATE)
            np.testing.assert_allclose(interval, expected, atol=1e-4)

    def test_bursts_of_errors_are_covered(self):
        rng, covered = np.random.default_rng(0), 0
        for _ in range(100):
            errors = rng.binomial(200, 0.5, 100) * (rng.random(100) < 0.2)
            low, high = ratio(errors, 200).interval(RATE)
            covered += low < 0.1 < high
            self.assertLess(high - low, 0.15)
        self.assertGreaterEqual(covered, 90)

    def test_a_mean_gets_the_normal_interval(self):
        interval = ratio([1.5, 2.5], 1).interval(Metric("", "mean"))
        np.testing.assert_allclose(interval, (2 - 0.98, 2 + 0.98), atol=1e-4)

    def test_crossings_claim_no_more_than_was_measured(self):
        for ys, expected in (
            ([1e-1, 1e-2, 1e-4], (2, 3, 4)),
            ([1e-4, 1e-2, 1e-4], (2, 3, 4)),
            ([1e-1, 1e-2, 0], (2, None, 4)),
            ([0, 0, 0], (None, None, 0)),
            ([0.5, 0.5, 0.1], (4, None, None)),
        ):
            self.assertEqual(crossing([0, 2, 4], ys, 1e-3), expected)

    def test_the_ideal_curve_is_that_of_qpsk_in_noise(self):
        ideal = Receiver("genie", equalizer="ls", lte_removed=True)
        (ratios,) = run(Scene(snr_db=6, sir_db=-10, symbols=20), ideal)
        low, high = ratios["raw_ber"].interval(RATE)
        self.assertTrue(low < erfc(sqrt(10**0.6 / 2)) / 2 < high)

    def test_the_code_corrects_errors_and_a_missed_support_loses_the_block(self):
        scene = Scene(snr_db=3, resource_units=1)
        lost = Receiver("kmeans-samp", {"iterations": 1}, equalizer="ls")
        found, missed = run(scene, Receiver(equalizer="ls"), lost, trials=20)
        self.assertGreater(found["raw_ber"].value, 0.05)
        self.assertEqual((found["ber"].count, missed["block_loss"].value), (0, 1))
        self.assertGreater(missed["ber"].value, 0.3)

    def test_a_curve_is_the_same_whatever_runs_beside_it(self):
        scene, receiver = Scene(snr_db=8), Receiver("cws", equalizer="mmse")
        others = Receiver("scem", timed=True), Receiver("cws", lte_removed=True)
        beside = run(scene, *others, receiver, trials=6)
        self.assertEqual(beside[2:], run(scene, receiver, trials=6))
        self.assertGreater(beside[0]["seconds"].value, 0)


if __name__ == "__main__":
    gr_unittest.run(qa_statistics)
