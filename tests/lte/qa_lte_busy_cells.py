# SPDX-License-Identifier: GPL-3.0-or-later
"""What keeps the search's work in bounds among abutting bursts and LTE's unsteady emissions."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import (
    CELL,
    MS,
    RATE,
    burst,
    decoded,
    laid_out,
    noise,
    payloads,
    shifted,
    with_noise,
)

from gnuradio.nbiot._kernels.lte import Footprint
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.format1.false_alarms import FalseAlarms
from gnuradio.nbiot.lte.stages import Candidate
from gnuradio.nbiot.study.experiments.lte import Receiver as Settings
from gnuradio.nbiot.study.experiments.lte import Scene, Trial


def traced(samples, **settings):
    """The blocks, and the trace."""
    receiver, trace = Receiver(RATE, offset=0.0, **settings), []
    receiver.search.on_trace = trace.append
    return receiver.feed(samples) + receiver.finish(), trace


def unsteady_noise(rng, milliseconds):
    """Every fourth subframe is 9 dB louder, as when a near phone is scheduled."""
    levels = np.where(np.arange(milliseconds) % 4 == 3, 8, 1).repeat(MS)
    return noise(rng, milliseconds * MS, 128 / 100) * np.sqrt(levels, dtype=np.float32)


class qa_lte_busy_cells(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(8)

    def test_each_of_abutting_bursts_decodes_at_its_first_attempt(self):
        for tones in 3, 6, 12:
            with self.subTest(tones=tones):
                sent = [burst(self.rng, tones=tones, resource_units=units) for units in (1, 2, 1)]
                turned = [samples * 1j**index for index, (_, samples) in enumerate(sent)]
                samples = with_noise(self.rng, laid_out((9 * MS, np.concatenate(turned))), 20)
                blocks, trace = traced(samples, cell_id=CELL.cell_id, rnti=1)
                self.assertEqual(payloads(blocks), [payload for payload, _ in sent])
                self.assertEqual(sum(each.get("attempts", 0) for each in trace), 3)

    def test_a_neighbour_does_not_move_the_carrier_by_three_tones(self):
        scene = Scene(tones=3, blocks=9, devices=3, other_spacing=3750, other_resource_units=1)
        # A burst fits its alias at 42 kHz: after the carrier's frequency is known, or before.
        for seed in 7, 25, 46:
            self.assertEqual(Trial(scene, seed).receive(Settings())["block_loss"], (0, 9))

    def test_a_narrow_tone_that_was_detected_half_a_tone_off_finds_its_own_frequency(self):
        for seed in 31, 77:
            rng = np.random.default_rng(seed)
            subcarrier = int(rng.integers(48))
            payload, tone = burst(rng, tones=1, spacing_hz=3750, subcarrier=subcarrier)
            _, wide = burst(rng, rnti=2, resource_units=2)
            tone = 0.5 * shifted(tone, rng.uniform(-200, 200))
            later = 62 * MS + int(rng.integers(4))
            samples = laid_out((2 * MS, wide), (30 * MS, tone), (later, 1.3 * wide))
            found = decoded(with_noise(rng, samples, 20), rnti=[1, 2], offset=0.0)
            self.assertIn(payload, found)

    def test_rises_of_noise_leave_a_blind_reading_for_a_new_cell(self):
        samples, found = unsteady_noise(self.rng, 3400), []
        for start_ms in 2601, 3201:
            payload, sent = burst(self.rng, resource_units=2)
            samples[start_ms * MS : (start_ms + 2) * MS] += sent
            found.append(payload)
        self.assertEqual(payloads(traced(samples)[0]), found)

    def test_frequent_false_alarms_raise_only_their_own_run_s_threshold(self):
        def run(seconds, tones, llr):
            start = 480e3 * seconds
            return Candidate(Footprint(start, start + 480, 0, tones, 15000, 1), llr, 17)

        # Twenty a second, with the exponential tail of an LLR in noise.
        false_alarms, passed = FalseAlarms(), []
        for seconds in np.arange(0, 100, 0.05):
            if false_alarms.passes(own := run(seconds, 12, 17 + self.rng.exponential())):
                false_alarms.count(own)
                passed.append(seconds)
        self.assertAlmostEqual(sum(each > 10 for each in passed) / 90, 1, delta=0.15)
        self.assertFalse(false_alarms.passes(run(100, 12, 18)))
        self.assertTrue(false_alarms.passes(run(100, 6, 17)))
        self.assertTrue(false_alarms.passes(run(115, 12, 17)))
