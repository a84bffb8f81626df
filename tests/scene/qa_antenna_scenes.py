# SPDX-License-Identifier: GPL-3.0-or-later
"""Scenes with several antennas, and with LTE on top of NB-IoT's PRB."""

from dataclasses import replace

import numpy as np
from gnuradio import gr_unittest

from gnuradio.nbiot import InputError, LteScene, simulate

SMALL = LteScene(lte_prbs=6, blocks=2, idle_ms=2, delay=0)


def grid(samples):
    """A 6 PRB carrier as (..., subframes, symbols, PRBs, subcarriers)."""
    slots = samples.reshape(*samples.shape[:-1], -1, 960)
    windows = np.stack([slots[..., 8 + 137 * at :][..., :128] for at in range(7)], axis=-2)
    bins = np.fft.fft(windows * np.exp(-1j * np.pi * np.arange(128) / 128)) / 128
    return bins[..., np.arange(-36, 36)].reshape(*samples.shape[:-1], -1, 14, 6, 12)


def power_db(values, axis=None):
    return 10 * np.log10(np.mean(abs(values) ** 2, axis))


def coherence(rows):
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return (rows @ rows.conj().T)[np.triu_indices(len(rows), 1)]


class qa_antennas(gr_unittest.TestCase):
    def test_adding_an_antenna_changes_no_other(self):
        for fields in ({}, {"overlap": True}, {"fading": "EVA", "devices": 3, "delay": 77}):
            scene = replace(SMALL, sir_db=0, **fields)
            one, sent = simulate(scene)
            two, _ = simulate(replace(scene, antennas=2))
            eight, sent_to_eight = simulate(replace(scene, antennas=8))
            self.assertEqual((one.ndim, eight.shape, eight.dtype), (1, (8, one.size), one.dtype))
            np.testing.assert_array_equal(two[0], one)
            np.testing.assert_array_equal(eight[:2], two)
            self.assertEqual([b.record() for b in sent], [b.record() for b in sent_to_eight])

    def test_each_antenna_has_its_own_gain_phase_and_noise_at_the_same_snr(self):
        scene = replace(SMALL, antennas=8, sir_db=np.inf, snr_db=10)
        signal, _ = simulate(replace(scene, snr_db=np.inf))
        noise = simulate(scene)[0] - signal
        self.assertGreater(np.ptp(power_db(signal, 1)), 2)
        self.assertLess(np.ptp(power_db(signal, 1) - power_db(noise, 1)), 0.2)
        np.testing.assert_allclose(abs(coherence(signal)), 1, atol=1e-4)
        self.assertGreater(np.std(np.angle(coherence(signal))), 1)
        self.assertLess(abs(coherence(noise)).max(), 0.03)

    def test_antennas_fade_apart(self):
        scene = replace(SMALL, antennas=3, sir_db=np.inf, snr_db=np.inf, blocks=8)
        faded, _ = simulate(replace(scene, fading="ETU", doppler_hz=1000))
        self.assertLess(abs(coherence(faded)).max(), 0.3)

    def test_steady_users_come_from_their_own_directions(self):
        lte = replace(SMALL, antennas=8, lte_users=2)._lte_alone(19200)
        strengths = np.linalg.svd(lte, compute_uv=False)
        self.assertEqual(np.count_nonzero(strengths > 1e-3 * strengths[0]), 2)

    def test_refuses_other_counts(self):
        for count in (0, 9, 2.0):
            self.assertRaisesRegex(InputError, "antennas must be 1 to 8", LteScene, antennas=count)


class qa_overlap(gr_unittest.TestCase):
    def test_a_phone_is_on_the_prb_in_every_subframe(self):
        for prbs in (6, 15, 25):
            scene = LteScene(lte_prbs=prbs, overlap=True, lte_load=0.2)
            mac, prb = scene._parts()[1]._mac, scene.settings()["prb"]
            for number in range(200):
                grants = [each.channel for each in mac.subframe(number % 10).values()]
                covering = [
                    g for g in grants if hasattr(g, "prbs") and 0 <= prb - g.first_prbs[0] < g.prbs
                ]
                self.assertEqual(len(covering), 1)

    def test_steady_traffic_overlaps_too(self):
        scene = replace(SMALL, overlap=True, lte_traffic="steady")
        self.assertAlmostEqual(power_db(grid(scene._lte_alone(19200))[:, :, 2]), 0, delta=0.3)

    def test_the_genie_leaves_the_faults_in_the_prb_and_the_rest_alone(self):
        scene = replace(SMALL, overlap=True, antennas=2)
        whole, left = (grid(scene._lte_alone(96000, genie)) for genie in (False, True))
        self.assertTrue(-38 < power_db(left[..., 2, :]) - power_db(whole[..., 2, :]) < -22)
        self.assertLess(power_db((left - whole)[..., 4, :]) - power_db(whole[..., 4, :]), -30)

    def test_an_empty_prb_cannot_be_overlapped(self):
        self.assertRaisesRegex(InputError, "both", LteScene, overlap=True, empty_prbs=(8,))
