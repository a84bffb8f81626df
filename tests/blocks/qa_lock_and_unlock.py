# SPDX-License-Identifier: GPL-3.0-or-later
"""Every block gives the same items, tags and messages when its graph is locked and unlocked."""

import io
import os
import threading
import time
from contextlib import redirect_stdout
from functools import cache
from unittest import mock

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot
from recordings.recording_forms import meta_text, save_sigmf, scratch_folder

from gnuradio.nbiot.blocks._base import GuardedBlock, SourceBlock
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._chunk_source import ChunkSource
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._resampling import Resampling
from gnuradio.nbiot.resampler import Resampler

PATIENCE_SECONDS = 60
COUNTER = np.arange(1, 120_001).astype(np.complex64)
PLACE = {"sample_rate": 1.92e6, "lte_prbs": 6, "prb": 2}
CELL = {"cell_id": 0, "rnti": 1}


class Gate(GuardedBlock):
    """Passes items and tags on, and waits at each of these counts until the graph is locked."""

    def __init__(self, stops, item_size=8):
        item = np.dtype((np.uint8, item_size))
        super().__init__("gate", [item], [item])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(0, 1024)
        self.stops, self.passed = list(stops), 0
        self.waits = threading.Event()
        # By the count of all items: a Vector Sink's offsets start again after a lock.
        self.seen_tags = []

    def forecast(self, wanted, ports):
        return [1]

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]), *(at - self.passed for at in self.stops))
        if not count:
            time.sleep(0.002)
            return 0
        outputs[0][:count] = inputs[0][:count]
        shift = self.nitems_written(0) - self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, count):
            self.add_item_tag(0, tag.offset + shift, tag.key, tag.value)
            at = self.passed + tag.offset - self.nitems_read(0)
            self.seen_tags.append((at, str(tag.key), pmt.serialize_str(tag.value)))
        self.consume(0, count)
        self.passed += count
        if self.passed in self.stops:
            self.waits.set()
        return count


def run_with_locks(graph, gate, while_locked=lambda: None):
    start = graph.start

    # In the thread that will wait: GNU Radio may crash if one waits while another unlocks.
    def start_and_lock():
        start()
        while gate.stops and gate.waits.wait(PATIENCE_SECONDS):
            # Lets the buffers before the gate fill.
            time.sleep(0.02)
            graph.lock()
            while_locked()
            graph.unlock()
            gate.waits.clear()
            gate.stops = gate.stops[1:]
        if gate.stops:
            graph.stop()

    with mock.patch.object(graph, "start", start_and_lock):
        run(graph)
    assert not gate.stops, f"the stream ended after {gate.passed} items"


class MarkedCounter(SourceBlock):
    """Each tag holds the value of its sample."""

    def __init__(self):
        super().__init__("marked_counter", [np.complex64])

    def generate(self):
        key, places = pmt.intern("mark"), range(0, len(COUNTER), 1001)
        self.emit(COUNTER, tags=[(at, key, pmt.from_long(at + 1)) for at in places])
        self.end()


@cache
def scene(waveform):
    made = nbiot.ZpScene(blocks=7) if waveform == "zp" else nbiot.LteScene(lte_prbs=6, prb=2)
    chunks = list(made.chunks())
    payloads = [block.payload for _, sent in chunks for block in sent]
    return np.concatenate([samples for samples, _ in chunks]), payloads


def source_of(waveform):
    return ChunkSource([(scene(waveform)[0], [])])


def zp_stages():
    return [
        nbiot.synchronizer(),
        nbiot.lte_canceller(),
        nbiot.support_recovery(),
        nbiot.ls_equalizer(),
        nbiot.npusch_decoder(),
    ]


def item_size(block):
    return block.output_signature().sizeof_stream_item(0)


class qa_lock_and_unlock(gr_unittest.TestCase):
    def setUp(self):
        self.folder = scratch_folder(self)

    def recording(self, samples, captures=({"core:sample_start": 0},)):
        path = save_sigmf(self.folder / "a", samples, meta_text(1.92e6, captures=list(captures)))
        return nbiot.recording_source(path, warn=[].append)

    def assert_same_stream(self, make, stops, most=10**9):
        """The gate stands last, so that the locks find every buffer before it full."""
        seen = []
        for each in ((), stops):
            graph, chain = gr.top_block(), make()
            size = item_size(chain[-1])
            gate, sink = Gate(each, size), blocks.vector_sink_b(size)
            graph.connect(*chain, gate, sink)
            if most < 10**9:
                graph.connect(gate, blocks.head(size, most), blocks.null_sink(size))
            run_with_locks(graph, gate)
            seen.append((bytes(sink.data())[: most * size], sorted(gate.seen_tags)))
        self.assertTrue(seen[0][0] == seen[1][0], [len(data) for data, _ in seen])
        self.assertEqual(seen[0][1], seen[1][1])
        return seen[1][1]

    def decoded(self, graph, gate, receiver):
        found = []
        graph.msg_connect(receiver, "pdus", BlockSink(found.append), "pdus")
        run_with_locks(graph, gate)
        return found

    def test_every_block_is_tried_here(self):
        with open(__file__) as this:
            text = this.read()
        for name in nbiot.__all__:
            if name.islower() and isinstance(getattr(nbiot, name), type):
                self.assertIn(f"nbiot.{name}(", text)

    def test_sources(self):
        for make in (
            lambda: [nbiot.zp_ofdm_source(frames=2)],
            lambda: [nbiot.nbiot_source(frames=2), nbiot.channel("nbiot", delay=9)],
            lambda: [nbiot.npusch_source(6, 2, blocks=3), nbiot.gaussian_noise(0.1)],
        ):
            self.assert_same_stream(make, (1000, 50_001))
        self.assert_same_stream(lambda: [nbiot.lte_uplink_source(6, [2])], (999, 20_000), 40_000)

    def test_a_recordings_gaps_keep_their_places_through_other_blocks(self):
        starts = (7001, 30_000, 100_000, 700_000)
        captures = [{"core:sample_start": at, "core:global_index": 2 * at} for at in (0, *starts)]
        for more in (list, lambda: [nbiot.gaussian_noise(), nbiot.fading_channel(1.92e6)]):
            tags = self.assert_same_stream(
                lambda: [self.recording(np.tile(COUNTER, 6), captures), *more()],  # noqa: B023
                (5000, 30_000, 650_000),
            )
            self.assertEqual([tag[:2] for tag in tags], [(at, "gap") for at in starts])

    def test_resampling_and_radio_gaps(self):
        captures = [{"core:sample_start": at, "core:global_index": 2 * at} for at in (0, 90_000)]
        tags = self.assert_same_stream(
            lambda: [self.recording(COUNTER, captures), Resampling(Resampler(2e6, 1e6))], (77,)
        )
        self.assertEqual([tag[:2] for tag in tags], [(45_000, "gap")])
        self.assert_same_stream(
            lambda: [ChunkSource([(COUNTER, [])]), nbiot.radio_gaps(1e6, 0, warn=[].append)],
            (77, 60_000),
        )

    def test_the_prb_cancellers_segments(self):
        make = lambda: [source_of("lte"), nbiot.prb_canceller(**PLACE)]  # noqa: E731
        self.assertGreater(len(self.assert_same_stream(make, (100, 30_000))), 4)

    def test_receivers_lose_no_block(self):
        lte_pair = lambda: [nbiot.prb_canceller(**PLACE), nbiot.npusch_search(**CELL)]  # noqa: E731
        for waveform, make, place, stops in (
            ("lte", lambda: [nbiot.lte_receiver(**PLACE, **CELL)], 0, (30_000, 90_001, 150_000)),
            ("lte", lte_pair, 0, (30_000, 90_001)),
            ("lte", lte_pair, 1, (5000, 30_001)),
            ("zp", lambda: [nbiot.zp_receiver()], 0, (50_000, 200_001)),
            ("zp", zp_stages, 0, (200_001, 400_000)),
            ("zp", zp_stages, 1, (50, 300)),
            ("zp", zp_stages, 4, (50, 2000)),
        ):
            with self.subTest(waveform=waveform, place=place):
                graph, chain = gr.top_block(), [source_of(waveform), *make()]
                gate = Gate(stops, item_size(chain[place]))
                graph.connect(*chain[: place + 1], gate, *chain[place + 1 :])
                found = self.decoded(graph, gate, chain[-1])
                self.assertEqual([block.payload for block in found], scene(waveform)[1])

    def test_stages_go_on_from_the_next_frame_when_another_modules_output_is_lost(self):
        lte_pair = [nbiot.prb_canceller(**PLACE), nbiot.npusch_search(**CELL)]
        for waveform, stages, place in (
            ("lte", lte_pair, 1),
            *(("zp", zp_stages(), place) for place in (1, 2, 3, 4)),
        ):
            with self.subTest(waveform=waveform, place=place):
                graph, chain = gr.top_block(), [source_of(waveform), *stages]
                size = item_size(chain[place])
                # The lock finds the copy's output full, and the rest of the first frame is gone.
                gate, lossy = Gate([50], size), blocks.copy(size)
                lossy.set_max_output_buffer(0, 64 if size > 8 else 4096 // size)
                graph.connect(*chain[: place + 1], lossy, gate, *chain[place + 1 :])
                found = [b.payload for b in self.decoded(graph, gate, chain[-1]) if b.crc_ok]
                sent = scene(waveform)[1]
                self.assertEqual(found, [payload for payload in sent if payload in found])
                self.assertEqual(found[-2:], sent[-2:])
                self.assertLess(len(found), len(sent))

    def test_tags_stay_on_their_samples_through_another_modules_block(self):
        graph, gate, sink = gr.top_block(), Gate((500, 40_000)), blocks.vector_sink_c()
        graph.connect(MarkedCounter(), blocks.copy(8), nbiot.gaussian_noise(0), gate, sink)
        run_with_locks(graph, gate)
        samples = np.real(sink.data())
        marks = {at: pmt.to_long(pmt.deserialize_str(value)) for at, _, value in gate.seen_tags}
        self.assertEqual(marks, {at: samples[at] for at in np.flatnonzero(samples % 1001 == 1)})
        self.assertEqual(samples[-1], len(COUNTER))

    def test_a_fast_and_a_slow_reader_each_get_every_sample_once(self):
        graph, source, gate = gr.top_block(), self.recording(COUNTER), Gate((500, 40_000))
        fast, slow = blocks.vector_sink_c(), blocks.vector_sink_c()
        graph.connect(source, fast)
        graph.connect(source, gate, slow)
        run_with_locks(graph, gate)
        for sink in (fast, slow):
            np.testing.assert_array_equal(sink.data(), COUNTER)

    def test_a_sink_that_takes_anothers_place_goes_on_from_there(self):
        graph, source, gate = gr.top_block(), self.recording(COUNTER), Gate([40_000])
        before, after = blocks.vector_sink_c(), blocks.vector_sink_c()
        graph.connect(source, gate, before)
        run_with_locks(
            graph, gate, lambda: (graph.disconnect(gate, before), graph.connect(gate, after))
        )
        np.testing.assert_array_equal([*before.data(), *after.data()], COUNTER)

    def test_a_finished_block_still_says_how_much_it_wrote(self):
        graph, source = gr.top_block(), self.recording(COUNTER)
        graph.connect(source, blocks.null_sink(8))
        run(graph)
        self.assertEqual(source.nitems_written(0), len(COUNTER))

    def test_message_sinks_miss_nothing(self):
        captures = []
        for stops in ((), (30_000, 90_001, 150_000)):
            graph, gate, errors = gr.top_block(), Gate(stops), nbiot.ber_sink()
            source, receiver = (
                nbiot.npusch_source(6, 2, blocks=8),
                nbiot.lte_receiver(**PLACE, **CELL),
            )
            graph.connect(source, nbiot.gaussian_noise(0.01), gate, receiver)
            graph.msg_connect(source, "sent", errors, "sent")
            graph.msg_connect(receiver, "pdus", errors, "received")
            for sink in (nbiot.pcap_sink(self.folder / "a.pcap", 1.92e6), nbiot.block_printer()):
                graph.msg_connect(receiver, "pdus", sink, "pdus")
            with redirect_stdout(io.StringIO()) as printed:
                run_with_locks(graph, gate)
            self.assertEqual(printed.getvalue().count('"crc_ok": true'), 8)
            self.assertEqual(errors.summary()["blocks_ok"], 8)
            captures.append((self.folder / "a.pcap").read_bytes())
        self.assertEqual(len(captures[0]), len(captures[1]))
        self.assertGreater(len(captures[0]), 8 * 50)

    def send_to(self, sink, payload):
        block = nbiot.TransportBlock(0, 10, 1, 0, payload)
        graph, source = gr.top_block(), ChunkSource([(COUNTER[:9], [block])])
        graph.connect(source, blocks.null_sink(8))
        graph.msg_connect(source, "sent", sink, "pdus")
        run(graph)

    def test_a_pcap_goes_on_after_its_sender_has_ended(self):
        sink = nbiot.pcap_sink(path := self.folder / "a.pcap")
        for payload in (b"first", b"second"):
            self.send_to(sink, payload)
        self.assertRegex(path.read_bytes(), rb"(?s)first.*second$")

    def test_a_pcaps_pipe_closes_when_its_sender_ends(self):
        os.mkfifo(path := self.folder / "pipe")
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
            self.send_to(sink := nbiot.pcap_sink(path), b"only")
            self.assertTrue(pipe.read().endswith(b"only"))
            self.assertEqual((pipe.read(), sink.stopped), (b"", True))


if __name__ == "__main__":
    gr_unittest.run(qa_lock_and_unlock)
