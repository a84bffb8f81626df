# SPDX-License-Identifier: GPL-3.0-or-later
"""The scheduler's policy, the rule against duplicates, and the trace."""

import json
import tempfile
from pathlib import Path

import numpy as np
from command_line import gr_nbiot, refusal
from gnuradio import gr_unittest
from lte_signals import CELL, MS, burst, laid_out, with_noise

from gnuradio.nbiot import Grant, npusch
from gnuradio.nbiot._kernels.lte import Footprint
from gnuradio.nbiot.lte import thresholds
from gnuradio.nbiot.lte.carrier_offset import CarrierOffset
from gnuradio.nbiot.lte.config import CellHint, SearchSettings
from gnuradio.nbiot.lte.format1 import Format1
from gnuradio.nbiot.lte.identity.directory import Directory
from gnuradio.nbiot.lte.load import Load
from gnuradio.nbiot.lte.report import Report, Reporter
from gnuradio.nbiot.lte.scheduler import Scheduler
from gnuradio.nbiot.lte.stages import Decoded, Failed, Outcome
from gnuradio.nbiot.lte.types import Carrier, PrbSignal

SETTINGS = SearchSettings(CellHint(CELL.cell_id), (1,), npusch.GrantHint(), 2000.0)


def scheduled(samples, channels):
    """The bursts, and each candidate's fate."""
    baseband, fates = samples[None, ::4], []
    signal = PrbSignal(Carrier(None, 0, 0, 480e3), 0, baseband, np.eye(1), last=True)
    scheduler = Scheduler(
        channels, Directory(SETTINGS), signal, lambda candidate, fate, _: fates.append(fate), Load()
    )
    return scheduler.feed(signal), fates


def format_1(kind=Format1, **hint):
    settings = SearchSettings(CellHint(CELL.cell_id), (1,), npusch.GrantHint(**hint), 2000.0)
    return kind(Directory(settings), CarrierOffset(settings), Load())


class qa_lte_scheduler(gr_unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(6)

    def test_two_channels_share_one_residual(self):
        strong, first = burst(self.rng, tones=6, resource_units=4)
        weak, second = burst(self.rng, tones=1, subcarrier=6, mcs=2)
        samples = with_noise(self.rng, laid_out((9 * MS, 8 * first), (9 * MS, second)), 25)
        bursts, _ = scheduled(samples, [format_1(tones=1), format_1(tones=6)])
        self.assertCountEqual([each.payload for each in bursts], [strong, weak])

    def test_a_failure_keeps_its_soft_bits(self):
        payload, samples = burst(self.rng, rnti=2, tones=3, resource_units=2)
        (failed,), fates = scheduled(
            with_noise(self.rng, laid_out((MS, samples)), 22), [format_1(mcs=9)]
        )
        self.assertIsInstance(failed, Failed)
        self.assertEqual(fates, ["cancelled"])
        bits = npusch.encode(payload, Grant(rnti=2, tones=3, resource_units=2), CELL.cell_id)
        np.testing.assert_array_equal(failed.soft.llrs.ravel() < 0, bits.ravel())

    def test_failures_cannot_exceed_their_budget(self):
        class Hopeless(Format1):
            def receive(self, residual, candidate, earliest):
                yield from ()
                return Outcome(None, None, 500)

        parts = [(6 * MS * index, burst(self.rng)[1]) for index in range(1, 21)]
        _, fates = scheduled(with_noise(self.rng, laid_out(*parts), 20), [format_1(Hopeless)])
        most = (thresholds.BUDGET + 1.2 * thresholds.OVERDRAFT) / 500 + 1
        self.assertTrue(8 <= fates.count("false_alarm") <= most, fates)
        self.assertIn("shed", fates)

    def test_the_rule_against_duplicates(self):
        def report(start, payload, power=1.0, prb=0, cut=False, repetitions=1):
            where = Footprint(start, start + 2000, 0, 12, 15000, power)
            decoded = Decoded(
                where, 1e-9, Grant(repetitions=repetitions), payload, np.zeros(0, np.uint8)
            )
            carrier = Carrier(prb, 180e3 * prb, 0, 480e3)
            return Report(decoded, carrier, CarrierOffset(SETTINGS), cut)

        cases = {
            "sent again": ([report(0, b"a"), report(2000, b"a")], [0, 0]),
            "another block at once": ([report(0, b"a"), report(0, b"b", prb=1)], [0, 1]),
            "a sidelobe": ([report(0, b"a", 1e-3), report(9, b"a", prb=1)], [1]),
            "the rest after a gap": ([report(0, b"a", cut=True), report(9000, b"a", 0.9)], [0]),
            "the rest after the uplink gap": (
                [report(0, b"a"), report(21200, b"a", repetitions=8)],
                [0],
            ),
            "long after a gap": ([report(0, b"a", cut=True), report(10**6, b"a")], [0, 0]),
        }
        for name, (reports, prbs) in cases.items():
            dropped = []
            reporter = Reporter(dropped.append)
            for each in reports:
                reporter.add(each)
            self.assertEqual([b.details["prb"] for b in reporter.release(np.inf)], prbs, name)
            self.assertEqual(len(dropped), 2 - len(prbs), name)

    def test_the_trace_gives_each_candidate_s_fate(self):
        parts = [(5 * MS * rnti, burst(self.rng, rnti=rnti)[1]) for rnti in (1, 2)]
        with tempfile.TemporaryDirectory() as folder:
            recording, trace = Path(folder, "in.cf32"), Path(folder, "trace.jsonl")
            with_noise(self.rng, laid_out(*parts), 20).tofile(recording)
            told = ["receive", str(recording), "--rate=1.92M", "--cell-id=77", "--rnti=1"]
            self.assertEqual(gr_nbiot(*told, f"--trace={trace}").returncode, 0)
            records = [json.loads(line) for line in trace.read_text().splitlines()]
            self.assertIn("in.cf32", refusal(*told, f"--trace={recording}"))
            self.assertIn("--trace", refusal(*told, "--waveform=zp", f"--trace={trace}"))
        fates = {
            round(each["burst"]["sample"] / MS): each["fate"] for each in records if each["burst"]
        }
        self.assertEqual(fates, {5: "decoded", 10: "cancelled"})
        self.assertTrue(all(each["score"] > 15 for each in records))
