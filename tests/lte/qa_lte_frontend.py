# SPDX-License-Identifier: GPL-3.0-or-later
"""Each stage of the front end against plain NumPy, as its output shows it."""

from itertools import pairwise

import numpy as np
from gnuradio import gr_unittest
from lte_signals import MS, RATE, error_db, front_end, noise, noise_db, shifted, simulated
from vector_targets import each_target

from gnuradio.nbiot import InputError
from gnuradio.nbiot.lte.frontend import CarrierSettings, Frontend
from gnuradio.nbiot.resampler import resample

PREFIXES = np.array([10, 9, 9, 9, 9, 9, 9])
LTE = np.setdiff1d(np.arange(72), np.arange(24, 36))
PLACE = {"lte_prbs": 6, "prb": 2}
CENTRE_HZ = -90e3


def uplink(rng, slots, subcarriers=LTE):
    """Gaussian values of unit power on these subcarriers of 6 PRBs, at 1.92 Msps."""
    tones = np.exp(2j * np.pi * np.outer(subcarriers - 35.5, np.arange(-10, 128)) / 128)
    values = noise(rng, 7 * slots * len(subcarriers)).reshape(7 * slots, -1)
    symbols = zip(values @ tones, np.resize(PREFIXES, 7 * slots), strict=True)
    return np.concatenate([symbol[10 - prefix :] for symbol, prefix in symbols])


def lte_and_noise(rng, slots=200, lte_db=40):
    """The noise has power 1 in a bin."""
    return 10 ** (lte_db / 20) * uplink(rng, slots) + noise(rng, 960 * slots, 128)


def baseband(signals):
    return np.concatenate([each.samples for each in signals], axis=1)


def windows_of(signals):
    return np.concatenate([each.windows for each in signals if not each.last])


def empty_bins(samples, windows, count):
    """The 12 bins of each window of samples at 1.92 Msps, as tones at 480 ksps."""
    centred = np.pad(shifted(samples, -CENTRE_HZ), (0, 128))
    result = np.zeros(count, complex)
    for opens, lowest in windows:
        frequencies = lowest + np.arange(12) / 32
        own = centred[round(4 * opens) :][:128]
        bins = own @ np.exp(-2j * np.pi * np.outer(np.arange(128) / 4, frequencies)) / 128
        places = int(np.ceil(opens)) + np.arange(32)
        result[places] = np.exp(2j * np.pi * np.outer(places - opens, frequencies)) @ bins
    return result


class qa_lte_frontend(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(4)

    def test_windows_open_within_the_prefix_and_carry_the_frequency_error(self):
        clean = lte_and_noise(self.rng)
        for _ in each_target(self):
            for delay, cfo_hz in (0, 0), (333, 1234), (950, -7400), (17, 49e3), (500, -30_100):
                signals, _ = front_end(shifted(np.pad(clean, (delay, 0)), cfo_hz), **PLACE)
                opens, lowest = windows_of(signals).T
                ends = delay + np.cumsum(np.resize(PREFIXES + 128, 1400)) - 128
                inside = 4 * opens[(4 * opens >= delay) & (4 * opens <= ends[-1])]
                self.assertEqual(len(inside), 1400)
                self.assertTrue(((ends - 9 <= inside) & (inside <= ends)).all())
                np.testing.assert_allclose(lowest * 480e3, cfo_hz - 82.5e3, atol=25)

    def test_the_output_is_the_empty_bins_of_each_antenna(self):
        lte = 10 * uplink(self.rng, 200)
        samples = np.array([gain * lte + noise(self.rng, len(lte), 128) for gain in (1, 0.5j)])
        for _ in each_target(self):
            signals, _ = front_end(samples, **PLACE, antennas=2)
            for given, got in zip(samples, baseband(signals), strict=True):
                # The fits for DC and the users' offsets take 3 of a block's 6,720 dimensions.
                self.assertLess(
                    error_db(got, empty_bins(given, windows_of(signals), len(got))), -27
                )

    def test_one_antenna_is_enough_for_the_common_timing(self):
        samples = np.array([noise(self.rng, 192_000, 128), lte_and_noise(self.rng)])
        signals, summary = front_end(samples, **PLACE, antennas=2)
        self.assertTrue(summary["lte_found"])
        np.testing.assert_allclose(signals[0].noise, np.eye(2), atol=0.12)

    def test_with_no_lte_the_output_is_the_carrier_filtered(self):
        bins, values = np.arange(-1400, 1400), noise(self.rng, 2800)

        def carrier(rate):
            """10 ms, as wide as a PRB that is 50 kHz off either way."""
            spectrum = np.zeros(round(rate / 100), complex)
            spectrum[bins] = values
            return np.fft.ifft(spectrum, norm="forward")

        for rate, offset_hz in (RATE, 0), (RATE, 123e3), (2.048e6, -700e3), (10e6, 3e6), (480e3, 0):
            samples = shifted(carrier(rate), offset_hz, rate)
            (signal, _), summary = front_end(samples, rate, offset_hz=offset_hz)
            self.assertFalse(summary["lte_found"])
            self.assertIsNone(signal.windows)
            expected = carrier(480e3)
            self.assertLess(error_db(signal.samples[0, 50:4750], expected[50:4750]), -50, rate)

    def test_the_noise_covariance_ignores_bursts(self):
        mixing = np.array([[1, 0], [0.6j, 0.5]])
        samples, _, told = simulated(snr_db=np.inf, sir_db=-20, blocks=10, tones=12, idle_ms=3)
        alone, _, _ = simulated(snr_db=np.inf, sir_db=np.inf, blocks=10, tones=12, idle_ms=3)
        own = mixing @ noise(self.rng, 2 * len(samples), 1.28).reshape(2, -1)
        for signal, cancelled in (samples, True), (alone, False):
            signals, _ = front_end(signal + own, lte_prbs=6, prb=told["prb"], antennas=2)
            self.assertEqual(signals[0].windows is not None, cancelled)
            np.testing.assert_allclose(100 * signals[0].noise, mixing @ mixing.T.conj(), atol=0.25)

    def test_dc_scale_and_damage_leave_the_noise(self):
        samples = lte_and_noise(self.rng)
        damaged = samples.copy()
        damaged[[5000, 90_000, 100_000]] = np.nan, np.inf, 1e30
        for _ in each_target(self):
            for each in samples + 3000 - 2000j, samples + 5, damaged:
                self.assertLess(abs(noise_db(front_end(each, **PLACE)[0])), 0.5)
        plain = baseband(front_end(samples, **PLACE)[0])
        for gain in 1e-30, 1e30:
            scaled = baseband(front_end(samples * gain, **PLACE)[0])
            self.assertLess(error_db(scaled * (plain.std() / scaled.std()), plain), -50)

    def test_spurs_are_removed(self):
        spurs = sum(30 * shifted(np.ones(192_000), CENTRE_HZ + hz) for hz in (-31_234, 55_555))
        for lte_db in 40, -np.inf:
            samples = lte_and_noise(self.rng, lte_db=lte_db)
            clean, spurred = (
                baseband(front_end(x, **PLACE)[0]) for x in (samples, samples + spurs)
            )
            self.assertLess(spurred[:, 500:38_000].var() / clean[:, 500:38_000].var(), 1.1)

    def test_a_spur_that_comes_late_is_removed_within_160_ms(self):
        samples = lte_and_noise(self.rng, 1200, -np.inf)
        spur = 30 * shifted(np.arange(len(samples)) >= 1920 * 240, CENTRE_HZ + 55_555)
        clean, spurred = (baseband(front_end(x, **PLACE)[0]) for x in (samples, samples + spur))
        later = slice(480 * 400, 480 * 560)
        self.assertLess(spurred[:, later].var() / clean[:, later].var(), 1.1)

    def test_each_users_frequency_error_is_removed(self):
        users = (np.arange(24), 60), (np.arange(36, 72), -45)
        lte = sum(shifted(300 * uplink(self.rng, 160, own), hz) for own, hz in users)
        samples = lte + noise(self.rng, len(lte), 128)
        for _ in each_target(self):
            signals, _ = front_end(samples, **PLACE)
            plain = empty_bins(samples, signals[0].windows, signals[0].end)
            self.assertGreater(np.var(plain) / 11.2, 1.5)
            self.assertLess(np.var(signals[0].samples) / 11.2, 1.05)

    def test_a_window_in_which_lte_is_cut_off_is_dropped(self):
        samples = lte_and_noise(self.rng, 80)
        samples[9670:9690] = 0
        opens = 4 * windows_of(front_end(samples, **PLACE)[0])[:, 0]
        self.assertEqual(np.count_nonzero(opens < 80 * 960 - 128), 559)
        self.assertFalse(((opens > 9560) & (opens < 9690)).any())

    def test_a_signal_off_the_grid_is_kept_out_by_the_taper(self):
        samples = lte_and_noise(self.rng, 80, 20)
        blocker = resample(noise(self.rng, 8000), 200e3, RATE)
        samples[9600:19_200] += shifted(3000 * blocker[:9600], 800e3)
        (signal, _), _ = front_end(samples, **PLACE)
        during = np.s_[2500:4700]
        plain = empty_bins(samples, signal.windows, signal.end)
        self.assertLess(np.var(signal.samples[0, during]), np.var(plain[during]) / 8)

    def test_the_iq_image_is_removed(self):
        samples = resample(lte_and_noise(self.rng, 90), RATE, 4 * RATE, passband_hz=900e3)
        for rate, offset_hz, cfo_hz in (7.68e6, 0, 0), (7.68e6, 200e3, 3456), (10e6, 250e3, -20e3):
            own = shifted(resample(samples, 4 * RATE, rate), offset_hz + cfo_hz, rate)
            imbalanced = own + (0.05 + 0.08j) * own.conj()
            for place in PLACE, {"lte_prbs": 6}:
                signals, _ = front_end(imbalanced, rate, offset_hz=offset_hz, **place)
                signals = [each for each in signals if each.carrier.prb == 2]
                self.assertLess(noise_db(signals), 1, (rate, offset_hz, place))

    def test_how_the_input_is_cut_changes_nothing(self):
        at_rate = lte_and_noise(self.rng)
        for rate, samples in (RATE, at_rate), (2.048e6, resample(at_rate, RATE, 2.048e6)):
            whole, _ = front_end(samples, rate, lte_prbs=6)
            stages = Frontend(CarrierSettings(rate, lte_prbs=6))
            chunks = np.split(samples, np.sort(self.rng.integers(len(samples), size=300)))
            cut = [each for chunk in chunks for each in stages.feed(chunk)] + stages.flush()
            np.testing.assert_array_equal(baseband(cut), baseband(whole))
            np.testing.assert_array_equal(windows_of(cut), windows_of(whole))

    def test_time_runs_on_through_a_gap(self):
        samples = noise(self.rng, 100 * MS)
        samples[70 * MS] = 1000
        stages = Frontend(CarrierSettings(RATE))
        before = stages.feed(samples[: 45 * MS]) + stages.gap(10_001)
        after = stages.feed(samples[45 * MS + 10_001 :]) + stages.flush()
        for spell in before, after:
            self.assertEqual([each.last for each in spell], [False] * (len(spell) - 1) + [True])
            self.assertTrue(all(one.end == other.start for one, other in pairwise(spell)))
        time = after[0].start + np.abs(baseband(after)).argmax()
        self.assertAlmostEqual(time, 70 * 480, delta=1)
        self.assertAlmostEqual(after[0].carrier.origin + 4 * time, 70 * MS - 10_001, delta=2)

    def test_a_long_spectrogram_merges_its_rows(self):
        stages = Frontend(CarrierSettings(480e3), spectrogram=True)
        stages.feed(noise(self.rng, 480 * 700, 32))
        stages.flush()
        (picture,) = stages.spectrograms()
        self.assertEqual(picture.before.shape, (2450, 24))
        np.testing.assert_allclose(picture.samples, np.arange(2450) * 4 * 240 / 7, atol=1)
        self.assertAlmostEqual(picture.before.mean(), 1, delta=0.02)

    def test_streams_of_any_length_end_their_spells(self):
        samples = lte_and_noise(self.rng, 180)
        for count in 0, 1, 5, 127, 137, 960, 1921, 76_799, 76_800, 84_480, 84_481, 161_280:
            for place in PLACE, {"lte_prbs": 6}, {}:
                signals, _ = front_end(samples[:count], **place)
                self.assertTrue(all(np.isfinite(each.noise).all() for each in signals))
                self.assertTrue(all(np.isfinite(each.samples).all() for each in signals))
                if signals:
                    self.assertTrue(signals[-1].last)
                    self.assertAlmostEqual(signals[-1].end, count / 4, delta=36)

    def test_bad_settings_and_shapes_are_refused(self):
        for fields in {"antennas": 0}, {"antennas": 9}, {"lte_prbs": 6.5}, {"offset_hz": np.nan}:
            with self.assertRaises(InputError):
                Frontend(CarrierSettings(RATE, **fields))
        with self.assertRaisesRegex(ValueError, "each antenna"):
            Frontend(CarrierSettings(RATE, antennas=2)).feed(np.zeros(9))
