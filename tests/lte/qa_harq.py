# SPDX-License-Identifier: GPL-3.0-or-later
"""HARQ: the soft buffer against closed forms, and the streaming receiver with no grants."""

from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from lte_signals import CELL, MS, RATE, laid_out, payloads, receive, simulated, with_noise

from gnuradio.nbiot import Grant, npusch
from gnuradio.nbiot._kernels.lte import Footprint
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.lte.config import CellHint, SearchSettings
from gnuradio.nbiot.lte.format1 import harq
from gnuradio.nbiot.lte.format1.decoder import Decoder
from gnuradio.nbiot.lte.format1.schemes import schemes_of, scrambling_sequences, start_subframes
from gnuradio.nbiot.lte.identity.directory import Directory
from gnuradio.nbiot.lte.stages import SoftBurst
from gnuradio.nbiot.npusch import GrantHint, NprachResource

# Both carry 208 bits: at rates of 0.81 and 0.20.
DENSE = Grant(tones=12, mcs=12)
SPARSE = Grant(tones=3, subcarrier=6, mcs=3, resource_units=4)


def recording(rng, *bursts, snr_db=0, timed=True):
    """Each burst is its start in ms, its payload, its grant and its level over the SNR in dB."""
    placed = []
    for start_ms, payload, grant, level_db in bursts:
        frame, subframe = divmod(start_ms if timed else int(rng.integers(20)), 10)
        slot = subframe * grant.numerology.slots_per_frame // 10
        waveform = npusch.waveform(payload, replace(grant, frame=frame, slot=slot), CELL)
        placed.append((start_ms * MS, waveform * np.float32(10 ** (level_db / 20))))
    return with_noise(rng, laid_out(*placed), snr_db, grant.spacing_hz)


def delivered(records):
    """Each block's start in ms, its payload and its transmissions."""
    return [
        (round(each.sample / MS), each.payload, each.details["transmissions"])
        for each in records
        if each.crc_ok
    ]


class qa_soft_buffer(gr_unittest.TestCase):
    @settings(max_examples=10)
    @given(st.integers(0, 19), st.integers(0, 1), st.integers(0, 999))
    def test_the_score_is_that_of_the_bits_sent_twice(self, shift, rv, seed):
        """Too faint to decode, so no trellis runs: it is Σ log2(1 + t·t') over the shared bits."""
        rng = np.random.default_rng(seed)
        first = Grant(tones=12, mcs=10, resource_units=2)
        other = Grant(tones=6, mcs=10, resource_units=2, rv=rv)
        starts, subframes = start_subframes(15000, 1, 1, None, None)
        buffers, streams = [], []
        for grant in (first, other):
            soft = rng.normal(0, 0.5, (1, grant.coded_bits)).astype(np.float32)
            codes = schemes_of(grant.tones, 2, grant.resource_units, grant.mcs, grant.rv).codes
            buffers += codes.buffers(soft, scrambling_sequences(1, 77), subframes)
            phases = (replace(grant, frame=frame, slot=slot) for frame, slot in starts)
            streams.append(np.tanh([npusch.combine(soft, each, 77) / 2 for each in phases]))
        expected = np.log2(1 + streams[0] * np.roll(streams[1], -shift, axis=0)).sum(axis=(1, 2))
        total = buffers[0].combined(buffers[1], shift, expected.max() - 0.1)
        self.assertFalse(total.decodable)
        np.testing.assert_allclose(total.scores, expected, atol=0.05)
        self.assertIsNone(buffers[0].combined(buffers[1], shift, expected.max() + 0.1))


class qa_bounds(gr_unittest.TestCase):
    def test_random_soft_bits_give_no_block_and_fill_no_more_than_the_bound(self):
        rng, buffer = np.random.default_rng(3), harq.HarqBuffer()
        decoder = Decoder(Directory(SearchSettings(CellHint(77), (1, 2), GrantHint())))
        for burst in range(40):
            start = 9600.0 * burst
            sync = SimpleNamespace(
                allocation=(15000, 12, 0), bits_per_symbol=2, start=start, cfo_hz=0.0
            )
            sync.where = lambda slots, start=start: Footprint(start, start + 480, 0, 12, 15000, 1)
            soft = SoftBurst(sync, rng.normal(0, 1.5, (2, 144)).astype(np.float32))
            self.assertIsNone(buffer.add(harq.transmission_of([soft], decoder, 77), [1, 2]))
        self.assertEqual(len(buffer.kept), harq.MOST_BURSTS)
        with mock.patch.object(harq, "MOST_BYTES", 5000):
            buffer.add(harq.transmission_of([soft], decoder, 77), [])
        self.assertEqual([each.where.start / 9600 for each in buffer.kept], [36, 37, 38, 39])


class qa_streaming(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(5)
        self.payload = self.rng.bytes(26)

    def test_parity_first_and_then_too_few_systematic_bits(self):
        bursts = (20, self.payload, replace(DENSE, rv=1), 8), (47, self.payload, DENSE, 0)
        for timed in (True, False):
            records, _ = receive(recording(self.rng, *bursts, snr_db=4, timed=timed))
            self.assertEqual(delivered(records), [(47, self.payload, 2)])
            self.assertEqual(payloads(records), [None, self.payload])
            self.assertEqual(records[0].details["transmissions"], 1)

    def test_the_grant_may_change(self):
        single = Grant(tones=1, subcarrier=2, mcs=10, resource_units=2, rv=1)
        twice = Grant(tones=6, mcs=10, resource_units=2, repetitions=2, rv=1)
        wide = Grant(tones=3, subcarrier=9, mcs=5, resource_units=4)
        for first, second in ((single, twice), (wide, single)):
            payload = self.rng.bytes(41)
            levels = {single: 1.5, twice: -3, wide: -3}
            bursts = (20, payload, first, levels[first]), (63, payload, second, levels[second])
            records, _ = receive(recording(self.rng, *bursts))
            self.assertEqual(delivered(records), [(63, payload, 2)])
            found = records[-1].details
            self.assertEqual((found["mcs"], found["rv"]), (second.mcs, second.rv))

    def test_four_transmissions(self):
        grant, payload = Grant(tones=6, mcs=13, resource_units=6), self.rng.bytes(193)
        bursts = [(20 + 100 * n, payload, replace(grant, rv=n % 2), 0) for n in range(4)]
        records, _ = receive(recording(self.rng, *bursts, snr_db=-1.6))
        self.assertEqual(delivered(records), [(320, payload, 4)])

    def test_a_device_that_is_found_only_later(self):
        other = self.rng.bytes(26)
        bursts = (20, self.payload, DENSE, 0), (40, self.payload, replace(DENSE, rv=1), 0)
        for start in (4, 300):
            samples = recording(self.rng, *bursts, (start, other, SPARSE, 10), snr_db=4)
            found = sorted(delivered(receive(samples, rnti=None)[0]))
            self.assertEqual(found, sorted([(40, self.payload, 2), (start, other, 1)]))

    def test_the_stronger_retransmission_is_tried_first(self):
        bursts = (20, self.payload, DENSE, -1), (34, self.payload, replace(DENSE, rv=1), 8)
        records, _ = receive(recording(self.rng, *bursts, snr_db=4))
        self.assertEqual(delivered(records), [(34, self.payload, 2)])

    def test_a_stale_buffer_spoils_nothing_and_lends_nothing(self):
        alone, lost = self.rng.bytes(26), self.rng.bytes(26)
        samples = recording(
            self.rng,
            (20, self.payload, DENSE, 0),
            (140, alone, DENSE, 6),
            (260, lost, replace(DENSE, rv=1), 0),
            (380, self.payload, replace(DENSE, rv=1), 0),
            snr_db=4,
        )
        self.assertEqual(delivered(receive(samples)[0]), [(140, alone, 1), (380, self.payload, 2)])

    def test_several_devices_take_turns(self):
        rntis, sent = [7, 300, 41_000, 52_000], [self.rng.bytes(26) for _ in range(4)]
        bursts = [
            (20 + 15 * (4 * rv + n), sent[n], replace(DENSE, rnti=rntis[n], rv=rv), 0)
            for rv in (0, 1)
            for n in range(4)
        ]
        records, _ = receive(recording(self.rng, *bursts, snr_db=4), rnti=rntis)
        self.assertEqual(delivered(records), [(80 + 15 * n, sent[n], 2) for n in range(4)])

    def test_padded_payloads_under_lte(self):
        samples, sent, told = simulated(
            tones=6, mcs=12, snr_db=4, sir_db=-15, payload_bytes=4, transmissions=2, idle_ms=12
        )
        found = [each[1:] for each in delivered(receive(samples, **told)[0])]
        self.assertEqual(found, [(each.payload, 2) for each in sent[::2]])

    def test_guesses_at_the_cell_s_dmrs_leave_the_buffer_alone(self):
        """At this SNR a failed burst is read again blind, and other cyclic shifts fit it."""
        for seed in range(6):
            samples, sent, _ = simulated(
                mcs=12, snr_db=3, sir_db=np.inf, blocks=1, transmissions=2, idle_ms=12, seed=seed
            )
            receiver = Receiver(RATE, cell_id=0, rnti=1, lte_prbs=6, prb=2)
            found = delivered(receiver.feed(samples) + receiver.finish())
            self.assertEqual([each[1:] for each in found], [(sent[0].payload, 2)], seed)

    def test_bursts_that_pause_for_nprach(self):
        grant = {"tones": 3, "mcs": 13, "resource_units": 10, "nprach": (NprachResource(40, 8),)}
        samples, sent, told = simulated(
            **grant, snr_db=4.5, sir_db=np.inf, blocks=1, transmissions=2, idle_ms=30
        )
        self.assertTrue(all(each.length > 40 * MS for each in sent))
        found = [each[1:] for each in delivered(receive(samples, **told)[0])]
        self.assertEqual(found, [(sent[0].payload, 2)])

    def test_a_burst_is_forgotten_in_time(self):
        for start, blocks in ((900, 1), (1100, 0)):
            bursts = (20, self.payload, DENSE, 0), (start, self.payload, replace(DENSE, rv=1), 0)
            with mock.patch.object(harq, "KEPT_SECONDS", 1):
                records, _ = receive(recording(self.rng, *bursts, snr_db=4), tones=12)
            self.assertEqual(len(delivered(records)), blocks)
