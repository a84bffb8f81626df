# SPDX-License-Identifier: GPL-3.0-or-later
"""The recording source, the radio's gaps, resampling and the pcap sink, each in a flowgraph."""

import time

import numpy as np
import pmt
from capture_reader import dissect
from gnuradio import blocks, gr, gr_unittest, nbiot
from recording_forms import meta_text, save, save_sigmf, scratch_folder, stored
from stand_in_radio import StandInRadio

from gnuradio.nbiot.blocks._chunk_source import ChunkSource
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._resampling import Resampling
from gnuradio.nbiot.blocks._sample_sink import SampleSink
from gnuradio.nbiot.recordings.radio import RadioClock
from gnuradio.nbiot.resampler import Resampler, resample

SAMPLES = np.random.default_rng(5).standard_normal(40000).astype(np.float32).view(np.complex64)


def stream(*chain):
    """The samples that leave the chain, and its gaps as (sample, missing)."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(*chain, sink)
    run(graph)
    gaps = [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags() if str(tag.key) == "gap"]
    return np.array(sink.data(), np.complex64), gaps


class qa_stream_blocks(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)
        self.warnings = []

    def broken_recording(self):
        captures = [
            {"core:sample_start": 0},
            {"core:sample_start": 7001, "core:global_index": 7301},
        ]
        return save_sigmf(self.folder / "broken", SAMPLES, meta_text(2e6, captures=captures))

    def test_the_source_sends_every_sample_and_tags_the_gap(self):
        for largest_chunk in (97, 1 << 20):
            source = nbiot.recording_source(self.broken_recording(), warn=self.warnings.append)
            source.set_max_noutput_items(largest_chunk)
            samples, gaps = stream(source)
            np.testing.assert_array_equal(samples, SAMPLES)
            self.assertEqual((gaps, source.sample_rate), ([(7001, 300)], 2e6))
        self.assertIn("300 samples missing", self.warnings[0])

    def test_the_source_zeroes_nan_and_stops_at_its_duration(self):
        path = save(self.folder / "a.cf32", np.append(np.complex64([np.nan]), SAMPLES))
        source = nbiot.recording_source(path, 1e6, duration=0.005, warn=self.warnings.append)
        np.testing.assert_array_equal(stream(source)[0], np.append(0, SAMPLES[:4999]))
        self.assertEqual(source.summary()["non_finite_samples"], 1)

    def test_a_wrong_format_is_named_once_and_before_the_end(self):
        path = save(self.folder / "a.bin", stored(np.tile(SAMPLES, 20) / 8, "ci16_le"))
        heard = []
        source = nbiot.recording_source(
            path, 1e6, warn=lambda warning: heard.append((source.recording.ended, warning))
        )
        stream(source)
        ((ended, warning),) = heard
        self.assertFalse(ended)
        self.assertIn("integers read as floats", warning)

    def test_a_radios_clipping_is_named_while_it_runs(self):
        clipped = SAMPLES.view(np.float32).clip(-1, 1).view(np.complex64)
        heard = []
        watcher = nbiot.radio_gaps(
            1e6, warn=lambda warning: heard.append((watcher.health.samples, warning))
        )
        stream(StandInRadio(clipped, 1e6), watcher)
        self.assertLess(heard[0][0], len(clipped))
        self.assertIn("heavy clipping", heard[0][1])

    def test_resampling_keeps_a_gap_at_its_time(self):
        source = nbiot.recording_source(self.broken_recording(), warn=self.warnings.append)
        source.set_max_noutput_items(1000)
        samples, gaps = stream(source, Resampling(Resampler(2e6, 1.5e6)))
        np.testing.assert_array_equal(samples, resample(SAMPLES, 2e6, 1.5e6))
        self.assertEqual(gaps, [(5251, 225)])

    def test_a_jump_in_the_radios_time_is_a_gap(self):
        radio = StandInRadio(SAMPLES, 30.72e6, overflows=[(3000, 1), (5000, 0), (9000, 4000)])
        watcher = nbiot.radio_gaps(30.72e6, duration=15000 / 30.72e6, warn=self.warnings.append)
        samples, gaps = stream(radio, watcher)
        np.testing.assert_array_equal(
            samples, np.delete(SAMPLES[:15000], [3000, *range(9000, 13000)])
        )
        self.assertEqual(gaps, [(3000, 1), (8999, 4000)])
        self.assertEqual(
            (watcher.summary()["gaps"], watcher.summary()["missing_samples"]), (2, 4001)
        )

    def test_a_clock_that_goes_back_is_a_gap_of_unknown_size(self):
        clock = RadioClock(1e6)
        self.assertEqual([clock.missing(0, 9, 0.5), clock.missing(100, 0, 0.0)], [None, 0])

    def test_a_radio_at_another_rate_stops_the_flowgraph(self):
        with self.assertRaisesRegex(nbiot.InputError, "runs at 2000000"):
            stream(StandInRadio(SAMPLES, 2e6), nbiot.radio_gaps(1.92e6))

    def test_a_slow_receiver_skips_whole_stretches_and_says_so(self):
        counter = np.arange(1, 600_001).astype(np.complex64)
        radio = StandInRadio(counter, 1e6, paced=True)
        radio.set_min_output_buffer(0, 200_000)
        watcher = nbiot.radio_gaps(1e6, max_delay=0.05, warn=self.warnings.append)
        timeline = []

        def dawdle(samples):
            timeline.append(samples.copy())
            time.sleep(3 * len(samples) / 1e6)

        graph = gr.top_block()
        graph.connect(
            radio, watcher, SampleSink(dawdle, lambda missing: timeline.append(np.zeros(missing)))
        )
        run(graph)
        seen = np.concatenate(timeline)
        np.testing.assert_array_equal(seen[seen != 0], counter[: len(seen)][seen != 0])
        self.assertEqual(
            np.count_nonzero(seen) + watcher.summary()["skipped_samples"], len(counter)
        )
        self.assertIn("fell behind", self.warnings[-1])

    def test_the_pcap_sink_writes_the_good_blocks(self):
        sent = [
            nbiot.TransportBlock(
                1000 * rnti, 10, 1, 0, b"\x1f\0\0\0", rnti != 2, details={"rnti": rnti}
            )
            for rnti in (1, 2, 3)
        ]
        graph, source = gr.top_block(), ChunkSource([(SAMPLES, sent)])
        graph.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
        graph.msg_connect(
            source, "sent", nbiot.pcap_sink(path := self.folder / "a.pcap", 1e6), "pdus"
        )
        run(graph)
        packets = dissect(path, "mac-lte.rnti", "frame.time_epoch")
        self.assertEqual(packets, [["1", "0.001000000"], ["3", "0.003000000"]])


if __name__ == "__main__":
    gr_unittest.run(qa_stream_blocks)
