# SPDX-License-Identifier: GPL-3.0-or-later
"""Acknowledgements: read rightly, subtracted, and never made up from other signals."""

from dataclasses import replace
from itertools import product

import numpy as np
import outside_data
from gnuradio import gr_unittest, nbiot

from gnuradio.nbiot import lte, npusch
from gnuradio.nbiot._kernels.lte import Residual
from gnuradio.nbiot._kernels.lte_format2 import Reading
from gnuradio.nbiot.cli._link import run_link
from gnuradio.nbiot.control_burst import ControlBurst
from gnuradio.nbiot.lte.scene.channel import white_noise
from gnuradio.nbiot.npusch import Cell, Grant, NprachResource, format2
from gnuradio.nbiot.npusch.format2 import AckGrant
from gnuradio.nbiot.study import definition
from gnuradio.nbiot.study.experiments import format2 as conformance

RATE, MS = 1_920_000, 1920
CELL_ID, RNTI = 301, 4242
TOLD = {"cell_id": CELL_ID, "rnti": RNTI, "offset": 0}
WIDE = AckGrant(rnti=RNTI, subcarrier=1, frame=3, slot=2)
NARROW = AckGrant(rnti=RNTI, spacing_hz=3750, subcarrier=41, frame=2, slot=1)


def acks_in(records):
    return [each for each in records if isinstance(each, ControlBurst) and each.type == "ack"]


def read(burst):
    return burst.details["ack"], burst.details["rnti"], burst.repetitions


class qa_lte_format2(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(3)

    def noisy(self, samples, snr_db, spacing_hz=15000, pad=8 * MS):
        samples = np.pad(samples, pad).astype(np.complex64)
        return samples + white_noise(
            self.rng, len(samples), RATE / spacing_hz / 10 ** (snr_db / 10)
        )

    def receive(self, samples, **settings):
        return nbiot.receive_lte(samples, RATE, control=True, **settings)

    def test_the_vectors_at_8_db(self):
        for entry, pad in product(
            outside_data.read_json("control/manifest.json")["format2"], (0, 9001)
        ):
            spacing_hz = entry["subcarrier_spacing_hz"]
            samples = self.noisy(outside_data.samples(f"control/{entry['iq']}"), 8, spacing_hz, pad)
            (got,) = self.receive(samples, cell_id=entry["cell_id"], rnti=entry["rnti"])
            self.assertEqual(read(got), (bool(entry["ack"]), entry["rnti"], entry["n_rep"]))
            place = got.details["spacing_hz"], got.subcarrier, got.details["cell_id"]
            self.assertEqual(place, (spacing_hz, entry["subcarrier"], entry["cell_id"]))
            self.assertAlmostEqual(got.sample, pad, delta=RATE / spacing_hz / 8)
            self.assertAlmostEqual(got.cfo_hz, 0, delta=60)
            self.assertAlmostEqual(got.snr_db, 8, delta=3)

    def test_a_commercial_device_with_no_settings(self):
        path = outside_data.path("npusch_ota/v16_0_308000.sigmf-data")
        samples = np.fromfile(path, np.int16).astype(np.float32).view(np.complex64)
        (got,) = acks_in(nbiot.receive_lte(samples, 640e3, control=True))
        self.assertEqual((*read(got), got.subcarrier), (True, 53958, 8, 0))
        self.assertAlmostEqual(got.sample, 229995, delta=3)

    def test_the_bit_is_null_until_a_known_device_fits(self):
        for grant, repetitions in product((WIDE, NARROW), (1, 8)):
            sent = format2.waveform(True, replace(grant, repetitions=repetitions), CELL_ID)
            samples = self.noisy(sent, 15, grant.spacing_hz)
            strangers = {"cell_id": CELL_ID, "rnti": list(range(1, 21))}
            for told, cell_id in (({}, None), ({"cell_id": 12}, None), (strangers, CELL_ID)):
                receiver = lte.Receiver(RATE, offset=0, control=True, **told)
                (got,) = receiver.feed(samples) + receiver.finish()
                self.assertEqual(read(got), (None, None, repetitions))
                self.assertEqual(got.details["cell_id"], cell_id)
                self.assertEqual(receiver.summary()["devices"], [])

    def test_it_is_read_again_once_a_block_has_given_its_device(self):
        grant = Grant(rnti=RNTI, tones=3, subcarrier=6, resource_units=2)
        block = npusch.waveform(self.rng.bytes(grant.tbs // 8), grant, Cell(CELL_ID))
        parts = [format2.waveform(False, WIDE, CELL_ID), np.zeros(600 * MS), block]
        first, second = self.receive(self.noisy(np.concatenate(parts), 20), offset=0)
        self.assertEqual((read(first), second.crc_ok), ((False, RNTI, 1), True))

    def test_only_those_who_ask_get_it_and_format_1_spends_nothing_on_it(self):
        samples = self.noisy(format2.waveform(True, replace(WIDE, repetitions=16), CELL_ID), 20)
        receiver, trace = lte.Receiver(RATE, **TOLD), []
        receiver.search.on_trace = trace.append
        self.assertEqual(receiver.feed(samples) + receiver.finish(), [])
        tried = [(each["channel"], each["fate"]) for each in trace if each["attempts"]]
        self.assertEqual(tried, [("format2", "decoded")])

    def test_a_strong_one_whose_dmrs_looks_like_data(self):
        self.assertFalse(format2.overlay_indices(CELL_ID, 15000)[6:10].any())
        sent = format2.waveform(True, replace(WIDE, slot=6), CELL_ID)
        for snr_db in (15, 25, 40):
            (got,) = self.receive(self.noisy(sent, snr_db), **TOLD)
            self.assertEqual(read(got), (True, RNTI, 1))

    def test_faint_long_and_far_off(self):
        for grant, repetitions, snr_db, cfo_hz in (
            (WIDE, 32, -1, 1500),
            (WIDE, 128, -3, -900),
            (NARROW, 16, 0, 700),
            (NARROW, 64, 0, 0),
            (WIDE, 1, 12, -41_000),
            (NARROW, 2, 12, 33_333),
        ):
            sent = format2.waveform(False, replace(grant, repetitions=repetitions), CELL_ID)
            sent *= np.exp(2j * np.pi * cfo_hz / RATE * np.arange(len(sent)))
            (got,) = self.receive(self.noisy(sent, snr_db, grant.spacing_hz, 40 * MS), **TOLD)
            self.assertEqual(read(got), (False, RNTI, repetitions))
            tone_hz = grant.numerology.frequency_hz(grant.subcarrier) + cfo_hz
            self.assertAlmostEqual(got.details["centre_hz"], tone_hz, delta=60)

    def test_a_pause_for_nprach_and_symbols_left_to_srs(self):
        for grant in (WIDE, NARROW):
            _, paused = replace(grant, repetitions=16, frame=0, slot=2).around(
                [NprachResource(160, 16, 2)]
            )
            self.assertTrue(paused.pauses)
            sent = format2.waveform(True, paused, CELL_ID, srs_config=0)
            (got,) = self.receive(self.noisy(sent, 12, grant.spacing_hz), **TOLD)
            self.assertEqual(read(got), (True, RNTI, 16))
            self.assertAlmostEqual(got.length, len(sent), delta=40)
            self.assertGreater(got.snr_db, 10)

    def test_devices_on_adjacent_tones_at_once(self):
        grants = [
            replace(WIDE, rnti=50 + tone, subcarrier=tone, repetitions=2) for tone in range(3)
        ]
        sent = [format2.waveform(bool(each.rnti % 2), each, CELL_ID) for each in grants]
        samples = self.noisy(sent[0] + 0.8j * sent[1] - 1.3 * sent[2], 15)
        got = self.receive(samples, **TOLD | {"rnti": [50, 51, 52]})
        self.assertCountEqual(map(read, got), [(False, 50, 2), (True, 51, 2), (False, 52, 2)])

    def test_devices_on_one_tone_in_turn(self):
        for first, repetitions in product((WIDE, NARROW), (1, 2, 4)):
            per_frame = first.numerology.slots_per_frame
            parts, expected = [], []
            for turn, gain in enumerate((1, 1.2j, -0.9)):
                frames, slot = divmod(10 + 4 * repetitions * turn, per_frame)
                grant = replace(
                    first, rnti=50 + turn, repetitions=repetitions, frame=frames, slot=slot
                )
                parts.append(gain * format2.waveform(turn == 1, grant, CELL_ID))
                expected.append((turn == 1, 50 + turn, repetitions))
            samples = self.noisy(np.concatenate(parts), 15, first.spacing_hz)
            got = self.receive(samples, **TOLD | {"rnti": [50, 51, 52]})
            self.assertEqual(list(map(read, got)), expected)

    def test_scenes_under_lte(self):
        for fields in (
            {"sir_db": -30, "snr_db": 30, "ack_repetitions": 4},
            {"sir_db": -20, "snr_db": 15, "tones": 1, "spacing": 3750, "resource_units": 1},
            {"sir_db": -20, "snr_db": 3, "antennas": 8},
        ):
            scene = nbiot.LteScene(blocks=3, lte_prbs=6, acks=True, seed=4, **fields)
            chunks = list(scene.chunks_with_control())
            truth = acks_in(each for _, sent in chunks for each in sent)
            samples = np.concatenate([chunk for chunk, _ in chunks], axis=-1)
            got = self.receive(samples, lte_prbs=6, prb=2, cell_id=0, rnti=1)
            self.assertEqual(list(map(read, acks_in(got))), list(map(read, truth)), fields)
            self.assertEqual(len(got), 6)

    def test_the_demo_counts_them(self):
        scene = nbiot.LteScene(blocks=2, lte_prbs=6, acks=True)
        summary = run_link(scene, control=True)
        self.assertEqual((summary["acks_sent"], summary["acks_ok"]), (2, 2))
        self.assertEqual(run_link(replace(scene, snr_db=-15), control=True)["acks_ok"], 0)

    def test_one_that_a_block_follows_at_once(self):
        for tones, gain in product((1, 3, 6, 12), (0.7, 1.4)):
            with self.subTest(tones=tones, gain=gain):
                grant = Grant(RNTI, tones=tones, subcarrier=int(tones == 1), frame=3, slot=6)
                payload = self.rng.bytes(grant.tbs // 8)
                later = gain * npusch.waveform(payload, grant, Cell(CELL_ID))
                sent = np.concatenate([format2.waveform(True, WIDE, CELL_ID), later])
                ack, block = self.receive(self.noisy(sent, 15), **TOLD)
                self.assertEqual((read(ack), block.payload), ((True, RNTI, 1), payload))

    def test_format_1_is_never_taken_for_one(self):
        """Its device is unknown, so that it stays in the residual."""
        for spacing_hz, mcs, snr_db, hopping in product(
            (15000, 3750), (0, 4), (2, 30), (False, True)
        ):
            tone = format2.SUBCARRIERS[spacing_hz][int(self.rng.integers(4))]
            grant = Grant(RNTI + 1, spacing_hz, 1, tone, mcs, repetitions=2)
            payload = self.rng.bytes(1).ljust(grant.tbs // 8, b"\0")
            sent = npusch.waveform(payload, grant, Cell(CELL_ID, hopping))
            got = self.receive(self.noisy(sent, snr_db, spacing_hz), group_hopping=hopping, **TOLD)
            self.assertEqual(acks_in(got), [], (grant, snr_db))

    def test_noise_exceeds_an_llr_as_often_as_it_says(self):
        sent, starts = np.ones((8, 7), np.complex64), range(0, 2000 * MS, MS)
        for antennas in (1, 4):
            # The level jumps between the two coherent blocks.
            draws = white_noise(self.rng, antennas * 2000 * MS, 1).reshape(-1, 2, MS // 2)
            draws[:, 1] *= 30
            residual = Residual(antennas, 0)
            residual.append(draws.reshape(antennas, -1), np.eye(antennas, dtype="F"), None)
            readings = (Reading(residual, (15000, at, 0, 0), range(8), 4, sent) for at in starts)
            llrs = np.array([each.llr(0, 8) for each in readings])
            self.assertAlmostEqual(np.mean(llrs > 3), np.exp(-3), delta=0.015)

    def test_the_conformance_study_has_the_standards_rows(self):
        rows = outside_data.read_json("uplink_tables.json")["ts36104_format2"]["rows"]
        standard = {(row["subcarrier_spacing_hz"], row["n_rep"], row["snr_db"]) for row in rows}
        self.assertEqual(set(conformance.ROWS.values()), standard)
        scenes = definition.load("ts36104/format2").scenes
        for sent in (True, False):
            run = {each.name for each in scenes if each.sent == sent and not each.offset_db}
            self.assertEqual(run, set(conformance.ROWS))

    def test_the_granted_receiver_meets_the_short_rows(self):
        def count(metric, trials, **fields):
            draws = (conformance.Occasion(conformance.Scene(**fields), k) for k in range(trials))
            return sum(each.receive(conformance.Receiver())[metric][0] for each in draws)

        for name in ("15 kHz x 1", "3.75 kHz x 1"):
            self.assertLessEqual(count("missed_acks", 100, name=name), 1)
            self.assertLessEqual(count("false_acks", 100, name=name, sent=False), 2)
            self.assertGreater(count("missed_acks", 20, name=name, offset_db=-20), 10)
