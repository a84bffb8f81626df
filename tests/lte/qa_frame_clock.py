# SPDX-License-Identifier: GPL-3.0-or-later
"""The cell's frame timing, and the lanes that it frees for other devices."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import CELL, MS, burst, laid_out, payloads, receive, with_noise

from gnuradio.nbiot import Grant, npusch
from gnuradio.nbiot.lte.format1.frame_clock import FrameClock
from gnuradio.nbiot.lte.format1.lanes import Split, lanes_for
from gnuradio.nbiot.lte.format1.schemes import start_subframes


def timing(start_ms):
    return {"frame": start_ms // 10, "slot": start_ms % 10 * 2}


class qa_frame_clock(gr_unittest.TestCase):
    def test_it_is_trusted_only_while_the_latest_bursts_agree(self):
        clock, trusted = FrameClock(), []
        for start_ms, said_ms in ((3, 3), (17, 17), (40, 40), (55, 55), (61, 61), (70, 71)):
            clock.hear(Grant(**timing(said_ms)), 480 * start_ms + 100.0)
            trusted.append(clock.is_trusted(480 * start_ms))
        self.assertEqual(trusted, [False, False, False, True, True, False])

    def test_each_lane_undoes_its_own_device_s_scrambling(self):
        starts, subframes = start_subframes(15000, 2, 2, None, None)
        for lanes in lanes_for(77, range(500, 523), True):
            for lane, (cell_id, rnti) in enumerate(lanes.identities):
                grant = Grant(rnti, repetitions=2, frame=1, slot=18)
                seeds = [grant.scrambling_seed(cell_id, index) for index in (0, 1)]
                zeros = np.array([1 - 2.0 * npusch.gold(seed, 288) for seed in seeds], np.float32)
                split = Split(zeros, 1, 2, starts, subframes, starts.index((1, 18)))
                soft, scrambling, sequences = lanes.of(split)
                flips = scrambling[:288] >> sequences[:, lane, None] & 1
                np.testing.assert_array_equal(soft < 0, flips)
                self.assertEqual(lanes.meaning(split, lane), ((cell_id, rnti), 19))

    def test_weak_bursts_of_many_devices_decode_on_the_clock_and_strong_ones_off_it(self):
        rng, placed, sent = np.random.default_rng(3), [], []
        for index in range(11):
            start_ms, weak, late = 5 + 17 * index, 5 <= index < 10, 700 * (index == 10)
            fields = {"rnti": 100 + 2 * index, "mcs": 1, "resource_units": 5, **timing(start_ms)}
            payload, samples = burst(rng, CELL, **fields)
            sent.append(payload)
            placed.append((start_ms * MS + late, (0.1 if weak else 1) * samples))
        blocks, _ = receive(with_noise(rng, laid_out(*placed), 19), rnti=range(100, 125))
        self.assertEqual(payloads(blocks), sent)
