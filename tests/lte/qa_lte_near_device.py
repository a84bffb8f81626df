# SPDX-License-Identifier: GPL-3.0-or-later
"""A device far above the noise, whose own leakage is the interference."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import burst, decoded, laid_out, payloads, shifted, simulated, with_noise

from gnuradio.nbiot import Cell, LteScene
from gnuradio.nbiot.lte import Receiver

SCHEDULED = {"lte_prbs": 15, "lte_traffic": "scheduled", "snr_db": 35}


def with_no_settings(kind, **fields):
    """The records of this type."""
    scene = LteScene(**{"lte_prbs": 6, "sir_db": np.inf, "blocks": 3} | fields)
    samples = np.concatenate([chunk for chunk, _ in scene.chunks()], axis=-1)
    receiver = Receiver(scene.sample_rate, control=True, antennas=scene.antennas)
    records = (each.record() for each in receiver.feed(samples) + receiver.finish())
    return [each for each in records if each["type"] == kind]


class qa_lte_near_device(gr_unittest.TestCase):
    def test_a_noisy_subframe_nearby_does_not_cut_a_burst_in_two(self):
        for tones, units, seed in (6, 6, 4), (6, 6, 5), (12, 10, 2), (12, 10, 5):
            grant = {"tones": tones, "resource_units": units, "mcs": 9}
            samples, sent, told = simulated(
                **SCHEDULED, **grant, sir_db=10, blocks=6, idle_ms=3, seed=seed
            )
            self.assertEqual(decoded(samples, **told), payloads(sent), (tones, seed))

    def test_a_preamble_gives_no_record_in_the_next_prb(self):
        scene = {"sir_db": 0, "blocks": 4, "idle_ms": 20, "antennas": 2, "preambles": 1, "seed": 1}
        got = with_no_settings("preamble", **SCHEDULED, **scene)
        self.assertEqual([each["prb"] for each in got], [5, 5])

    def test_an_acknowledgement_that_two_watched_carriers_hear_gives_one_record(self):
        """A carrier 90 kHz off the centre is watched there, and where it lies."""
        cell = {"cell_id": 186, "rnti": 24634, "slot": 0, "idle_ms": 8, "acks": True}
        channel = {"snr_db": 12, "fading": "ETU", "doppler_hz": 5, "cfo_hz": -75, "antennas": 2}
        got = with_no_settings("ack", tones=12, resource_units=1, seed=130, **cell, **channel)
        self.assertEqual([each["rnti"] for each in got], [cell["rnti"]] * 3)

    def test_acknowledgements_are_found_while_single_tones_leave_the_centre_open(self):
        for seed in 0, 3:
            got = with_no_settings("ack", tones=1, prb=3, subcarrier=2, acks=True, seed=seed)
            self.assertEqual(len(got), 3, seed)

    def test_twelve_tones_are_read_on_a_carrier_that_was_placed_by_its_edge(self):
        rng = np.random.default_rng(0)
        _, edge = burst(rng, Cell(3), tones=1, subcarrier=11, mcs=10)
        payload, wide = burst(rng, Cell(200, True), tones=12, resource_units=4)
        samples = with_noise(rng, shifted(laid_out((9600, edge), (96_000, wide)), 450e3), 20)
        receiver = Receiver(1.92e6)
        blocks = receiver.feed(samples) + receiver.finish()
        self.assertIn(payload, payloads(blocks))
