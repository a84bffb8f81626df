# SPDX-License-Identifier: GPL-3.0-or-later
"""Several NB-IoT devices in a scene, and padded payloads."""

import tempfile
from dataclasses import fields, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from command_line import records, refusal
from gnuradio import gr_unittest, nbiot
from hypothesis import given, settings
from hypothesis import strategies as st

from gnuradio.nbiot import npusch
from gnuradio.nbiot.lte.scene import Others, Scene
from gnuradio.nbiot.scoring import Score

CLEAN = Scene(tones=3, snr_db=np.inf, sir_db=np.inf, lte_prbs=6, delay=0, blocks=8, frame=1023)
ALIKE = Others(spread_db=0, cfo_hz=0, delay_us=0)


def grant_of(block):
    known = {"tones": block.tones, "subcarrier": block.subcarrier, **block.details}
    return npusch.Grant(**{field.name: known[field.name] for field in fields(npusch.Grant)})


def at_once(a, b):
    return a.sample < b.sample + b.length and b.sample < a.sample + a.length


class qa_devices(gr_unittest.TestCase):
    def test_each_block_is_sent_again_with_the_other_version_and_scored_once(self):
        for devices in (1, 3):
            _, sent = nbiot.simulate(replace(CLEAN, devices=devices, blocks=4, transmissions=3))
            payloads = {block.payload for block in sent}
            self.assertEqual(len(payloads), 4)
            for payload in payloads:
                own = [block.details for block in sent if block.payload == payload]
                turns = [(each["transmission"], each["rv"]) for each in own]
                self.assertEqual(turns, [(1, 0), (2, 1), (3, 0)])
                self.assertEqual(len({each["rnti"] for each in own}), 1)
            score = Score()
            for block in sent:
                score.sent(block)
            for block in sent:
                if block.payload != sent[0].payload and block.details["transmission"] > 1:
                    score.received(block)
            counts = [score.summary()[key] for key in ("blocks_sent", "blocks_ok", "false_blocks")]
            self.assertEqual(counts, [4, 3, 0])

    @settings(max_examples=15)
    @given(st.integers(2, 5), st.integers(0, 5), st.integers(0, 999))
    def test_they_take_turns_keep_the_cells_time_and_never_share_a_tone(self, count, idle, seed):
        scene = replace(CLEAN, devices=count, others=ALIKE, idle_ms=idle, seed=seed)
        samples, sent = nbiot.simulate(scene)
        rntis = sorted(block.details["rnti"] for block in sent)
        self.assertEqual(rntis, sorted(1 + at % count for at in range(8)))
        self.assertEqual(len(samples), max(b.sample + b.length for b in sent) + 1920 * idle)
        for a, b in combinations(sent, 2):
            if at_once(a, b):
                apart = abs(a.details["centre_hz"] - b.details["centre_hz"])
                self.assertGreaterEqual(2 * apart, sum(x.details["bandwidth_hz"] for x in (a, b)))
                self.assertNotEqual(a.details["rnti"], b.details["rnti"])
        for block, grant in zip(sent, map(grant_of, sent), strict=True):
            clock = 19200 * grant.frame + grant.slot * grant.numerology.slot_samples
            self.assertEqual((clock - block.sample + 1920 * idle) % (19200 * 1024), 19200 * 1023)

    def test_the_samples_are_the_sum_of_the_bursts_each_at_its_devices_level(self):
        scene = replace(CLEAN, devices=3, others=replace(ALIKE, level_db=-10), seed=2)
        samples, sent = nbiot.simulate(scene)
        self.assertTrue(any(at_once(a, b) for a, b in combinations(sent, 2)))
        devices = np.zeros((len(samples), 3), complex)
        for block in sent:
            burst = npusch.waveform(block.payload, grant_of(block), npusch.Cell())
            devices[block.sample :][: block.length, block.details["rnti"] - 1] = burst
        devices *= np.exp(-2j * np.pi * 90e3 / 1.92e6 * np.arange(len(samples)))[:, None]
        gains = np.linalg.lstsq(devices, samples, rcond=None)[0]
        np.testing.assert_allclose(devices @ gains, samples, atol=1e-4)
        np.testing.assert_allclose(20 * np.log10(abs(gains)), [0, -10, -10], atol=0.01)

    def test_a_receiver_is_told_only_the_known_rntis(self):
        scene = replace(CLEAN, rnti=65535, devices=2)
        self.assertEqual(scene.settings()["rnti"], [65535, 0])
        self.assertEqual(replace(scene, others=Others(known=False)).settings()["rnti"], 65535)

    def test_padding_follows_the_data(self):
        for size in (1, 4, 300):
            for block in nbiot.simulate(replace(CLEAN, devices=2, payload_bytes=size))[1]:
                self.assertTrue(block.payload[0] and not any(block.payload[size:]))
                self.assertEqual(block.tbs, grant_of(block).tbs)

    def test_bursts_sent_at_once_are_scored_apart(self):
        score, (_, sent) = Score(), nbiot.simulate(replace(CLEAN, devices=4, idle_ms=0))
        for take in (score.sent, score.received):
            for block in sent:
                take(block)
        self.assertEqual([score.summary()[key] for key in ("blocks_ok", "false_blocks")], [8, 0])

    def test_the_commands_score_and_store_every_device_under_scheduled_lte(self):
        scene = ("--waveform", "lte", "--lte-traffic", "scheduled", "--sir", -10, "--devices", 3)
        scene += ("--blocks", 6, "--payload-bytes", 8)
        self.assertEqual(records("demo", *scene)[-1]["blocks_ok"], 6)
        with tempfile.TemporaryDirectory() as folder:
            *sent, _ = records("generate", Path(folder, "scene"), *scene)
            *received, _ = records("receive", Path(folder, "scene.sigmf-meta"))
        self.assertEqual(*({(b["rnti"], b["payload"]) for b in each} for each in (sent, received)))

    def test_bad_flags_are_named(self):
        for flags, cause in [
            (("--lte-traffic", "busy"), "steady or scheduled"),
            (("--lte-load", 0.5), "scheduled"),
            (("--devices", 0), "devices"),
            (("--payload-bytes", 0), "padding"),
        ]:
            self.assertIn(cause, refusal("demo", "--waveform", "lte", *flags))
