# SPDX-License-Identifier: GPL-3.0-or-later
"""What real cells and radios do to the front end: in scenes, and in outside recordings."""

import json
from collections import Counter

import numpy as np
import outside_data
from command_line import gr_nbiot
from gnuradio import gr_unittest
from lte_signals import (
    MS,
    RATE,
    burst,
    decoded,
    front_end,
    noise_db,
    payloads,
    receive,
    shifted,
    simulated,
)
from scipy import signal

from gnuradio.nbiot import Cell
from gnuradio.nbiot.lte.scene import Traffic
from gnuradio.nbiot.resampler import resample


def prach(rng, rate):
    """Format 0, on 6 PRBs about 0 Hz, with power 1 in each 15 kHz."""
    n, size = np.arange(839), round(rate / 1250)
    spectrum = np.zeros(size, complex)
    spectrum[n - 419] = np.fft.fft(np.exp(-1j * np.pi * rng.integers(1, 839) * n * (n + 1) / 839))
    sequence = np.fft.ifft(spectrum)
    return np.concatenate([sequence[-size * 33 // 256 :], sequence]) * (70**0.5 / sequence.std())


def delivered(samples, **told):
    return [payload for payload in decoded(samples, **told) if payload]


class qa_lte_real_cells(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(6)

    def test_a_loud_prach_neither_takes_the_lock_nor_spoils_a_burst(self):
        for seed in range(4):
            scene = {"lte_prbs": 25, "prb": 3, "empty_prbs": tuple(range(16, 22)), "sir_db": -20}
            samples, sent, told = simulated(**scene, blocks=6, seed=seed)
            for block in sent:
                loud = shifted(100 * prach(self.rng, 7.68e6), 6.5 * 180e3, 7.68e6)
                samples[block.sample + 9000 :][: len(loud)] += loud
            blocks, summary = receive(samples, **told)
            self.assertEqual(payloads(blocks), payloads(sent))
            self.assertEqual((summary["lte_found"], summary["warnings"]), (True, []))

    def test_the_prb_is_found_in_a_scheduled_cell_at_any_load(self):
        for load, tones in (0.03, 1), (0.2, 12), (0.8, 3), (1.0, 6):
            scene = {"lte_prbs": 25, "lte_traffic": Traffic(load=load), "sir_db": -15}
            samples, sent, told = simulated(**scene, tones=tones, blocks=6)
            self.assertEqual(delivered(samples, **told | {"prb": None}), payloads(sent), load)
            signals, summary = front_end(samples, told["sample_rate"], lte_prbs=25)
            self.assertLessEqual(sum(each.start < 19_000 and not each.last for each in signals), 12)
            self.assertEqual(summary["warnings"], [])

    def test_two_of_ltes_own_prbs_are_watched_at_the_most(self):
        for load in 0.1, 0.7:
            scene = {"lte_prbs": 25, "lte_traffic": Traffic(load=load), "sir_db": -15}
            samples, _, told = simulated(**scene, blocks=0, idle_ms=400)
            signals, _ = front_end(samples, told["sample_rate"], lte_prbs=25)
            guessed = (each for each in signals if each.carrier.prb != told["prb"])
            counts = Counter(round(each.start / 19_200) for each in guessed if not each.last)
            self.assertLessEqual(max(counts[block] for block in (7, 8, 9)), 2, load)

    def test_ltes_prbs_are_let_go_once_the_carrier_shows_but_a_second_is_still_found(self):
        scene = {"lte_prbs": 25, "prb": 8, "lte_traffic": Traffic(load=0.7), "sir_db": -10}
        samples, sent, told = simulated(**scene, tones=3, blocks=12, idle_ms=20)
        rate = told["sample_rate"]
        signals, _ = front_end(samples, rate, lte_prbs=25)
        self.assertLess(sum(each.carrier.prb != 8 for each in signals), len(signals) / 3)
        for tones in 3, 12:
            late, later_sent, _ = simulated(
                lte_prbs=25, prb=17, sir_db=np.inf, snr_db=60, tones=tones, blocks=3, seed=tones
            )
            both = samples.copy()
            both[-len(late) :] += late
            self.assertCountEqual(
                delivered(both, **told | {"prb": None}), payloads(sent + later_sent), tones
            )

    def test_the_fades_of_steady_lte_are_not_watched(self):
        for seed in range(4):
            samples, _, told = simulated(lte_prbs=25, sir_db=-20, fading="EVA", blocks=8, seed=seed)
            watched = front_end(samples, told["sample_rate"], lte_prbs=25)[1]["watched_prbs"]
            self.assertIn(told["prb"], watched)
            self.assertLessEqual(len(watched), 3)

    def test_one_user_on_one_prb_is_cancelled_and_idle_prbs_are_not_watched(self):
        for user in 7, 9, 20:
            idle = tuple(set(range(25)) - {user})
            scene = {"lte_prbs": 25, "prb": 8, "empty_prbs": idle, "lte_users": 1, "sir_db": -30}
            samples, sent, told = simulated(**scene, blocks=4, seed=user)
            for prb in 8, None:
                blocks, summary = receive(samples, **told | {"prb": prb})
                self.assertEqual([b.payload for b in blocks if b.crc_ok], payloads(sent), user)
                self.assertLessEqual(len(summary["watched_prbs"]), 8)

    def test_unmarked_dropped_samples_are_followed_and_reported(self):
        for traffic in "steady", "scheduled":
            samples, sent, told = simulated(sir_db=-20, blocks=8, lte_traffic=traffic)
            self.assertEqual(receive(samples, **told)[1]["warnings"], [])
            for index, count in enumerate((3, 20, 77, 500, 4096)):
                at = sent[index + 2].sample - MS - count
                blocks, summary = receive(np.delete(samples, np.s_[at : at + count]), **told)
                self.assertEqual(payloads(blocks), payloads(sent), (traffic, count))
                if count > 9:
                    (warning,) = summary["warnings"]
                    place = int(warning.partition("near sample ")[2].partition(":")[0])
                    self.assertAlmostEqual(place, at, delta=2 * MS)

    def test_a_crystal_50_ppm_off_needs_no_flag(self):
        for seed, (ppm, traffic) in enumerate(
            [(50, "steady"), (-50, "steady"), (-31, "scheduled")]
        ):
            scene = {"lte_prbs": 25, "sir_db": -30, "lte_traffic": traffic, "seed": seed}
            samples, _, told = simulated(**scene, blocks=12)
            rate, cfo_hz = told["sample_rate"], -990 * ppm
            floor_db = noise_db(front_end(samples, rate, lte_prbs=25, prb=8)[0])
            drifting = resample(samples, rate, rate * (1 + ppm * 1e-6), passband_hz=0.45 * rate)
            for place in {"lte_prbs": 25, "prb": 8}, {"lte_prbs": 25}, {"offset_hz": -720e3}:
                signals, summary = front_end(shifted(drifting, cfo_hz, rate), rate, **place)
                own = [each for each in signals if each.carrier.centre_hz == -720e3][:-1]
                found_hz = [each.windows[0, 1] * 480e3 + 82.5e3 for each in own]
                np.testing.assert_allclose(found_hz, cfo_hz, atol=150)
                self.assertLess(noise_db(own), floor_db + 2)
                self.assertEqual(summary["warnings"], [])

    def test_part_of_a_carrier(self):
        samples, sent, told = simulated(lte_prbs=50, prb=30, sir_db=-25, blocks=4)
        for rate, tuned_hz in (2048, 1e6), (2400, 0.4e6), (1920, 1.3e6):
            part = signal.resample_poly(shifted(samples, -tuned_hz, 15.36e6), rate, 15_360)
            for prb in 30, None:
                place = {"sample_rate": rate * 1e3, "offset": -tuned_hz, "prb": prb}
                blocks, summary = receive(part, **told | place)
                self.assertEqual(payloads(blocks), payloads(sent), (rate, prb))
                self.assertEqual(
                    ["only PRBs" in w for w in summary["warnings"]], [True] * (not prb)
                )

    def test_narrow_rates_decode_or_warn(self):
        samples, sent, _ = simulated(lte_prbs=15, prb=7, sir_db=-20, blocks=6)
        for rate in 240, 300, 320, 480, 640:
            blocks, summary = receive(
                signal.resample_poly(samples, rate, 3840), rate * 1e3, Cell(0)
            )
            if rate < 300:
                self.assertIn("too narrow", summary["warnings"][0])
            else:
                self.assertEqual(
                    (payloads(blocks), summary["warnings"]), (payloads(sent), []), rate
                )

    def test_a_guard_band_carrier_is_found(self):
        for prbs, centre_hz in (25, 2385e3), (25, -2385e3), (25, 2340e3), (50, -4590e3):
            scene = {"lte_prbs": prbs, "reserve_prb": False, "sir_db": -30}
            samples, _, told = simulated(**scene, blocks=0, idle_ms=70)
            rate, sent = told["sample_rate"], []
            for index, (tones, subcarrier) in enumerate([(12, 0), (1, 7), (3, 0), (6, 6)]):
                payload, own = burst(self.rng, Cell(0), tones=tones, subcarrier=subcarrier)
                own = shifted(resample(own, RATE, rate), centre_hz, rate)
                samples[round((3.3 + 15 * index) * rate / 1e3) :][: len(own)] += own
                sent.append(payload)
            blocks, _ = receive(samples, **told | {"prb": None})
            self.assertEqual(payloads(blocks), sent, centre_hz)
            self.assertEqual({block.details["prb"] for block in blocks}, {None})
            self.assertAlmostEqual(blocks[0].details["centre_hz"], centre_hz, delta=200)
            by_offset = {"lte_prbs": None, "prb": None, "offset": centre_hz}
            self.assertEqual(decoded(samples, **told | by_offset), sent, centre_hz)

    def test_the_field_recordings(self):
        manifest = outside_data.read_json("field/manifest.json")
        for entry in manifest["signals"]:
            file, *flags = entry["args"].split()
            name = file.removesuffix(".sc16")
            path = outside_data.path(f"field/{file}")
            result = gr_nbiot("receive", path, *flags, "--cell-id", 145, "--rnti", 61, "--json")
            *blocks, summary = map(json.loads, result.stdout.splitlines())
            self.assertEqual(
                [each["payload"] for each in blocks], manifest["payloads"][entry["payloads"]], name
            )
            if name.startswith("crystal"):
                error_hz = 800 * int(name.removeprefix("crystal_").removesuffix("ppm"))
                for block in blocks:
                    self.assertAlmostEqual(abs(block["cfo_hz"]), error_hz, delta=400)
            self.assertEqual(len(summary["warnings"]), name == "dropped", name)
            self.assertEqual("timing jumped" in result.stderr, name == "dropped", name)

    def test_the_outside_scheduled_cell(self):
        scene = outside_data.read_json("scheduled/manifest.json")["simulated"]["scenes"][0]
        values = np.fromfile(outside_data.path("scheduled/empty_prb.sigmf-data"), np.int16)
        told = {"sample_rate": 7.68e6, "cell": Cell(scene["cell_id"]), "rnti": scene["rnti"]}
        for prb in scene["prb"], None:
            found = delivered(values.astype("f4").view("c8"), **told, lte_prbs=25, prb=prb)
            self.assertEqual([payload.hex() for payload in found], scene["payloads"])

    def test_bursts_added_22_db_under_a_real_phone(self):
        starts = outside_data.read_json("scheduled/manifest.json")["real_phone"]["subframe_starts"]
        values = np.fromfile(outside_data.path("scheduled/real_phone.sigmf-data"), np.int16)
        phone, rate = values.astype("f4").view("c8"), 15.36e6
        subcarrier_power = np.mean([np.var(phone[at + 2000 : at + 13_000]) for at in starts]) / 96
        for tones in 12, 6, 3:
            samples, sent = phone.copy(), []
            for start in starts:
                payload, own = burst(self.rng, tones=tones, mcs=2)
                own = shifted(resample(own, RATE, rate), -16.5 * 180e3, rate)
                first = min(start + 8000 - len(own) // 2, len(phone) - len(own))
                samples[first:][: len(own)] += own * (subcarrier_power * 10**-2.2) ** 0.5
                sent.append(payload)
            for prb in 8, None:
                self.assertEqual(delivered(samples, sample_rate=rate, lte_prbs=50, prb=prb), sent)
