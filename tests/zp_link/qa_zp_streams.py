# SPDX-License-Identifier: GPL-3.0-or-later
import math
import tracemalloc
from itertools import product
from unittest import mock

import numpy as np
from gnuradio import gr_unittest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, signal
from zp_stream import FRAME, payloads, shifted, stream

from gnuradio.nbiot import InputError
from gnuradio.nbiot.recovery import Support
from gnuradio.nbiot.resampler import resample
from gnuradio.nbiot.zp import Canceller
from gnuradio.nbiot.zp.link import FrameFormat, Scene, receive
from gnuradio.nbiot.zp.link.decoding import decode
from gnuradio.nbiot.zp.link.demodulation import Demodulator
from gnuradio.nbiot.zp.link.lte_lock import LteLock
from gnuradio.nbiot.zp.link.sample_buffer import SampleBuffer
from gnuradio.nbiot.zp.link.synchronizer import Synchronizer

TONES = (1, 3, 6, 12)
RESERVED = {"snr_db": 20, "sir_db": -15, "reserve_prb": True}
# LTE strong, weak and off: the synchroniser takes another path for each.
SIRS = (-15, 20, math.inf)


def delayed(samples, fraction):
    spectrum = fft.fft(samples, fft.next_fast_len(len(samples) + 2000))
    return fft.ifft(spectrum * np.exp(-2j * np.pi * fraction * fft.fftfreq(len(spectrum))))


def clocked(samples, ppm):
    doubled = signal.resample(np.pad(samples, (0, 3 * 2**16 - len(samples))), 6 * 2**16)
    return resample(doubled, 18e6 * (1 + ppm / 1e6), 9e6, passband_hz=4.6e6, stopband_hz=9e6)


class LinkTest(gr_unittest.TestCase):
    def assert_delivered(self, change=lambda samples: samples, receiver=None, **scene):
        samples, sent = stream(**{"blocks": 2} | scene)
        got = receive(change(samples), **receiver or {})
        self.assertEqual(payloads(got), payloads(sent), scene)
        self.assertEqual(len(got), len(sent), scene)
        return got, sent


class qa_levels(LinkTest):
    def test_every_size_is_found_and_decoded_with_and_without_lte(self):
        for tones, sir_db in product(TONES, (20, math.inf)):
            got, sent = self.assert_delivered(tones=tones, sir_db=sir_db, blocks=4, seed=tones)
            for found, truth in zip(got, sent, strict=True):
                self.assertEqual((found.tones, found.subcarrier), (tones, truth.subcarrier))
                self.assertAlmostEqual(found.sample, truth.sample, delta=4)
                self.assertAlmostEqual(found.snr_db, 23, delta=0.6)

    def test_nothing_comes_from_under_the_noise_or_from_lte_alone(self):
        for tones, sir_db in product(TONES, (20, math.inf)):
            samples, _ = stream(tones=tones, snr_db=-15, sir_db=sir_db, blocks=2)
            self.assertEqual(payloads(receive(samples)), [])
        self.assertEqual(receive(stream(snr_db=-60, sir_db=-90, blocks=10)[0]), [])

    def test_full_overlap_at_13_db(self):
        for sir_db in range(-20, 21, 10):
            self.assert_delivered(snr_db=13, sir_db=sir_db, blocks=8, cfo_hz=400, delay=333)

    def test_with_hardly_any_noise(self):
        for tones, sir_db in product((1, 12), (-30, 40, math.inf)):
            self.assert_delivered(tones=tones, snr_db=90, sir_db=sir_db, cfo_hz=500)

    def test_auto_is_joint_only_where_mmse_fails(self):
        samples, sent = stream(tones=12, snr_db=13, sir_db=-25, blocks=3)
        self.assertEqual(payloads(receive(samples, equalizer="mmse")), [])
        self.assertEqual(payloads(receive(samples)), payloads(sent))
        samples, _ = stream(snr_db=8, sir_db=5, blocks=1)
        auto, mmse, joint = (
            receive(samples, equalizer=name)[0] for name in ("auto", "mmse", "joint")
        )
        self.assertTrue(np.array_equal(auto.coded_bits, mmse.coded_bits))
        self.assertFalse(np.array_equal(auto.coded_bits, joint.coded_bits))

    def test_decided_lte_symbols_mend_poor_taps(self):
        samples, (sent,) = stream(tones=12, snr_db=13, sir_db=-25, blocks=1)
        layout = FrameFormat()
        synchronizer = Synchronizer(layout)
        (frame,) = [*synchronizer.feed(samples), *synchronizer.flush()]
        canceller = Canceller(layout.geometry, frame.lte_taps * (1 + 0.12j), 1.0)
        observation, support = canceller.observe(frame.symbols), Support(sent.subcarrier, 12)
        demodulator = Demodulator(layout, canceller, observation, False)
        soft = demodulator.run("joint", support).soft_bits
        self.assertEqual(decode(layout, 12, soft), (sent.payload, True))
        with mock.patch.object(demodulator, "_refined_canceller", return_value=canceller):
            self.assertFalse(decode(layout, 12, demodulator.run("joint", support).soft_bits)[1])


class qa_impairments(LinkTest):
    def test_any_delay_gain_and_frequency_error(self):
        cases = ((1, 1e-20j, 1000), (70_001, -3e20, -1000), (44_640, 0.01, 2400), (743, 1, -2400))
        for tones, (delay, gain, hertz) in zip(TONES, cases, strict=True):
            for levels in (RESERVED, {"sir_db": math.inf}):
                samples, sent = stream(tones=tones, blocks=2, **levels)
                got = receive(gain * shifted(np.pad(samples, (delay, 0)), hertz))
                self.assertEqual(payloads(got), payloads(sent))
                self.assertAlmostEqual(got[1].sample, FRAME + delay, delta=8)
                self.assertAlmostEqual(got[1].cfo_hz, hertz, delta=2)

    def test_a_dc_offset_far_above_the_signal(self):
        for sir_db in SIRS:
            self.assert_delivered(lambda samples: samples + (300 + 100j), sir_db=sir_db)

    def test_a_delay_between_samples(self):
        for sir_db, fraction in product(SIRS, (0.5, -0.2)):
            self.assert_delivered(lambda x, by=fraction: delayed(x, by), sir_db=sir_db, delay=1)

    def test_a_recording_at_another_rate(self):
        def through_12_msps(samples):
            recorded = np.pad(signal.resample_poly(samples, 4, 3), (5, 0))
            return resample(recorded, 12e6, 9e6, passband_hz=4.5e6, stopband_hz=5.4e6)

        for sir_db in SIRS:
            self.assert_delivered(through_12_msps, sir_db=sir_db)

    def test_a_sample_clock_that_is_off(self):
        for sir_db, ppm in product(SIRS, (5, -30)):
            self.assert_delivered(lambda x, by=ppm: clocked(x, by), sir_db=sir_db)

    def test_a_spur_stronger_than_nbiot_does_not_take_its_place(self):
        self.assert_delivered(lambda x: x + 3 * np.exp(0.86j * np.arange(len(x))), sir_db=-15)

    def test_the_crc_settles_a_support_that_strong_lte_blurs(self):
        scene = {"snr_db": 20, "sir_db": -15, "nbiot_taps": 51, "blocks": 4}
        got, sent = self.assert_delivered(**scene)
        self.assertEqual([b.subcarrier for b in got], [b.subcarrier for b in sent])
        unsettled = receive(stream(**scene)[0], equalizer="mmse")
        self.assertNotEqual([b.subcarrier for b in unsettled], [b.subcarrier for b in sent])

    def test_other_channels_places_and_sizes(self):
        for scene in (
            {"lte_taps": 1},
            {"lte_taps": 145},
            {"nbiot_taps": 51, "tones": 12, "sir_db": 20, "blocks": 4},
            *({"centre_bin": centre, "tones": 12} for centre in (6, 372, 738)),
        ):
            self.assert_delivered(**{"sir_db": -15} | scene)
        for subcarriers, padding in ((128, 32), (301, 77), (1200, 100)):
            sizes = {"subcarriers": subcarriers, "padding": padding}
            for sir_db in SIRS:
                self.assert_delivered(receiver=sizes, sir_db=sir_db, lte_taps=9, **sizes)


class qa_stream_rules(LinkTest):
    @classmethod
    def setUpClass(cls):
        cls.streams = {sir_db: stream(sir_db=sir_db, blocks=4, cfo_hz=250) for sir_db in SIRS}

    @settings(max_examples=45)
    @given(
        st.sampled_from(SIRS),
        st.sampled_from(["missing", np.nan, np.inf, 0]),
        st.integers(0, 2 * FRAME),
        st.integers(1, FRAME),
    )
    def test_a_fault_costs_only_the_frames_that_it_touches(self, sir_db, fault, first, length):
        samples, sent = self.streams[sir_db]
        if fault == "missing":
            samples = np.delete(samples, np.s_[first : first + length])
        else:
            samples = samples.copy()
            samples[first : first + length] = fault
        whole = payloads(b for b in sent if not first - FRAME < b.sample < first + length)
        self.assertEqual([data for data in payloads(receive(samples)) if data in whole], whole)

    def test_two_true_training_symbols_are_not_a_frame(self):
        samples, sent = stream(blocks=7)
        for cut in (1000, 2589, 5050):
            got = receive(samples[3 * FRAME + cut :])
            self.assertEqual(payloads(got)[-3:], payloads(sent[4:]))

    def test_nbiots_data_never_passes_for_training(self):
        layout = FrameFormat()
        for tones, sir_db in ((6, 30), (12, 20)):
            buffer = SampleBuffer(2 * FRAME)
            buffer.append(stream(tones=tones, sir_db=sir_db, blocks=2)[0], 0)
            lock = LteLock(layout, buffer)
            self.assertEqual([at for at in range(300, FRAME - 300, 29) if lock.fit(at)], [])

    def test_the_frames_do_not_depend_on_the_chunks(self):
        def frames(chunks):
            synchronizer = Synchronizer(FrameFormat())
            found = [frame for chunk in chunks for frame in synchronizer.feed(chunk)]
            return [(f.sample, f.symbols.tobytes()) for f in (*found, *synchronizer.flush())]

        rng = np.random.default_rng(0)
        parts = [self.streams[sir_db][0][5000:-70_000] for sir_db in SIRS]
        samples = np.concatenate([*parts, np.zeros(FRAME), delayed(parts[0], 0.4)], dtype="c8")
        whole = frames([samples])
        self.assertGreaterEqual(len(whole), 8)
        for cuts in (3, 40, 3000):
            chunks = np.split(samples, np.sort(rng.integers(len(samples), size=cuts)))
            self.assertTrue(frames(chunks) == whole, cuts)

    def test_memory_does_not_grow(self):
        synchronizer = Synchronizer(FrameFormat())
        samples = np.concatenate([self.streams[20][0], np.zeros(FRAME, np.complex64)])
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        held = []
        for _ in range(8):
            self.assertEqual(sum(1 for _ in synchronizer.feed(samples)), 4)
            held.append(tracemalloc.get_traced_memory()[0])
        self.assertLess(held[-1] - held[1], 50_000)

    def test_short_or_empty_input_gives_nothing_and_other_shapes_are_refused(self):
        for samples in (np.zeros(0, complex), np.ones(7, complex), np.full(FRAME, np.nan + 0j)):
            self.assertEqual(receive(samples), [])
        for samples in (np.ones(FRAME), np.ones((2, FRAME), complex)):
            self.assertRaisesRegex(InputError, "one row of complex", receive, samples)

    def test_a_scene_draws_the_same_whatever_its_levels(self):
        quiet, loud = (Scene(snr_db=snr_db, blocks=1) for snr_db in (0, 30))
        self.assertEqual(*(payloads(next(scene.chunks())[1]) for scene in (quiet, loud)))
