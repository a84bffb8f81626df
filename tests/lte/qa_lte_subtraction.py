# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver with an LTE phone on NB-IoT's PRB: in scenes, and in outside recordings."""

import numpy as np
import outside_data
from gnuradio import gr_unittest
from lte_signals import RATE, burst, decoded, front_end, payloads, receive, shifted, simulated

from gnuradio.nbiot import Cell, simulate
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.scene import Scene, Traffic
from gnuradio.nbiot.lte.scene.lte_tables import PUSCH_WIDTHS
from gnuradio.nbiot.resampler import resample

WIDE = tuple(width for width in PUSCH_WIDTHS if width >= 3)


def overlapped(traffic=None, **fields):
    """Samples, the payloads sent, and what the receiver is told."""
    phones = Traffic(**{"widths": WIDE, "modulations": ("qpsk", "16qam")} | (traffic or {}))
    usual = {"lte_prbs": 15, "prb": 4, "overlap": True, "snr_db": 20, "blocks": 8, "idle_ms": 2}
    scene = Scene(**usual | fields, lte_traffic=phones)
    samples, sent = simulate(scene)
    told = {"sample_rate": scene.sample_rate, "cell": scene.cell, "antennas": scene.antennas}
    return samples, payloads(sent), told | {"lte_prbs": scene.lte_prbs, "prb": scene.prb}


def lost(samples, sent, told):
    return len(set(sent) - set(decoded(samples, **told)))


def recording(name, antennas=1):
    values = np.fromfile(outside_data.path(f"scheduled/{name}.sigmf-data"), np.int16)
    return np.squeeze(values.astype("f4").view("c8").reshape(-1, antennas).T)


def in_windows(signals):
    """Each window's bins, (windows, antennas, 12), and its covariance."""
    bins = []
    for each in signals[:-1]:
        for opens, lowest in each.windows:
            times = np.ceil(opens) + np.arange(32)
            tones = np.exp(-2j * np.pi * np.outer(times - opens, lowest + np.arange(12) / 32))
            bins.append(each.samples[:, times.astype(int) - each.start] @ tones / 32)
    return np.array(bins), np.concatenate([each.window_noise for each in signals[:-1]])


class qa_lte_subtraction(gr_unittest.TestCase):
    def test_each_tone_count_from_plus_10_to_minus_25_db(self):
        missed = {
            (tones, sir_db): lost(
                *overlapped(tones=tones, sir_db=sir_db, blocks=4, seed=40 - sir_db)
            )
            for tones in (1, 3, 6, 12)
            for sir_db in (10, 0, -5, -10, -25)
        }
        self.assertLessEqual(sum(missed.values()), 2, missed)

    def test_a_conventional_receiver_loses_what_this_one_delivers(self):
        samples, sent, told = overlapped({"idle": 0}, sir_db=-18, seed=101)
        blocks, summary = receive(samples, **told)
        self.assertEqual(payloads(blocks), sent)
        subframes = samples.size / told["sample_rate"] * 1000
        self.assertAlmostEqual(summary["lte_subframes_on_prb"] / subframes, 0.95, delta=0.06)
        self.assertAlmostEqual(summary["lte_cancelled_db"], 27, delta=4)
        blocks, summary = receive(samples, **told, cancel=False)
        self.assertFalse(any(payloads(blocks)))
        self.assertEqual((summary["lte_subframes_on_prb"], summary["lte_cancelled_db"]), (0, None))

    def test_other_phones_and_devices(self):
        for seed, (traffic, fields) in enumerate(
            (
                ({"hopping": True}, {}),
                ({"modulations": ("64qam",)}, {"sir_db": -20}),
                ({"fading": "EVA"}, {}),
                ({"widths": (2,)}, {"tones": 3, "sir_db": -20}),
                ({"widths": (1,), "users": 15}, {"sir_db": -20}),
                ({}, {"delay": 0, "tones": 12}),
                ({}, {"spacing": 3750, "tones": 1, "resource_units": 1, "blocks": 3}),
                ({}, {"antennas": 2}),
            )
        ):
            scene = overlapped(traffic, **{"sir_db": -15, "seed": 110 + seed} | fields)
            self.assertLessEqual(
                lost(*scene), 1 + (traffic.get("widths") == (1,)), (traffic, fields)
            )

    def test_twelve_tones_on_ltes_timing_are_never_taken_for_a_phone(self):
        # At ±1312 Hz, PRB 6 has a phone's phase. A delay of 21 samples is one cyclic shift.
        cases = (
            (4, 0, 0),
            (7, 0, 0),
            (6, 1312, 0),
            (6, -1312, 0),
            (4, 0, 21),
            (9, 0, 43),
            (3, 0, 3797),
        )
        for seed, (prb, cfo_hz, delay) in enumerate(cases):
            scene = {"tones": 12, "delay": delay, "prb": prb, "cfo_hz": cfo_hz, "overlap": False}
            samples, sent, told = overlapped(**scene, sir_db=5, snr_db=30, seed=130 + seed)
            blocks, summary = receive(samples, **told)
            self.assertEqual([each for each in payloads(blocks) if each], sent, scene)
            self.assertEqual(summary["lte_subframes_on_prb"], 0, scene)

    def test_a_prb_that_is_never_empty_is_found(self):
        for tones, sir_db in (12, -20), (6, 0), (3, -15), (1, -15), (12, 10):
            scene = {"tones": tones, "sir_db": sir_db, "blocks": 4, "seed": 140 + tones}
            samples, sent, told = overlapped({"idle": 0, "load": 1, "prach": 0}, **scene)
            blocks, summary = receive(samples, **told | {"prb": None})
            self.assertEqual([each for each in payloads(blocks) if each], sent, scene)
            self.assertLessEqual(len(summary["watched_prbs"]), 4)

    def test_a_mistuned_radio_at_another_rate_and_a_carrier_given_by_its_offset(self):
        samples, sent, told = overlapped(sir_db=-15, seed=120)
        moved = shifted(resample(samples, told["sample_rate"], 5e6), 300e3 + 21e3, 5e6)
        self.assertEqual(lost(moved, sent, told | {"sample_rate": 5e6, "offset": 300e3}), 0)
        by_offset = {"lte_prbs": None, "prb": None, "offset": -3 * 180e3}
        self.assertEqual(lost(samples, sent, told | by_offset), 0)

    def test_the_window_noise_is_what_lte_leaves_and_holds_no_nbiot(self):
        for overlap, antennas in (True, 1), (False, 1), (True, 3), (False, 3):
            scene = {"overlap": overlap, "antennas": antennas, "sir_db": -22, "seed": 150}
            samples, _, told = overlapped(**scene, tones=12, blocks=20)
            alone, _, _ = overlapped(**scene, blocks=0, idle_ms=82)
            del told["cell"]
            bins, noise = in_windows(front_end(alone, **told)[0])
            whitened = np.mean((bins.conj() * np.linalg.solve(noise, bins)).real, axis=(1, 2))
            self.assertLess(abs(np.log(np.median(whitened))), 0.3, scene)
            self.assertLess(np.quantile(whitened, 0.99), 6, scene)
            _, with_bursts = in_windows(front_end(samples, **told)[0])
            levels = [np.linalg.slogdet(each)[1].mean() / antennas for each in (noise, with_bursts)]
            self.assertLess(levels[1] - levels[0], 0.5, scene)

    def test_the_bursts_of_a_crowded_prb_are_not_taken_for_noise(self):
        for seed in range(3):
            crowd = {"devices": 20, "blocks": 40, "cell_id": 311, "rnti": 900, "seed": seed}
            samples, _, told = simulated(**crowd, sir_db=-10)
            signals, _ = front_end(samples, lte_prbs=6, prb=told["prb"], offset_hz=0.0)
            rises = np.concatenate([abs(each.window_noise / each.noise) for each in signals[:-1]])
            # A lone window may pass for SRS, but no slot of seven for a phone.
            self.assertLess(np.sum(rises > 4), 7, seed)

    def test_the_spectrogram_shows_the_subtraction(self):
        samples, _, told = overlapped(sir_db=-20, blocks=0, idle_ms=30, seed=160)
        receiver = Receiver(
            told["sample_rate"], cell_id=0, rnti=1, lte_prbs=15, prb=4, spectrogram=True
        )
        self.assertEqual(receiver.feed(samples) + receiver.finish(), [])
        (seen,) = receiver.spectrograms()
        self.assertLess(np.median(seen.after[:, 6:18]), 0.005 * np.median(seen.before[:, 6:18]))

    def test_bursts_of_1_ms_20_db_under_a_real_phone(self):
        starts = outside_data.read_json("scheduled/manifest.json")["real_phone"]["subframe_starts"]
        phone, rate, rng = recording("real_phone"), 15.36e6, np.random.default_rng(170)
        subcarrier_power = np.mean([np.var(phone[at + 2000 : at + 13_000]) for at in starts]) / 96
        missed = 0
        for prb in range(8):
            samples, sent = phone.copy(), []
            for start in starts:
                payload, own = burst(rng, tones=12, resource_units=1, mcs=5)
                own = shifted(resample(own, RATE, rate), (prb - 24.5) * 180e3, rate)
                samples[start + rng.integers(1000) :][: len(own)] += (
                    own * subcarrier_power**0.5 / 10
                )
                sent.append(payload)
            missed += lost(samples, sent, {"sample_rate": rate, "lte_prbs": 50, "prb": prb})
        self.assertLessEqual(missed, 2)

    def test_the_outside_overlapped_cells(self):
        scenes = outside_data.read_json("scheduled/manifest.json")["simulated"]["scenes"]
        for scene, antennas in zip(scenes[1:], (1, 4), strict=True):
            told = {"cell": Cell(scene["cell_id"]), "rnti": scene["rnti"], "antennas": antennas}
            samples = recording(scene["name"], antennas)
            found = decoded(samples, sample_rate=7.68e6, lte_prbs=25, prb=scene["prb"], **told)
            self.assertEqual([each.hex() for each in found if each], scene["payloads"])

    def test_a_wide_phone_is_cancelled_when_the_clock_is_50_ppm_off(self):
        clean = np.tile(outside_data.samples("lte_ul/50prb_full.cf32"), 2)
        samples = resample(clean, 15.36e6, 15.36e6 * (1 + 50e-6))
        _, summary = front_end(samples, 15.36e6, lte_prbs=50, prb=40)
        self.assertGreaterEqual(summary["lte_subframes_on_prb"], 19)
        self.assertGreater(summary["lte_cancelled_db"], 30)

    def test_srsrans_phones_are_cancelled_to_the_floor(self):
        samples = outside_data.samples("lte_ul/50prb_gap_prb9.cf32")
        for prb in 3, 10, 49:
            _, summary = front_end(samples, 15.36e6, lte_prbs=50, prb=prb)
            self.assertEqual(summary["lte_subframes_on_prb"], 20)
            self.assertGreater(summary["lte_cancelled_db"], 40)


if __name__ == "__main__":
    gr_unittest.run(qa_lte_subtraction)
