# SPDX-License-Identifier: GPL-3.0-or-later
"""The format 2 transmitter against outside vectors, and the scenes that hold its bursts."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import outside_data
from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot.control_burst import ControlBurst
from gnuradio.nbiot.npusch import format2


def grant_of(entry):
    same = {name: entry[name] for name in ("rnti", "subcarrier", "frame", "slot")}
    spacing_hz, repetitions = entry["subcarrier_spacing_hz"], entry["n_rep"]
    return format2.AckGrant(spacing_hz=spacing_hz, repetitions=repetitions, **same)


def likeness(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


class qa_format2_transmitter(gr_unittest.TestCase):
    def test_the_vectors(self):
        entries = outside_data.read_json("control/manifest.json")["format2"]
        self.assertEqual(len(entries), 5)
        for entry in entries:
            sent = entry["ack"], grant_of(entry), entry["cell_id"]
            grid, samples = (outside_data.samples(f"control/{entry[k]}") for k in ("grid", "iq"))
            np.testing.assert_allclose(format2.resource_grid(*sent).ravel(), grid, atol=1e-5)
            np.testing.assert_allclose(format2.waveform(*sent), samples, atol=1e-3)

    def test_a_commercial_device(self):
        entry = outside_data.read_json("control/manifest.json")["recorded"]["bursts"][1]
        heard = outside_data.samples(f"control/{entry['iq']}")[1920:-1920]
        heard *= np.exp(-2j * np.pi * entry["residual_cfo_hz"] / 1.92e6 * np.arange(len(heard)))
        ack, nack = (format2.waveform(bit, grant_of(entry), 145) for bit in (True, False))
        self.assertGreater(likeness(heard, ack), 0.97)
        self.assertLess(likeness(heard, nack), 0.2)

    def test_a_scene_adds_its_acks_to_the_same_blocks(self):
        for spacing in (15000, 3750):
            plain = nbiot.LteScene(
                1, 100, np.inf, blocks=2, lte_prbs=6, prb=3, spacing=spacing, idle_ms=12, slot=2
            )
            scene = replace(plain, acks=True)
            (before, blocks), (after, same) = nbiot.simulate(plain), nbiot.simulate(scene)
            self.assertEqual([each.record() for each in blocks], [each.record() for each in same])
            truth = [each for _, sent in scene.chunks_with_control() for each in sent]
            self.assertEqual([isinstance(each, ControlBurst) for each in truth], [False, True] * 2)
            for each in truth[1::2]:
                told = {name: each.details[name] for name in ("rnti", "frame", "slot")}
                grant = format2.AckGrant(spacing_hz=spacing, subcarrier=each.subcarrier, **told)
                sent = format2.waveform(each.details["ack"], grant, 0)
                sent *= np.exp(2j * np.pi * 90e3 / 1.92e6 * np.arange(len(sent)))
                added = (after - before)[each.sample : each.sample + each.length]
                self.assertGreater(likeness(added, sent), 0.999)

    def test_no_two_bursts_share_a_tone_or_a_device(self):
        scene = nbiot.LteScene(3, 20, np.inf, blocks=30, lte_prbs=6, devices=6, acks=True, seed=1)
        truth = [each for _, sent in scene.chunks_with_control() for each in sent]
        self.assertGreater(sum(isinstance(each, ControlBurst) for each in truth), 10)
        for one, other in combinations(truth, 2):
            if 8 - one.length < one.sample - other.sample < other.length - 8:
                a, b = one.details, other.details
                self.assertNotEqual(a["rnti"], b["rnti"])
                apart_hz = abs(a["centre_hz"] - b["centre_hz"])
                self.assertGreaterEqual(2 * apart_hz, a["bandwidth_hz"] + b["bandwidth_hz"])
