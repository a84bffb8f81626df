# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver's blocks in flowgraphs."""

import time

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot
from lte_signals import MS, front_end, payloads, receive, simulated

from gnuradio.nbiot.blocks._base import GAP
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._segments import from_tag


def pdus_of(samples, *chain, tags=(), most_items=None):
    found, graph = [], gr.top_block()
    source = blocks.vector_source_c(samples, tags=list(tags))
    if most_items:
        source.set_max_noutput_items(most_items)
    graph.connect(source, *chain)
    graph.msg_connect(chain[-1], "pdus", BlockSink(found.append), "pdus")
    run(graph)
    return found


class qa_lte_blocks(gr_unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.samples, cls.sent, cls.told = simulated(sir_db=-30, blocks=8)
        cls.place = {name: cls.told[name] for name in ("sample_rate", "lte_prbs", "prb")}

    def test_lte_receiver_gives_what_the_kernels_give(self):
        expected, summary = receive(self.samples, **self.told)
        self.assertEqual(payloads(expected), payloads(self.sent))
        for most_items in (None, 337):
            receiver = nbiot.lte_receiver(**self.told, spectrogram=True)
            self.assertEqual(pdus_of(self.samples, receiver, most_items=most_items), expected)
            self.assertEqual(receiver.summary(), summary)
            self.assertEqual([each.prb for each in receiver.spectrograms()], [self.told["prb"]])

    def test_lte_receiver_says_why_nothing_decoded(self):
        receiver = nbiot.lte_receiver(**self.told)
        receiver.set_cancel(False)
        self.assertFalse(any(payloads(pdus_of(self.samples, receiver))))
        self.assertIn("not cancelled", receiver.summary()["reason"])

    def test_prb_canceller_leaves_the_carrier_in_tagged_segments(self):
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        canceller = nbiot.prb_canceller(**self.place)
        graph.connect(blocks.vector_source_c(self.samples), canceller, sink)
        run(graph)
        expected, summary = front_end(self.samples, **self.place)
        np.testing.assert_array_equal(sink.data(), np.concatenate([s.samples[0] for s in expected]))
        self.assertEqual(canceller.summary(), summary)
        tags, noise = (
            [t for t in sink.tags() if str(t.key) == key] for key in ("segment", "noise")
        )
        segments = [from_tag(tag.value, its.value) for tag, its in zip(tags, noise, strict=True)]
        self.assertEqual([each.start for each in segments], [tag.offset for tag in tags])
        self.assertAlmostEqual(10 * np.log10(segments[0].noise[0, 0].real), -23, delta=0.5)
        self.assertEqual([each.last for each in segments], [False, False, False, True])
        self.assertEqual(segments[0].windows.shape, (560, 2))
        powers = np.abs(sink.data()) ** 2
        start, length = self.sent[0].sample // 4, self.sent[0].length // 4
        self.assertAlmostEqual(powers[start : start + length].mean(), 6 * 14 / 15, delta=0.8)
        self.assertLess(powers[: start - 32].mean(), 0.08)

    def test_prb_canceller_goes_on_after_lock_and_unlock(self):
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        canceller = nbiot.prb_canceller(**self.place, spectrogram=True)
        throttle = blocks.throttle(gr.sizeof_gr_complex, 4 * len(self.samples))
        graph.connect(blocks.vector_source_c(self.samples), throttle, canceller, sink)
        graph.start()
        for _ in range(3):
            time.sleep(0.04)
            graph.lock()
            graph.unlock()
        graph.wait()
        # GNU Radio itself drops a buffer of samples each time.
        tags = [tag for tag in sink.tags() if str(tag.key) == "segment"]
        segments = [from_tag(tag.value) for tag in tags]
        self.assertEqual([each.start for each in segments], [tag.offset for tag in tags])
        self.assertEqual([each.end for each in segments if each.last], [len(sink.data())])
        self.assertGreater(len(sink.data()), 0.7 * len(self.samples) / 4)
        self.assertEqual(canceller.spectrograms()[0].after.shape[1], 24)

    def test_prb_canceller_refuses_bad_arguments_in_a_line(self):
        for arguments in {"offset": 1e6}, {"prb": 100}, {"lte_prbs": 6.5}, {"max_cfo": -1}:
            with self.assertRaisesRegex(nbiot.InputError, "^.*$"):
                nbiot.prb_canceller(1.92e6, **arguments)

    def test_npusch_search_goes_on_after_a_gap(self):
        cut = self.sent[3].sample + MS // 2
        samples = np.delete(self.samples, np.s_[cut : cut + 5555])
        gap = gr.python_to_tag(
            {"offset": cut, "key": GAP, "value": pmt.from_long(5555), "srcid": pmt.PMT_F}
        )
        chain = nbiot.prb_canceller(**self.place), nbiot.npusch_search(cell_id=0, rnti=[9, 1])
        found = [block.payload for block in pdus_of(samples, *chain, tags=[gap]) if block.crc_ok]
        self.assertEqual(found, payloads(self.sent[:3] + self.sent[4:]))

    def test_npusch_search_refuses_a_stream_without_tags(self):
        with self.assertRaisesRegex(nbiot.InputError, "prb_canceller"):
            pdus_of(self.samples, nbiot.npusch_search(cell_id=0, rnti=1))
