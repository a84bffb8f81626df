# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated LTE uplink, its channels and its levels, against closed forms."""

import numpy as np
import outside_data
from gnuradio import gr_unittest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from gnuradio.nbiot import InputError, simulate
from gnuradio.nbiot.lte.scene import Carrier, Scene
from gnuradio.nbiot.lte.scene.channel import PROFILES, Channel, Fading, white_noise
from gnuradio.nbiot.lte.scene.uplink import Impairments, Uplink, share_prbs


def subcarriers(samples, prbs):
    """A plain LTE demodulator: (symbols, subcarriers), each of power 1 for amplitude 1."""
    scale = Carrier(prbs).oversampling
    size = 128 * scale
    slots = samples[: samples.size // (960 * scale) * 960 * scale].reshape(-1, 960 * scale)
    windows = np.stack([slots[:, (10 + 137 * at) * scale :][:, :size] for at in range(7)], axis=1)
    bins = (
        np.fft.fft(windows.reshape(-1, size) * np.exp(-1j * np.pi * np.arange(size) / size)) / size
    )
    return bins[:, np.arange(-6 * prbs, 6 * prbs)]


def prb_levels_db(samples, prbs):
    power = np.abs(subcarriers(samples, prbs)) ** 2
    return 10 * np.log10(power.reshape(-1, prbs, 12).mean(axis=(0, 2)))


def samples_of(scene):
    return np.concatenate([samples for samples, _ in scene.chunks()])


class qa_uplink(gr_unittest.TestCase):
    def test_leaves_the_same_prbs_empty_as_an_outside_transmitter(self):
        theirs = prb_levels_db(outside_data.samples("lte_ul/25prb_gap_prb17.cf32"), 25)
        ours = prb_levels_db(Uplink(Carrier(25), [0, 17, 24]).read(76800), 25)
        for levels in (theirs, ours):
            self.assertEqual(list(np.flatnonzero(levels < -100)), [0, 17, 24])

    def test_users_send_their_constellation(self):
        for modulation, points in [("qpsk", 4), ("16qam", 16), ("64qam", 64)]:
            grid = subcarriers(Uplink(Carrier(6), [], 1, modulation).read(19200), 6)
            symbols = np.fft.ifft(grid[np.arange(len(grid)) % 7 != 3], norm="ortho")
            self.assertEqual(np.unique(np.round(symbols, 2)).size, points)
            self.assertAlmostEqual(np.mean(np.abs(symbols) ** 2), 1, delta=0.03)

    def test_transmitter_noise_adds_up_in_the_empty_prb(self):
        uplink = Uplink(Carrier(6), [2], 2, impairments=Impairments(noise_db=-30))
        self.assertAlmostEqual(prb_levels_db(uplink.read(96000), 6)[2], -27, delta=0.3)

    @given(st.sets(st.integers(0, 24), max_size=10), st.integers(1, 15))
    def test_users_share_all_the_other_prbs(self, empty, users):
        shares = share_prbs(Carrier(25), empty, users)
        self.assertEqual([prb for share in shares for prb in share], sorted({*range(25)} - empty))
        self.assertGreaterEqual(sum(map(bool, shares)), users)


class qa_fading(gr_unittest.TestCase):
    def test_correlation_follows_the_profile_and_the_doppler_spectrum(self):
        rate, rng = 7.68e6, np.random.default_rng(1)
        lags = np.array([0, 2e-3, 6e-3])
        taps = np.array([Fading(rate, "ETU", 100, rng).taps(lags * rate) for _ in range(1500)])
        response = np.fft.fft(taps, 64)
        over_time = np.mean(response[:, :, 0] * response[:, :1, 0].conj(), axis=0)
        np.testing.assert_allclose(over_time, special.j0(2 * np.pi * 100 * lags), atol=0.08)
        delays, powers = (
            np.array(PROFILES["ETU"][0]) * 1e-9,
            10 ** (np.array(PROFILES["ETU"][1]) / 10),
        )
        expected = (
            np.exp(-2j * np.pi * np.outer(np.arange(6) * rate / 64, delays + 1 / rate))
            @ powers
            / powers.sum()
        )
        np.testing.assert_allclose(
            np.mean(response[:, 0, :6] * response[:, 0, :1].conj(), axis=0), expected, atol=0.08
        )

    def test_filter_matches_a_sum_over_exact_taps(self):
        samples = white_noise(np.random.default_rng(2), 1000, 1)
        fading = Fading(1.92e6, "EVA", 70, np.random.default_rng(3))
        taps = fading.taps(np.arange(1000))
        delayed = np.stack([np.pad(samples, (lag, 0))[:1000] for lag in range(taps.shape[1])], 1)
        np.testing.assert_allclose(fading(samples), (taps * delayed).sum(axis=1), atol=1e-3)

    @given(st.lists(st.integers(0, 900), max_size=5))
    def test_cutting_the_stream_changes_nothing(self, cuts):
        samples = white_noise(np.random.default_rng(4), 900, 1)
        whole, cut = (Channel(1.92e6, "ETU", 300, 11, 1234.0) for _ in range(2))
        pieces = [cut(piece) for piece in np.split(samples, sorted(cuts))]
        np.testing.assert_allclose(np.concatenate(pieces), whole(samples), atol=1e-5)


class qa_scene(gr_unittest.TestCase):
    def test_snr_and_sir_are_measured_as_set(self):
        scene = Scene(
            tones=12,
            snr_db=25,
            sir_db=-10,
            lte_prbs=15,
            prb=4,
            empty_prbs=(9,),
            blocks=20,
            idle_ms=0,
            delay=0,
        )
        levels = prb_levels_db(samples_of(scene), 15)
        np.testing.assert_allclose(levels[[4, 9, 12]], [0, -25, 10], atol=0.3)

    def test_bursts_lie_where_and_when_they_say(self):
        scene = Scene(
            tones=1,
            spacing=3750,
            snr_db=np.inf,
            sir_db=np.inf,
            lte_prbs=6,
            blocks=3,
            idle_ms=3,
            resource_units=1,
        )
        samples, sent = (
            samples_of(scene),
            [block for _, blocks in scene.chunks() for block in blocks],
        )
        self.assertEqual(
            [(b.details["frame"], b.details["slot"]) for b in sent], [(0, 0), (3, 3), (7, 1)]
        )
        for block in sent:
            self.assertEqual(samples[block.sample - 1], 0)
            step = np.angle(samples[block.sample + 1] / samples[block.sample]) / (2 * np.pi)
            self.assertAlmostEqual(step * scene.sample_rate, block.details["centre_hz"], delta=1)

    def test_steady_scenes_keep_the_samples_of_the_first_release(self):
        for fields, count, payload, fingerprint in [
            ({}, 202222, "d3309bfb", 2.4297 - 0.0803j),
            (
                {"lte_prbs": 6, "tones": 1, "spacing": 3750, "idle_ms": 3},
                265595,
                "51e4c935",
                1.4167 - 0.9379j,
            ),
            (
                {
                    "fading": "ETU",
                    "lte_delay_us": 2,
                    "lte_cfo_hz": 100,
                    "lte_noise_db": -20,
                    "cfo_hz": 333,
                    "seed": 5,
                },
                201747,
                "e08ecbef",
                -0.9155 + 0.7438j,
            ),
            (
                {
                    "lte_prbs": 15,
                    "reserve_prb": False,
                    "repetitions": 4,
                    "group_hopping": True,
                    "lte_users": 5,
                },
                193271,
                "d3309bfb",
                3.3992 - 4.0310j,
            ),
        ]:
            samples, sent = simulate(Scene(blocks=2, sir_db=10, **fields))
            self.assertEqual((samples.size, sent[-1].payload[:4].hex()), (count, payload))
            # A chirp weighs every sample and frequency alike, and rounding moves the sum little.
            chirp = np.exp(1j * np.arange(count) ** 2.0) / count**0.5
            self.assertAlmostEqual(samples @ chirp, fingerprint, delta=1e-3)

    def test_bad_fields_are_named(self):
        for fields, cause in [
            ({"lte_prbs": 7}, "PRBs"),
            ({"prb": 25}, "PRB"),
            ({"fading": "x"}, "fading"),
            ({"slot": 1}, "even"),
            ({"snr_db": np.nan}, "SNR"),
        ]:
            self.assertRaisesRegex(InputError, cause, Scene, **fields)
