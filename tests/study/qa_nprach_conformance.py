# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiment behind `sweep ts36104/nprach`."""

import numpy as np
from gnuradio import gr_unittest

from gnuradio.nbiot.study.experiments.nprach import EXPERIMENT, ROWS, Receiver, Scene


def counted(metric, trials, given="resource", **scene):
    draws = (EXPERIMENT.draw(Scene(**scene), seed) for seed in range(trials))
    return sum(EXPERIMENT.receive(each, Receiver(given))[metric][0] for each in draws)


class qa_nprach_conformance(gr_unittest.TestCase):
    def test_every_row_with_2_db_to_spare(self):
        for name in ROWS:
            self.assertEqual(counted("misses", 3, name=name, offset_db=-2), 0, name)

    def test_far_below_a_row_preambles_are_missed(self):
        self.assertGreaterEqual(counted("misses", 10, offset_db=-14), 8)

    def test_noise_gives_none(self):
        self.assertEqual(counted("false_alarms", 4, empty_occasions=5), 0)

    def test_the_search_keeps_the_timing_rule(self):
        self.assertEqual(counted("misses", 4, "place", name="format 1 x 8 EPA", offset_db=10), 0)

    def test_the_snr_is_that_of_a_subcarrier_at_one_antenna(self):
        (occasion,) = EXPERIMENT.draw(Scene(offset_db=32.1), 0)
        noise = np.mean(abs(occasion.samples[:, :2400]) ** 2) * 3750 / 480e3
        signal = np.mean(abs(occasion.samples[:, 2500:-2500]) ** 2) - 128 * noise
        self.assertAlmostEqual(10 * np.log10(signal / noise), 30, delta=0.3)
