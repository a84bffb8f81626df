# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver on streams as they come: cut anywhere, at any rate and scale, with gaps."""

import numpy as np
from gnuradio import gr_unittest
from lte_signals import (
    CELL,
    MS,
    RATE,
    burst,
    decoded,
    front_end,
    laid_out,
    payloads,
    receive,
    simulated,
    with_noise,
)

from gnuradio.nbiot import npusch_search
from gnuradio.nbiot.lte import Receiver
from gnuradio.nbiot.resampler import resample


class qa_lte_streams(gr_unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.samples, cls.sent, cls.told = simulated(sir_db=-30, snr_db=20, blocks=30, cfo_hz=400)

    def setUp(self):
        self.rng = np.random.default_rng(3)

    def untouched(self, first, end):
        return [b.payload for b in self.sent if b.sample > end or b.sample + b.length < first]

    def test_chunk_sizes_change_nothing(self):
        whole, _ = receive(self.samples, **self.told)
        self.assertEqual(payloads(whole), payloads(self.sent))
        for cuts in (3, 2000):
            receiver = Receiver(**self.told)
            chunks = np.split(
                self.samples, np.sort(self.rng.integers(len(self.samples), size=cuts))
            )
            blocks = [block for chunk in chunks for block in receiver.feed(chunk)]
            self.assertEqual(blocks + receiver.finish(), whole)

    def test_a_burst_from_the_first_sample_to_the_last(self):
        for sir_db in (np.inf, -30):
            for spacing, tones in ((3750, 1), (15000, 1), (15000, 3), (15000, 12)):
                for seed in range(3):
                    shape = {"spacing": spacing, "tones": tones, "resource_units": 1}
                    samples, (sent,), told = simulated(sir_db=sir_db, blocks=1, seed=seed, **shape)
                    found = decoded(samples[sent.sample :][: sent.length], **told)
                    self.assertEqual(found, [sent.payload], (sir_db, shape, seed))

    def test_a_gap_drops_only_the_burst_that_it_cuts(self):
        for first in self.rng.integers(len(self.samples) - 20 * MS, size=8):
            missing = int(self.rng.integers(1, 10 * MS))
            receiver = Receiver(**self.told)
            blocks = receiver.feed(self.samples[:first]) + receiver.gap(missing)
            blocks += receiver.feed(self.samples[first + missing :]) + receiver.finish()
            found = [block.payload for block in blocks if block.crc_ok]
            expected = self.untouched(first, first + missing)
            self.assertEqual([payload for payload in found if payload in expected], expected)
            self.assertEqual(receiver.summary()["gaps"], 1)
            self.assertAlmostEqual(blocks[-1].sample, self.sent[-1].sample - missing, delta=4)

    def test_repetitions_on_both_sides_of_a_gap_give_one_block(self):
        for tones in (1, 12):
            payload, samples = burst(self.rng, tones=tones, repetitions=32)
            samples = with_noise(self.rng, laid_out((MS, samples)), 15)
            receiver = Receiver(RATE, cell_id=77, rnti=1)
            blocks = receiver.feed(samples[: 12 * MS]) + receiver.gap(777)
            blocks += receiver.feed(samples[12 * MS + 777 :]) + receiver.finish()
            self.assertEqual([block.payload for block in blocks if block.crc_ok], [payload])

    def test_runs_of_bad_values_spoil_only_their_own_bursts(self):
        for value in (np.nan, np.inf, 0, 1e30):
            samples, first = self.samples.copy(), int(self.rng.integers(len(self.samples)))
            samples[first : first + 5000] = value
            expected, found = self.untouched(first, first + 5000), decoded(samples, **self.told)
            self.assertEqual([payload for payload in found if payload in expected], expected, value)

    def test_any_amplitude_and_dc(self):
        for gain, dc in ((1e-30, 0), (1e30, 0), (1, 5000 - 3000j), (1e-3, 0.1)):
            samples = (self.samples[: 62 * MS] * gain + dc).astype(np.complex64)
            self.assertEqual(decoded(samples, **self.told), payloads(self.sent[:6]), (gain, dc))

    def test_any_rate_that_holds_the_signal(self):
        for rate in (1.5e6, 2.048e6, 2.4e6, 3e6, 11.52e6, 20e6):
            samples = resample(
                self.samples[: 32 * MS], RATE, rate, passband_hz=min(0.45 * rate, 9e5)
            )
            blocks, _ = receive(samples, **self.told | {"sample_rate": rate})
            self.assertEqual(payloads(blocks), payloads(self.sent[:3]), rate)
            self.assertAlmostEqual(blocks[2].sample / rate, self.sent[2].sample / RATE, delta=3e-6)
        payload, samples = burst(self.rng, mcs=10)
        samples = with_noise(self.rng, laid_out((MS, samples)), 20)
        for rate in (200e3, 250e3, 640e3, 1e6):
            narrow = resample(samples, RATE, rate, passband_hz=0.46 * rate)
            self.assertEqual(decoded(narrow, sample_rate=rate), [payload], rate)

    def test_nbiot_alone_is_not_taken_for_lte(self):
        for tones, snr_db in (3, 24), (6, 21), (12, 18):
            scene = {"tones": tones, "snr_db": snr_db, "sir_db": np.inf, "blocks": 30}
            samples, sent, told = simulated(**scene, delay=333)
            blocks, summary = receive(samples, **told)
            self.assertEqual(payloads(blocks), payloads(sent))
            self.assertFalse(summary["lte_found"], tones)

    def test_lte_that_comes_and_goes(self):
        alone, _, _ = simulated(sir_db=np.inf, snr_db=20, blocks=30, cfo_hz=400)
        subframes = np.arange(len(alone)) // MS
        for sending in (
            subframes // 55 % 2 == 1,
            self.rng.random(subframes[-1] + 1)[subframes] < 0.3,
        ):
            samples = np.where(sending, self.samples, alone)
            self.assertEqual(decoded(samples, **self.told), payloads(self.sent))

    def test_the_spectrogram_shows_what_cancelling_uncovers(self):
        receiver = Receiver(**self.told, spectrogram=True)
        receiver.feed(self.samples[: 6 * MS])
        receiver.finish()
        (picture,) = receiver.spectrograms()
        before, after = (np.median(each[:, 6:18]) for each in (picture.before, picture.after))
        self.assertAlmostEqual(10 * np.log10(after / np.log(2)), -20, delta=1.5)
        self.assertGreater(before, 30 * after)


class qa_lte_failed_subtraction(gr_unittest.TestCase):
    def test_a_burst_that_outlives_its_subtraction_is_not_decoded_without_end(self):
        """One antenna is recorded twice, and the burst is cut off after its first pass."""
        rng = np.random.default_rng(3)
        payload, samples = burst(rng, spacing_hz=3750, tones=1, repetitions=128)
        samples = with_noise(rng, laid_out((10 * MS, samples[: 32 * MS]), tail=16 * MS), 25, 3750)
        receiver, fates = Receiver(RATE, cell_id=77, rnti=1, repetitions=128, antennas=2), []

        def count(record):
            fates.append(record.get("fate"))
            self.assertLess(fates.count("decoded"), 8)

        receiver.search.on_trace = count
        blocks = receiver.feed(np.array([samples, samples])) + receiver.finish()
        self.assertEqual(payloads(blocks), [payload])


class qa_lte_prompt(gr_unittest.TestCase):
    def test_a_prompt_receiver_gives_the_same_blocks_within_two_input_blocks(self):
        samples, sent, told = simulated(blocks=12, idle_ms=19, sir_db=-20)
        receiver, delays, found = Receiver(**told, prompt=True), [], []
        for end in range(MS, len(samples), MS):
            blocks = receiver.feed(samples[end - MS : end])
            delays += [(end - block.sample - block.length) / MS for block in blocks]
            found += blocks
        self.assertEqual(payloads(found + receiver.finish()), [block.payload for block in sent])
        self.assertGreater(len(delays), 8)
        self.assertLess(np.median(delays), 35)
        self.assertLess(max(delays), 50)

    def test_a_burst_that_waits_for_its_end_holds_up_no_other_tones(self):
        rng = np.random.default_rng(4)
        slow, long = burst(rng, tones=1, mcs=6, resource_units=10, repetitions=4)
        quick, short = burst(rng, tones=6, subcarrier=6)
        samples = with_noise(rng, laid_out((9 * MS, long), (50 * MS, short), tail=200 * MS), 20)
        receiver = Receiver(RATE, cell_id=CELL.cell_id, rnti=1, offset=0.0, prompt=True)
        self.assertEqual(payloads(receiver.feed(samples[: 85 * MS])), [quick])
        self.assertEqual(payloads(receiver.feed(samples[85 * MS :]) + receiver.finish()), [slow])


class qa_lte_overload(gr_unittest.TestCase):
    def test_only_a_block_that_may_shed_gives_up_weak_candidates_when_it_lags(self):
        rng = np.random.default_rng(5)
        strong, loud = burst(rng, tones=6)
        weak, faint = burst(rng, tones=1, mcs=2)
        samples = laid_out((20 * MS, 4 * loud), (60 * MS, faint), tail=900 * MS)
        signals, _ = front_end(with_noise(rng, samples, 2), offset_hz=0.0)
        for shed, expected in (False, [strong, weak]), (True, [strong]):
            block, found = npusch_search(cell_id=CELL.cell_id, rnti=1, shed=shed), []
            block._deliver_to(found.append)
            block.hand_over(signals)
            block.close()
            self.assertEqual(payloads(found), expected)
            self.assertEqual(block.summary()["candidates_shed"] > 0, shed)
