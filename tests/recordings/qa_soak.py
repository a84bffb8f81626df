# SPDX-License-Identifier: GPL-3.0-or-later
"""A short soak. `gr_nbiot bench soak` runs the ten minutes."""

from gnuradio import gr_unittest

from gnuradio.nbiot.bench.soak import soak


class qa_soak(gr_unittest.TestCase):
    def check(self, waveform):
        outcome = soak(waveform, seconds=2, faults_of_each_kind=8)
        self.assertGreater(outcome.untouched, 100)
        self.assertEqual((outcome.lost, outcome.repeated, outcome.false), ([], 0, 0))

    def test_zp_delivers_every_untouched_block_once(self):
        self.check("zp")

    def test_lte_delivers_every_untouched_block_once(self):
        self.check("lte")


if __name__ == "__main__":
    gr_unittest.run(qa_soak)
