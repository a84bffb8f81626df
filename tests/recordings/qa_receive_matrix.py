# SPDX-License-Identifier: GPL-3.0-or-later
"""Both waveforms give the same blocks in every form, at every rate and however they are cut."""

from fractions import Fraction

import numpy as np
from gnuradio import gr, gr_unittest
from receive_cases import case, receive
from recording_forms import every_form, meta_text, save, save_sigmf, scratch_folder, stored
from scipy.signal import resample_poly
from stand_in_radio import StandInRadio

from gnuradio.nbiot.blocks._base import SourceBlock
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.cli.receive.receiver import CHAINS
from gnuradio.nbiot.lte.scene import Scene as LteScene

FLAGS = {"sample_rate": "--rate", "sample_format": "--format"}


class RandomCuts(SourceBlock):
    def __init__(self, samples, seed):
        super().__init__("random_cuts", [np.complex64])
        sizes = 20000 ** np.random.default_rng(seed).random(5000)
        self._chunks = [
            chunk for chunk in np.split(samples, np.cumsum(sizes.astype(int))) if len(chunk)
        ]

    def generate(self):
        self.emit(self._chunks.pop(0)) if self._chunks else self.end()


class Matrix:
    def setUp(self):
        self.folder = scratch_folder(self)
        self.case = case(self.waveform)

    def receive_raw(self, samples, *flags, rate=None):
        path = save(self.folder / "raw.cf32", samples.astype(np.complex64))
        return receive(path, "--rate", rate or self.case.rate, *self.case.flags, *flags)

    def check(self, received, note=None, stride=1):
        self.assertEqual(received.payloads, self.case.payloads, note)
        places = [block["sample"] / stride for block in received.blocks]
        tolerance = 20e-6 * self.case.rate
        np.testing.assert_allclose(
            places, [block.sample for block in self.case.sent], atol=tolerance
        )

    def check_all_but_the_second(self, received):
        """What is left of the second may be enough to decode it."""
        self.assertIn(received.payloads, [self.case.payloads, self.case.payloads[::2]])

    def test_every_form(self):
        for path, options, _ in every_form(self.folder, self.case.samples, self.case.rate):
            flags = [
                f"{FLAGS[key]}={value}" if key in FLAGS else "--swap-iq"
                for key, value in options.items()
            ]
            received = receive(path, *flags, *self.case.flags)
            self.check(received, path.name)
            self.assertEqual(
                (received.err, received.summary["samples"]), ("", len(self.case.samples))
            )

    def test_every_rate(self):
        for typed, rate in self.rates.items():
            ratio = Fraction(int(rate), int(self.case.rate))
            samples = resample_poly(
                self.case.samples, ratio.numerator, ratio.denominator, window=("kaiser", 8)
            )
            self.check(self.receive_raw(samples, rate=typed), typed, float(ratio))

    def test_a_carrier_off_centre(self):
        wide = resample_poly(self.case.samples, 2, 1, window=("kaiser", 8))
        wide = wide * np.exp(-2j * np.pi * 250e3 / (2 * self.case.rate) * np.arange(len(wide)))
        self.check(self.receive_raw(wide, "--offset", "-250k", rate=2 * self.case.rate), stride=2)

    def test_any_amplitude_and_dc(self):
        for gain, dc in [(1e-25, 0), (1e-9, 0), (1e9, 0), (1e25, 0), (1, 0.05), (1, 2 - 1j)]:
            self.check(self.receive_raw(gain * self.case.samples + dc), (gain, dc))

    def test_a_damaged_burst_costs_no_other(self):
        hit = self.case.sent[1]
        for value, count, word in [
            (np.nan, "non_finite", "NaN"),
            (np.inf, "non_finite", "infinite"),
            (0, "zero", "zeros"),
        ]:
            samples = self.case.samples.copy()
            samples[hit.sample : hit.sample + hit.length] = value
            received = self.receive_raw(samples)
            self.assertEqual(received.payloads, self.case.payloads[::2], value)
            self.assertEqual(received.summary[f"{count}_samples"], hit.length)
            self.assertIn(word, received.err)

    def test_a_break_between_captures_costs_only_its_burst(self):
        cut = self.case.sent[1].sample + self.case.sent[1].length // 2
        captures = [
            {"core:sample_start": 0},
            {"core:sample_start": cut, "core:global_index": cut + 1001},
        ]
        samples = np.delete(self.case.samples, np.s_[cut : cut + 1001])
        meta = save_sigmf(
            self.folder / "broken", samples, meta_text(self.case.rate, captures=captures)
        )
        received = receive(meta, *self.case.flags)
        self.check_all_but_the_second(received)
        self.assertAlmostEqual(
            received.blocks[-1]["time_s"], self.case.sent[2].sample / self.case.rate, delta=2e-5
        )

    def test_a_radios_overflow_costs_only_its_burst(self):
        overflow = (self.case.sent[1].sample + 500, 2345)
        with StandInRadio(self.case.samples, self.case.rate, [overflow]).installed():
            asked = 0.99 * self.case.rate
            received = receive("uhd:type=b200", "--freq", "832M", "--rate", asked, *self.case.flags)
        self.check_all_but_the_second(received)
        self.assertEqual((received.summary["gaps"], received.summary["missing_samples"]), (1, 2345))
        self.assertIn("decoding at its rate", received.err)

    def test_integers_read_as_floats_are_named(self):
        path = save(self.folder / "capture.bin", stored(self.case.samples, "ci16_le"))
        received = receive(path, "--rate", self.case.rate, *self.case.flags)
        self.assertEqual(received.payloads, [])
        self.assertEqual(len(received.err.splitlines()), 1, received.err)
        self.assertIn("integers read as floats", received.err)
        self.assertIn("integers read as floats", received.summary["reason"])

    def test_the_schedulers_cuts_leave_no_trace(self):
        settings = {
            key: value
            for key, value in self.case.settings.items()
            if key in ("cell_id", "rnti", "lte_prbs")
        }
        outcomes = []
        for seed in range(3):
            outcomes.append([])
            chain = CHAINS[self.waveform](self.case.rate, **settings).blocks
            graph = gr.top_block()
            graph.connect(RandomCuts(self.case.samples, seed), *chain)
            graph.msg_connect(chain[-1], "pdus", BlockSink(outcomes[-1].append), "pdus")
            run(graph)
        self.assertEqual([block.payload.hex() for block in outcomes[0]], self.case.payloads)
        self.assertEqual(outcomes[1:], outcomes[:-1])


class qa_receive_zp(Matrix, gr_unittest.TestCase):
    waveform = "zp"
    rates = {"8999999.5": 9e6, "10e6": 10e6, "11.52M": 11.52e6, "20M": 20e6, "30720000": 30.72e6}  # noqa: RUF012


class qa_receive_lte(Matrix, gr_unittest.TestCase):
    waveform = "lte"
    rates = {"2.048M": 2.048e6, "2.4e6": 2.4e6, "11520k": 11.52e6, "20M": 20e6, "30720000": 30.72e6}  # noqa: RUF012

    def test_a_carrier_alone_at_low_rates(self):
        chunks = list(LteScene(sir_db=np.inf, tones=12, blocks=2, lte_prbs=6, prb=3).chunks())
        samples = np.concatenate([chunk for chunk, _ in chunks])
        for typed, up, down in [("400k", 5, 24), ("640k", 1, 3), ("1M", 25, 48)]:
            slow = resample_poly(samples, up, down, window=("kaiser", 8)).astype(np.complex64)
            flags = ["--rate", typed, "--offset", "90k", "--cell-id", 0, "--rnti", 1]
            self.assertEqual(
                receive(save(self.folder / "slow.cf32", slow), *flags).payloads,
                [block.payload.hex() for _, sent in chunks for block in sent],
            )


if __name__ == "__main__":
    gr_unittest.main()
