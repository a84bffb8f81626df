# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

from gnuradio import gr_unittest

from gnuradio.nbiot.study.experiments.lte import Receiver, Scene, Trial

ONE_TONE = Scene(tones=1, mcs=0, resource_units=1)


def lost(scene, receiver, trials):
    return sum(Trial(scene, seed).receive(receiver)["block_loss"][0] for seed in range(trials))


class qa_lte_experiment(gr_unittest.TestCase):
    def test_the_genie_decodes_every_format_above_its_capacity_bound_and_not_below(self):
        for scene, clear_db, hopeless_db in (
            (ONE_TONE, 2, -9),
            (replace(ONE_TONE, spacing=3750, repetitions=2), -1, -12),
            (Scene(tones=3, mcs=3, resource_units=1, repetitions=8, lte_prbs=15), -8, -18),
            (Scene(tones=12, mcs=9, resource_units=1, repetitions=2), 2, -7),
        ):
            self.assertEqual(lost(replace(scene, snr_db=clear_db), Receiver("genie"), 8), 0)
            self.assertEqual(lost(replace(scene, snr_db=hopeless_db), Receiver("genie"), 8), 8)

    def test_under_lte_only_the_canceller_delivers(self):
        scene = Scene(sir_db=-35)
        self.assertEqual(lost(scene, Receiver("cell"), 3), 0)
        self.assertEqual(lost(scene, Receiver("grant"), 3), 0)
        self.assertEqual(lost(scene, Receiver("grant", cancel=False), 3), 3)
