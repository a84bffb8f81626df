# SPDX-License-Identifier: GPL-3.0-or-later
"""The search for the carrier, LTE's width and the PRB, when they are left out."""

import hashlib
from itertools import pairwise

import numpy as np
import outside_data
from gnuradio import blocks, gr, gr_unittest, nbiot
from hypothesis import given, settings
from hypothesis import strategies as st
from lte_signals import (
    CELL,
    MS,
    RATE,
    burst,
    front_end,
    laid_out,
    noise,
    payloads,
    receive,
    shifted,
    simulated,
    with_noise,
)

from gnuradio.nbiot.blocks._pdu import from_pdu, to_pdu
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.carrier_offset import CarrierOffset
from gnuradio.nbiot.lte.config import CellHint, SearchSettings
from gnuradio.nbiot.lte.frontend import CarrierSettings, Frontend
from gnuradio.nbiot.lte.places import Places
from gnuradio.nbiot.lte.types import Carrier
from gnuradio.nbiot.npusch import Cell, GrantHint
from gnuradio.nbiot.npusch.numerology import NUMEROLOGIES
from gnuradio.nbiot.resampler import resample

SETTINGS = SearchSettings(CellHint(), None, GrantHint())


def in_lte(**fields):
    """A scene's samples, the payloads sent, and its rate."""
    samples, sent, told = simulated(**{"cell_id": CELL.cell_id, "sir_db": -25} | fields)
    return samples, payloads(sent), told["sample_rate"]


def lte_on(prbs, width, blocks, seed=0):
    """LTE alone on these PRBs, in whole subframes: 14 ms, and 10 ms for each further block."""
    empty = tuple(set(range(width)) - set(prbs))
    scene = {"snr_db": np.inf, "empty_prbs": empty, "prb": empty[0], "lte_users": 1, "delay": 0}
    scene |= {"lte_prbs": width, "blocks": blocks, "seed": seed}
    return in_lte(**scene, sir_db=0)[0] - in_lte(**scene, sir_db=np.inf)[0]


def watched(signals):
    return sorted({each.carrier.centre_hz for each in signals})


def places(summary):
    return [(each["lte_prbs"], each["prb"]) for each in summary["carriers"]]


class qa_lte_place(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(13)

    def series(self, *allocations, start=3 * MS, pause=20 * MS):
        """Bursts on one carrier, each given by its tones and its lowest subcarrier."""
        sent, placed = [], []
        for tones, subcarrier in allocations:
            payload, samples = burst(self.rng, tones=tones, subcarrier=subcarrier, mcs=2)
            sent.append(payload)
            placed.append((start, samples))
            start += len(samples) + pause
        return sent, laid_out(*placed)

    def assert_flags_repeat(self, samples, rate, found, summary):
        (carrier,) = summary["carriers"]
        again, _ = receive(samples, rate, **carrier["place_flags"])
        self.assertEqual(payloads(again), payloads(found))
        for one, other in zip(found, again, strict=True):
            self.assertAlmostEqual(one.sample, other.sample, delta=rate * 2e-6)
            self.assertEqual(one.details["prb"], other.details["prb"])
            self.assertIn(one.subcarrier, (None, other.subcarrier))

    def test_a_lone_carrier_is_found_anywhere_at_any_rate(self):
        cases = (640e3, 221e3), (RATE, -701_234), (RATE, 97e3), (2.048e6, 170e3), (10e6, 4.1e6)
        for rate, centre_hz in cases:
            with self.subTest(rate=rate, centre_hz=centre_hz):
                sent, samples = self.series((3, 3), (12, 0), (1, 11), start=37 * MS)
                samples = shifted(resample(samples, RATE, rate), centre_hz, rate)
                samples = with_noise(self.rng, samples, 12, rate=rate)
                found, summary = receive(samples, rate)
                self.assertEqual(payloads(found), sent)
                self.assertEqual([each.subcarrier for each in found], [3, 0, 11])
                self.assertAlmostEqual(found[0].sample, 0.037 * rate, delta=rate * 3e-6)
                self.assertAlmostEqual(summary["carriers"][0]["centre_hz"], centre_hz, delta=100)
                self.assertEqual((places(summary), summary["lte_found"]), ([(None, None)], False))
                self.assert_flags_repeat(samples, rate, found, summary)

    def test_single_tones_have_no_subcarrier_until_they_leave_one_place(self):
        sent, samples = self.series((1, 0), (1, 4), (1, 11), (1, 7), pause=300 * MS)
        samples = with_noise(self.rng, shifted(samples, 555e3), 12)
        found, summary = receive(samples)
        self.assertEqual(payloads(found), sent)
        self.assertEqual([each.subcarrier for each in found], [None, None, 11, 7])
        self.assertEqual([each.cfo_hz is None for each in found], [True, True, False, False])
        for block, subcarrier in zip(found, (0, 4, 11, 7), strict=True):
            self.assertAlmostEqual(
                block.details["centre_hz"], 472.5e3 + 15e3 * subcarrier, delta=50
            )
            self.assertEqual(from_pdu(to_pdu(block)).subcarrier, block.subcarrier)
        self.assertIsNone(found[0].record()["subcarrier"])
        self.assertAlmostEqual(summary["carriers"][0]["centre_hz"], 555e3, delta=50)

        found, summary = receive(samples[: 400 * MS])
        self.assertIsNone(summary["carriers"][0]["centre_hz"])
        self.assert_flags_repeat(samples[: 400 * MS], RATE, found, summary)

    def test_a_tone_at_the_centre_has_a_subcarrier_if_the_device_or_the_offset_is_given(self):
        _, samples = self.series((1, 4))
        samples = with_noise(self.rng, samples, 20)
        for told, subcarrier in ({}, 4), ({"rnti": None}, None), ({"rnti": None, "offset": 0}, 4):
            (block,), _ = receive(samples, **told)
            self.assertEqual((block.crc_ok, block.subcarrier), (True, subcarrier), told)

    @settings(max_examples=60, deadline=None, derandomize=True)
    @given(
        st.floats(-90e3, 90e3),
        st.lists(st.tuples(st.sampled_from([3750, 15000]), st.integers(0, 47)), min_size=1),
    )
    def test_a_subcarrier_is_known_just_when_one_centre_fits_the_tones(self, centre_hz, tones):
        carrier = Carrier(None, 4e5, 0, RATE, leeway_hz=90e3, assumed=False)
        offset = CarrierOffset(SETTINGS, carrier, Places(False))
        shifts = set(range(-47, 48))
        for spacing_hz, subcarrier in tones:
            count = NUMEROLOGIES[spacing_hz].subcarriers
            subcarrier, step = subcarrier % count, 48 // count
            shifts &= {step * (other - subcarrier) for other in range(count)}
            tone_hz = centre_hz + NUMEROLOGIES[spacing_hz].frequency_hz(subcarrier)
            offset.see_tone(tone_hz + self.rng.uniform(-300, 300), spacing_hz)
            expected = subcarrier if shifts == {0} else None
            self.assertEqual(offset.subcarrier_at(tone_hz, spacing_hz, 5), expected)

    def test_several_carriers_are_told_apart(self):
        centres = -600e3, -400e3, 0, 180e3, 777e3
        parts = [self.series((6, 0), (6, 6), start=(3 + 5 * at) * MS) for at in range(5)]
        placed = [(0, shifted(own, hz)) for (_, own), hz in zip(parts, centres, strict=True)]
        found, summary = receive(with_noise(self.rng, laid_out(*placed), 12))
        self.assertEqual(payloads(found), [sent[at] for at in (0, 1) for sent, _ in parts])
        found_hz = [each["centre_hz"] for each in summary["carriers"]]
        np.testing.assert_allclose(found_hz, centres, atol=100)

    def test_carriers_beyond_the_bound_are_passed_over_with_a_warning(self):
        _, samples = self.series((3, 0))
        samples = resample(samples, RATE, 4 * RATE)
        many = sum(shifted(samples, 300e3 * at, 4 * RATE) for at in range(1, 11))
        signals, summary = front_end(with_noise(self.rng, many, 20, rate=4 * RATE), 4 * RATE)
        self.assertEqual(len(watched(signals)), 1 + 8)
        self.assertIn("more than 8 narrow signals", summary["warnings"][0])

    def test_two_milliseconds_are_enough(self):
        sent, samples = self.series((12, 0), start=MS // 2)
        alone = with_noise(self.rng, shifted(samples[: 2 * MS], -480e3), 18)
        self.assertEqual(payloads(receive(alone)[0]), sent)
        lte = 20 * lte_on([0, 1, 2, 3, 5], 6, 1)[777:][: 2 * MS]
        found, summary = receive(with_noise(self.rng, shifted(samples[: 2 * MS], 270e3) + lte, 18))
        self.assertEqual((payloads(found), places(summary)), (sent, [(6, 4)]))

    def test_lte_of_each_width_is_found_off_centre(self):
        for width, prb, traffic, centre_hz in (
            (6, 1, "scheduled", 150e3),
            (15, 11, "steady", -333_333),
            (25, 20, "scheduled", 1.07e6),
            (50, 7, "steady", 0),
            (75, 70, "steady", -2e6),
            (100, 41, "steady", 4_567_890),
        ):
            with self.subTest(width):
                fields = {"lte_prbs": width, "prb": prb, "lte_traffic": traffic, "idle_ms": 3}
                samples, sent, rate = in_lte(**fields, sir_db=-15)
                samples = shifted(samples, centre_hz, rate)
                found, summary = receive(samples, rate)
                self.assertEqual((payloads(found), places(summary)), (sent, [(width, prb)]))
                self.assertEqual([each.details["prb"] for each in found], [prb, prb])
                self.assertAlmostEqual(
                    summary["carriers"][0]["lte_centre_hz"], centre_hz, delta=150
                )
                self.assert_flags_repeat(samples, rate, found, summary)

    def test_each_setting_may_be_given_alone_and_then_restricts(self):
        samples, sent, rate = in_lte(lte_prbs=15, prb=3, idle_ms=3)
        samples = shifted(samples, 275e3, rate)
        for told in {"prb": 3}, {"lte_prbs": 15}, {"lte_prbs": 15, "prb": 3}:
            found, summary = receive(samples, rate, **told)
            self.assertEqual((payloads(found), places(summary)), (sent, [(15, 3)]), told)
        self.assertEqual(payloads(receive(samples, rate, prb=3, offset=275e3)[0]), sent)
        centre_hz = 275e3 - 4 * 180e3
        for told in {"prb": 9}, {"offset": 1.7e6}, {"prb": 3, "offset": -9e6}:
            signals, _ = front_end(samples, rate, offset_hz=told.pop("offset", None), **told)
            self.assertFalse([hz for hz in watched(signals) if abs(hz - centre_hz) < 9e3], told)
        self.assertIn(
            "no LTE carrier with a PRB 40", front_end(samples, rate, prb=40)[1]["warnings"][0]
        )

    def test_a_carrier_in_the_guard_band_has_no_prb(self):
        lte = 10 * lte_on(set(range(25)) - {5}, 25, 3)
        sent, samples = self.series((3, 0), (6, 6), pause=5 * MS)
        samples = shifted(resample(samples, RATE, 4 * RATE), 2385e3, 4 * RATE)
        samples = shifted(laid_out((0, lte), (0, samples), tail=0), -500e3, 4 * RATE)
        samples = with_noise(self.rng, samples, 20, rate=4 * RATE)
        found, summary = receive(samples, 4 * RATE)
        self.assertEqual((payloads(found), places(summary)), (sent, [(25, None)]))
        self.assertAlmostEqual(summary["carriers"][0]["centre_hz"], 1885e3, delta=100)
        self.assert_flags_repeat(samples, 4 * RATE, found, summary)

    def growing_lte(self):
        """15 PRBs at 3.84 Msps, of which 3 are used for 126 ms, and then all but PRB 6."""
        parts = lte_on([5, 7, 8], 15, 12), lte_on(set(range(15)) - {6}, 15, 12)
        return np.concatenate([30 * part[: 126 * 2 * MS] for part in parts])

    def test_a_burst_runs_on_while_the_width_shows(self):
        first, short = burst(self.rng, tones=1, mcs=2)
        second, long = burst(self.rng, tones=1, mcs=10, resource_units=10)
        own = resample(laid_out((5 * MS, short), (100 * MS, long)), RATE, 2 * RATE)
        samples = laid_out((0, self.growing_lte()), (0, shifted(own, -180e3, 2 * RATE)), tail=0)
        for rate, centre_hz in (2 * RATE, 270e3), (10e6, 2.1e6):
            wide = shifted(resample(samples, 2 * RATE, rate), centre_hz, rate)
            signals, _ = front_end(with_noise(self.rng, wide, 20, rate=rate), rate)
            # The PRBs that were idle at first are watched too, and would only take time.
            search = Receiver(rate, cell_id=CELL.cell_id, rnti=1).search
            ours = [
                each for each in signals if abs(each.carrier.centre_hz - centre_hz + 180e3) < 6e4
            ]
            found = [block for each in ours for block in search.feed(each)]
            self.assertEqual(payloads(found), [first, second], rate)
            self.assertEqual([each.details["prb"] for each in found], [None, 6])
            self.assertEqual([each.subcarrier for each in found], [0, 0])
            self.assertEqual(places(search.summary()), [(15, 6)])
            self.assertAlmostEqual(found[1].snr_db, 20, delta=1.5)

    def test_the_carrier_at_the_centre_is_the_same_once_lte_is_found_about_it(self):
        lte = shifted(self.growing_lte(), 180e3 + 21e3, 2 * RATE)
        samples = np.pad(lte, (90 * 2 * MS, 0))
        samples += noise(self.rng, len(samples), 256 * 0.01)
        given, searched = (
            [
                each
                for each in front_end(samples, 2 * RATE, offset_hz=offset_hz)[0]
                if not each.carrier.centre_hz
            ]
            for offset_hz in (0, None)
        )
        self.assertEqual([searched[0].carrier.prb, searched[-1].carrier.prb], [None, 6])
        self.assertTrue(all(one.end == other.start for one, other in pairwise(searched)))
        self.assertEqual([each.last for each in searched], [each.last for each in given])
        for one, other in zip(searched[:-1], given, strict=False):
            self.assertAlmostEqual(one.noise[0, 0].real / other.noise[0, 0].real, 1, delta=0.15)
        np.testing.assert_array_equal(searched[0].samples, given[0].samples)

    def test_a_faint_carrier_at_the_centre_needs_no_search(self):
        payload, samples = burst(self.rng, tones=3, mcs=0, repetitions=32)
        samples = with_noise(self.rng, shifted(laid_out((9 * MS, samples)), 1500), -9)
        (found,), (given,) = (receive(samples, **told)[0] for told in ({}, {"offset": 0}))
        self.assertEqual((found.payload, found.record()), (payload, given.record()))

    def test_the_central_prb_is_let_go_under_phones_once_tones_show_in_a_hole(self):
        for blocks_sent, expected in (0, [-720e3, 0]), (1, [-720e3]):
            samples, _, rate = in_lte(lte_prbs=15, prb=3, blocks=blocks_sent, lte_users=2)
            self.assertEqual(watched(front_end(samples, rate)[0]), expected)

    def test_only_sure_candidates_are_tried_at_the_centre_once_the_carrier_lies_elsewhere(self):
        _, samples = self.series(*[(12, 0), (1, 0), (3, 3)] * 4)
        samples = with_noise(self.rng, shifted(samples, 450e3), 25)
        receiver, trace = Receiver(RATE, cell_id=CELL.cell_id, rnti=1), []
        receiver.search.on_trace = trace.append
        self.assertEqual(
            sum(each.crc_ok for each in receiver.feed(samples) + receiver.finish()), 12
        )
        doubtful = [
            each["fate"]
            for each in trace
            if abs(each["centre_hz"]) < 2e5
            and each["sample"] > 100 * MS
            and each.get("score", 99) < 35
        ]
        self.assertEqual(set(doubtful), {"shed"})

    def test_how_the_input_is_cut_changes_nothing(self):
        _, own = self.series((1, 3), (12, 0), start=70 * MS)
        lone = resample(own, RATE, 7e6)
        lte = shifted(resample(self.growing_lte(), 2 * RATE, 7e6), -1.5e6, 7e6)
        samples = laid_out((0, lte), (0, shifted(lone, 1e6, 7e6) + shifted(lone, 2.4e6, 7e6)))
        samples = with_noise(self.rng, samples, 20, rate=7e6)
        runs = []
        for cuts in 0, 200:
            stages, signals = Frontend(CarrierSettings(7e6)), []
            for part in samples[:1_234_567], samples[1_240_000:]:
                for chunk in np.split(part, np.sort(self.rng.integers(len(part), size=cuts))):
                    signals += stages.feed(chunk)
                signals += stages.gap(5433)
            runs.append([(each.carrier, each.start, each.samples.tobytes()) for each in signals])
        self.assertGreaterEqual(len(watched(signals)), 4)
        self.assertTrue(runs[0] == runs[1])

    def test_noise_spurs_images_and_damage_open_no_carrier(self):
        samples = noise(self.rng, 2_000_000)
        spurs = sum(
            size * shifted(np.ones(len(samples)), hz) for size, hz in ((9, 5e5), (0.2, -3e5))
        )
        damaged = samples.copy()
        damaged[[5000, 90_000, 100_000]] = np.nan, np.inf, 1e30
        for each in samples, samples + spurs, damaged, 0 * samples:
            self.assertEqual(watched(front_end(each)[0]), [0])
        _, own = self.series((3, 0))
        own = with_noise(self.rng, shifted(own, 6e5), 50)
        for gain in 1e-30, 1, 1e30:
            signals, _ = front_end(gain * (own + 0.03 * own.conj()))
            np.testing.assert_allclose(watched(signals), [0, 532.5e3], atol=8e3)

    def test_the_two_blocks_pass_the_place_between_them(self):
        sent, samples = self.series((1, 2))
        samples = with_noise(self.rng, shifted(samples, 600e3), 15)
        in_band, more, _ = in_lte(prb=4)
        for each, expected, place in (samples, sent, (None, None)), (in_band, more, (6, 4)):
            graph, sink = gr.top_block(), blocks.message_debug()
            search = nbiot.npusch_search(cell_id=CELL.cell_id, rnti=1)
            graph.connect(blocks.vector_source_c(each), nbiot.prb_canceller(RATE), search)
            graph.msg_connect(search, "pdus", sink, "store")
            graph.run()
            found = [from_pdu(sink.get_message(at)) for at in range(sink.num_messages())]
            self.assertEqual((payloads(found), places(search.summary())), (expected, [place]))
            self.assertEqual(found[0].subcarrier is None, place[0] is None)


class qa_lte_place_outside(gr_unittest.TestCase):
    def test_the_mixed_files_decode_with_no_place(self):
        for entry in outside_data.manifest()["mixed"]:
            rate = outside_data.read_json(entry["meta"])["global"]["core:sample_rate"]
            samples = outside_data.samples(entry["meta"].replace("-meta", "-data"))
            (block,), summary = receive(samples, rate, Cell(145), rnti=53958)
            self.assertEqual(hashlib.sha256(block.payload).hexdigest(), entry["payload_sha256"])
            self.assertEqual(places(summary), [(entry["lte_prbs"], entry["prb"])])

    def test_the_device_s_distortion_is_no_second_carrier(self):
        recorded = outside_data.manifest()["npusch_ota"]
        blocks, summaries = [], []
        for entry in recorded["raw"]:
            values = np.fromfile(outside_data.path(entry["file"]), np.int16).astype(np.float32)
            found, summary = receive(values.view(np.complex64), 640e3, Cell(145), rnti=53958)
            blocks += [hashlib.sha256(each.payload).hexdigest() for each in found]
            summaries.append(summary)
        self.assertEqual(blocks, [each["payload_sha256"] for each in recorded["bursts"]])
        self.assertEqual([len(each["carriers"]) for each in summaries], [1, 1])
        centre_hz = summaries[1]["carriers"][0]["centre_hz"]
        self.assertAlmostEqual(centre_hz, recorded["carrier_offset_in_raw_hz"], delta=200)

    def test_the_scheduled_cells_decode_with_no_place(self):
        for entry in outside_data.read_json("scheduled/manifest.json")["simulated"]["scenes"]:
            name = f"scheduled/{entry['name']}.sigmf"
            antennas = outside_data.read_json(f"{name}-meta")["global"].get("core:num_channels", 1)
            values = np.fromfile(outside_data.path(f"{name}-data"), np.int16).astype(np.float32)
            samples = values.view(np.complex64).reshape(-1, antennas).T
            told = {"rnti": entry["rnti"], "antennas": antennas}
            found, summary = receive(samples, 7.68e6, Cell(entry["cell_id"]), **told)
            self.assertEqual([each.payload.hex() for each in found], entry["payloads"])
            self.assertEqual(places(summary), [(25, 17)])

    def test_downlinks_open_no_carrier(self):
        for entry in outside_data.manifest()["recorded"]:
            kind = np.int8 if entry["file"].endswith("ci8") else np.float32
            samples = np.fromfile(outside_data.path(entry["file"]), kind).astype(np.float32)
            signals, _ = front_end(samples.view(np.complex64), entry["sample_rate"])
            self.assertEqual(watched(signals), [0], entry["file"])
            self.assertIsNone(signals[0].carrier.lte_prbs)
