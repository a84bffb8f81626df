# SPDX-License-Identifier: GPL-3.0-or-later
"""The search for bursts and grants, on simulated signals."""

from itertools import product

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
    receive,
    shifted,
    simulated,
    with_noise,
)

from gnuradio.nbiot import Cell, Grant, InputError, npusch
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.resampler import resample

SHAPES = [(3750, 1), (15000, 1), (15000, 3), (15000, 6), (15000, 12)]


def nprach(rng, groups=16):
    """Format 0: a tone that hops among twelve 3.75 kHz subcarriers every 1.4 ms."""
    hops_hz = (rng.integers(36, 48, groups) - 23.5) * 3750
    return np.concatenate([shifted(np.ones(2688), hz) for hz in hops_hz])


def acknowledgement(rng, subcarrier, slots=16):
    """Format 2: one scrambled bit around three pilots, which a cover code turns."""
    grant = Grant(tones=1, subcarrier=subcarrier, mcs=0)
    values = npusch.modulate(rng.integers(0, 2, (slots, 7), np.uint8), 1)
    covers = np.exp(2j * np.pi / 3 * np.outer(rng.integers(0, 3, slots), np.arange(3)))
    values[:, 2:5] = npusch.dmrs(grant, CELL, slots) * covers
    turned = values.ravel() * 1j ** (np.arange(7 * slots) % 2)
    held = np.repeat(turned, np.resize([138] + [137] * 6, 7 * slots))
    return shifted(held, grant.numerology.frequency_hz(subcarrier))


class qa_lte_search(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(2)

    def assert_delivers(self, receiver=None, **fields):
        samples, sent, told = simulated(**fields)
        blocks, _ = receive(samples, **told | (receiver or {}))
        self.assertEqual(payloads(blocks), payloads(sent), fields)
        return blocks, sent

    def test_random_grants_are_found_40_db_under_lte(self):
        def draw(*choices):
            return choices[self.rng.integers(len(choices))]

        for seed in range(25):
            spacing, tones = SHAPES[seed % 5]
            units, repetitions = draw((1, 1), (3, 1), (1, 2), (2, 2), (1, 4))
            if tones > 1:
                units, repetitions = draw((units, repetitions), (10, 1), (5, 4), (1, 32))
            blocks, sent = self.assert_delivers(
                {"prb": None},
                spacing=spacing,
                tones=tones,
                mcs=draw(*range(10 if tones == 1 else 13)),
                resource_units=units,
                repetitions=repetitions,
                rv=draw(0, 1) if repetitions > 1 else 0,
                cell_id=draw(*range(504)),
                group_hopping=seed % 4 == 0,
                prb=seed % 6,
                cfo_hz=self.rng.uniform(-2000, 2000),
                snr_db=20,
                sir_db=-40,
                seed=seed,
            )
            for block, truth in zip(blocks, sent, strict=True):
                self.assertAlmostEqual(block.sample, truth.sample, delta=150e3 / spacing)
                self.assertEqual(block.subcarrier, truth.subcarrier)
                for name in ("prb", "spacing_hz", "mcs", "resource_units", "repetitions", "rv"):
                    self.assertEqual(block.details[name], truth.details[name], (seed, name))

    def test_every_bandwidth_with_faded_and_impaired_lte(self):
        impaired = {"fading": "EPA", "lte_cfo_hz": 50, "lte_delay_us": 1, "lte_noise_db": -50}
        for prbs in (6, 15, 25, 50, 75, 100):
            self.assert_delivers({"prb": None}, lte_prbs=prbs, sir_db=-20, snr_db=25, **impaired)

    def test_any_sir_with_the_prb_unknown(self):
        for sir_db in (-60, -10, 0, 10, 30, np.inf):
            for tones in (1, 12):
                self.assert_delivers({"prb": None}, tones=tones, sir_db=sir_db)

    def test_all_empty_prbs_are_watched(self):
        samples, sent, told = simulated(lte_prbs=15, prb=4, empty_prbs=(5, 11), sir_db=-30)
        payload, other = burst(self.rng, Cell(0), tones=3, resource_units=2)
        other = shifted(resample(other, RATE, 2 * RATE), 4 * 180e3, 2 * RATE)
        samples[9000 : 9000 + len(other)] += other
        blocks, summary = receive(samples, **told | {"prb": None})
        self.assertEqual(summary["watched_prbs"], [4, 5, 11])
        expected = [(4, block.payload) for block in sent] + [(11, payload)]
        self.assertCountEqual([(b.details["prb"], b.payload) for b in blocks], expected)

    def test_a_burst_s_sidelobes_give_no_block_on_the_next_prb(self):
        scene = {"lte_prbs": 15, "prb": 4, "empty_prbs": (3, 5), "snr_db": 60, "sir_db": -10}
        blocks, _ = self.assert_delivers({"prb": None}, tones=1, **scene)
        self.assertEqual([block.details["prb"] for block in blocks], [4, 4])

    def test_repetitions_are_combined_through_pauses_and_drift(self):
        cases = [
            (-6, {"tones": 1, "mcs": 0, "resource_units": 2, "repetitions": 64}),
            (-3, {"spacing_hz": 3750, "tones": 1, "mcs": 2, "repetitions": 16}),
            (-8, {"tones": 3, "mcs": 2, "repetitions": 128}),
            (-10, {"tones": 12, "mcs": 4, "resource_units": 3, "repetitions": 128}),
        ]
        for snr_db, fields in cases:
            payload, samples = burst(self.rng, **fields)
            samples = resample(laid_out((30 * MS, samples)), RATE, RATE * (1 + 10e-6))
            seconds = np.arange(len(samples)) / RATE
            samples = samples * np.exp(2j * np.pi * (700 + 2 * seconds) * seconds)
            spacing_hz = fields.get("spacing_hz", 15000)
            blocks, _ = receive(with_noise(self.rng, samples, snr_db, spacing_hz))
            self.assertEqual(payloads(blocks), [payload], fields)
            self.assertEqual(blocks[0].details["repetitions"], fields["repetitions"])

    def test_a_faint_burst_is_tried_from_its_less_likely_starts(self):
        grant = {"tones": 3, "mcs": 0, "resource_units": 1, "repetitions": 64}
        for seed in (1, 12):
            self.assert_delivers(
                **grant, snr_db=-15, sir_db=np.inf, lte_prbs=6, blocks=1, seed=seed
            )

    def test_a_long_strong_burst_is_followed_to_its_end(self):
        payload, samples = burst(self.rng, tones=6, mcs=9, resource_units=5, repetitions=64)
        samples = resample(laid_out((MS, samples)), RATE, RATE * (1 - 50e-6))
        seconds = np.arange(len(samples)) / RATE
        samples = samples * np.exp(2j * np.pi * 300 * seconds**2)
        (block,), _ = receive(with_noise(self.rng, samples, 15))
        self.assertEqual((block.payload, block.details["repetitions"]), (payload, 64))
        self.assertAlmostEqual(block.snr_db, 15, delta=1.5)

    def test_large_frequency_errors_are_pulled_in(self):
        for (spacing, tones), cfo_hz in zip(SHAPES, (-49e3, 50e3, 21e3, -37e3, 44e3), strict=True):
            fields = {"spacing": spacing, "tones": tones, "cfo_hz": cfo_hz, "sir_db": np.inf}
            blocks, sent = self.assert_delivers({"max_cfo": 50e3}, **fields)
            centre_hz = sent[0].details["centre_hz"] + cfo_hz
            self.assertAlmostEqual(blocks[0].details["centre_hz"], centre_hz, delta=100)

    def test_a_mistuned_radio_moves_lte_too(self):
        for tones, cfo_hz in ((1, 31e3), (12, -48e3), (3, 7.4e3)):
            samples, sent, told = simulated(tones=tones, sir_db=-30, lte_prbs=15)
            samples = shifted(samples, cfo_hz, told["sample_rate"])
            for prb in (told["prb"], None):
                found = decoded(samples, **told | {"prb": prb, "max_cfo": 50e3})
                self.assertEqual(found, payloads(sent), (tones, prb))

    def test_devices_that_send_at_once_are_told_apart(self):
        places = [(6, 0, 15000, 10), (3, 6, 15000, 0), (1, 9, 15000, 5), (1, 44, 3750, -5)]
        sent, parts = {}, []
        for rnti, (tones, subcarrier, spacing_hz, gain_db) in enumerate(places, 1):
            shape = {"tones": tones, "subcarrier": subcarrier, "spacing_hz": spacing_hz}
            sent[rnti], samples = burst(self.rng, rnti=rnti, resource_units=2, **shape)
            parts.append((6 * MS, shifted(samples, 40 * rnti) * 10 ** (gain_db / 20)))
        samples = with_noise(self.rng, laid_out(*parts), 20)
        for wanted in ([1, 2, 3, 4], [2, 4]):
            blocks, _ = receive(samples, rnti=wanted)
            found = {block.details["rnti"]: block.payload for block in blocks if block.crc_ok}
            self.assertEqual(found, {rnti: sent[rnti] for rnti in wanted})
            self.assertEqual(len(blocks), 4)

    def test_bursts_with_no_break_between_them(self):
        for spacing, tones in SHAPES:
            self.assert_delivers(spacing=spacing, tones=tones, subcarrier=0, idle_ms=0, blocks=4)

    def test_other_signals_give_no_block_and_hide_no_neighbour(self):
        others = {
            "NPRACH": 5 * nprach(self.rng),
            "acknowledgement": 3 * acknowledgement(self.rng, 2),
            "DC": np.full(40 * MS, 100, np.complex64),
            "stray carrier": 30 * shifted(np.ones(40 * MS), -30_321),
        }
        for name, other in others.items():
            start = 0 if len(other) == 40 * MS else 6 * MS
            alone = laid_out((start, other), (0, np.zeros(40 * MS)), tail=0)
            self.assertEqual(decoded(with_noise(self.rng, alone, 20)), [], name)
            for tones in (1, 3):
                payload, samples = burst(self.rng, tones=tones, subcarrier=3, resource_units=2)
                both = laid_out((0, alone), (6 * MS, samples), tail=0)
                self.assertEqual(decoded(with_noise(self.rng, both, 20)), [payload], (name, tones))

    def test_the_a16_channels_within_3_db_of_a_genie(self):
        """Each SNR is 3 dB above that at which a genie loses a tenth of the blocks."""
        channels = [
            (0, 2, 1, -0.5),
            (0, 2, 1, -0.5),
            (3, 1, 2, -2.1),
            (7, 1, 2, 0.6),
            (9, 1, 2, 1.6),
        ]
        for (spacing, tones), (mcs, units, repetitions, snr_db) in zip(
            SHAPES, channels, strict=True
        ):
            grant = {"mcs": mcs, "resource_units": units, "repetitions": repetitions}
            samples, sent, told = simulated(
                spacing=spacing,
                tones=tones,
                snr_db=snr_db,
                sir_db=np.inf,
                blocks=40,
                idle_ms=20,
                **grant,
            )
            found = {payload for payload in decoded(samples, **told) if payload}
            self.assertLessEqual(found, set(payloads(sent)))
            self.assertGreaterEqual(len(found), 35, (spacing, tones))

    def test_noise_and_silence_give_nothing(self):
        for samples in (noise(self.rng, 2000 * MS), np.zeros(50 * MS), np.zeros(0), np.ones(1)):
            blocks, summary = receive(samples)
            self.assertEqual(blocks, [])
            self.assertIn("no LTE was found, and no burst stands out", summary["reason"])

    def test_the_all_zero_word_is_refused(self):
        for payload in (bytes(7), bytes(6) + b"\1"):
            samples = laid_out((MS, npusch.waveform(payload, Grant(), CELL)))
            found = decoded(with_noise(self.rng, samples, 25))
            self.assertEqual(found, [payload if any(payload) else None])

    def test_padding_of_any_length_decodes_at_its_size(self):
        for spacing_hz, tones in SHAPES:
            top = 10 if tones == 1 else 13
            codes = [(top, 10), (top, 1), (top - 1, 4), (0, 3), (self.rng.integers(top), 2)]
            parts, sent = [], []
            for (mcs, units), used in product(codes[spacing_hz == 3750 :], (1, 4, 16)):
                grant = Grant(1, spacing_hz, tones, 0, int(mcs), units, 1 + (used == 4))
                header = bytes(self.rng.integers(1, 256, used, np.uint8))
                sent.append(header.ljust(grant.tbs // 8, b"\0")[: grant.tbs // 8])
                parts += [np.zeros(4 * MS), npusch.waveform(sent[-1], grant, CELL)]
            samples = with_noise(self.rng, np.concatenate(parts), 25, spacing_hz)
            self.assertEqual(decoded(samples), sent, (spacing_hz, tones))

    def test_a_crystal_s_error_is_found_with_no_flag(self):
        """It drives an 800 MHz tuner and the converter. Any burst may come first."""
        places = [(15000, 1, 11), (15000, 3, 0), (3750, 1, 2), (15000, 12, 0), (15000, 6, 6)]
        for first, ppm in enumerate((50, -50, 19, -4, 37.5)):
            parts, sent = [], []
            for spacing_hz, tones, subcarrier in places[first:] + places[:first]:
                shape = {"spacing_hz": spacing_hz, "tones": tones, "subcarrier": subcarrier}
                payload, samples = burst(self.rng, **shape)
                sent.append((payload, subcarrier))
                parts += [np.zeros(5 * MS), samples]
            samples = resample(laid_out((0, np.concatenate(parts))), RATE, RATE * (1 + ppm / 1e6))
            samples = with_noise(self.rng, shifted(samples, -800 * ppm), 15)
            blocks, _ = receive(samples)
            self.assertEqual([(block.payload, block.subcarrier) for block in blocks], sent, ppm)
            for block in blocks:
                self.assertAlmostEqual(block.cfo_hz, -800 * ppm, delta=150)
            self.assertNotIn(sent[-first + 3][0], decoded(samples, max_cfo=500), ppm)

    def test_a_repeated_burst_decodes_from_one_pass_before_a_fade(self):
        payload, samples = burst(self.rng, tones=3, resource_units=2, repetitions=16)
        samples[32 * MS :] *= 0.01
        self.assertEqual(decoded(with_noise(self.rng, laid_out((MS, samples)), 5)), [payload])

    def assert_loses_at_most(self, most, **fields):
        samples, sent, told = simulated(**{"sir_db": np.inf, "blocks": 30, "seed": 8} | fields)
        found = decoded(samples, **told)
        self.assertLessEqual(len(set(payloads(sent)) - set(found)), most)
        self.assertLessEqual(len(found), len(sent))

    def test_weak_bursts_2_ms_apart_are_not_taken_for_one(self):
        self.assert_loses_at_most(1, subcarrier=0, idle_ms=2, snr_db=2.5)

    def test_a_long_single_tone_is_followed_through_fast_fades(self):
        self.assert_loses_at_most(
            4, tones=1, resource_units=8, snr_db=20, fading="ETU", doppler_hz=70
        )

    def test_an_interferer_at_the_edge_does_not_pull_the_frequency(self):
        for _ in range(8):
            payload, samples = burst(self.rng, tones=6, subcarrier=6, mcs=2, resource_units=2)
            samples = laid_out((6 * MS, samples))
            hz = np.fft.fftfreq(len(samples), 1 / RATE)
            beside = noise(self.rng, len(hz), 128 * 10) * (abs(hz - 120e3) < 28e3)
            blocks, _ = receive(
                with_noise(self.rng, samples + np.fft.ifft(beside, norm="ortho"), 8)
            )
            (block,) = (each for each in blocks if each.crc_ok)
            self.assertEqual(block.payload, payload)
            self.assertLess(abs(block.cfo_hz), 200)

    def test_the_summary_says_how_far_it_got(self):
        samples, _, told = simulated(sir_db=-30, snr_db=20, tones=12)
        _, summary = receive(samples, **told | {"rnti": 2})
        self.assertEqual((summary["lte_found"], summary["dmrs_fits"]), (True, True))
        self.assertEqual(summary["bursts"], 2)
        self.assertIn("from RNTI 1 in cell 0", summary["reason"])
        _, summary = receive(samples, **told | {"group_hopping": True})
        self.assertEqual((summary["dmrs_fits"], summary["signals_seen"]), (False, 2))
        self.assertAlmostEqual(summary["strongest_snr_db"], 20, delta=3)
        samples, _, told = simulated(sir_db=-30, reserve_prb=False)
        self.assertIn(
            "none of its PRBs shows NB-IoT", receive(samples, **told | {"prb": None})[1]["reason"]
        )

    def test_a_given_grant_excludes_others(self):
        grant = {"tones": 3, "subcarrier": 6, "mcs": 5, "resource_units": 2, "repetitions": 4}
        grant |= {"rv": 1, "frame": 3, "slot": 8}
        payload, samples = burst(self.rng, **grant)
        samples = with_noise(self.rng, laid_out((MS, samples)), 15)
        self.assertEqual(decoded(samples, **grant), [payload])
        for wrong in ({"mcs": 6}, {"slot": 10}, {"subcarrier": 0}):
            self.assertFalse(any(decoded(samples, **grant | wrong)), wrong)

    def test_impossible_settings_are_named(self):
        cases = [
            ({"sample_rate": 1e5}, "sample rate"),
            ({"sample_rate": float("nan")}, "sample rate"),
            ({"lte_prbs": 25}, "too low for 25 LTE PRBs"),
            ({"lte_prbs": 25, "prb": 2}, "too low for PRB 2"),
            ({"offset": 900e3}, "--offset"),
            ({"prb": 100}, "--lte-prbs"),
            ({"lte_prbs": 6, "prb": 6}, "PRB"),
            ({"rnti": []}, "RNTI"),
            ({"rnti": 65536}, "RNTI"),
            ({"max_cfo": 60e3}, "frequency error"),
            ({"tones": 3, "subcarrier": 4}, "no such grant"),
            ({"tones": 3, "cyclic_shift": 3}, "cyclic shift"),
        ]
        for settings, cause in cases:
            with self.assertRaisesRegex(InputError, cause):
                Receiver(**{"sample_rate": RATE, "cell_id": 0, "rnti": 1} | settings)
