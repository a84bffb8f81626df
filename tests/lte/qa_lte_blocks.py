# SPDX-License-Identifier: GPL-3.0-or-later
"""The lte receiver's blocks in flowgraphs."""

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot
from lte_signals import MS, payloads, receive, simulated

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
        graph.connect(blocks.vector_source_c(self.samples), nbiot.prb_canceller(**self.place), sink)
        run(graph)
        tags, noise = (
            [t for t in sink.tags() if str(t.key) == key] for key in ("segment", "noise")
        )
        segments = [from_tag(tag.value, its.value) for tag, its in zip(tags, noise, strict=True)]
        self.assertEqual([each.start for each in segments], [tag.offset for tag in tags])
        self.assertAlmostEqual(10 * np.log10(segments[0].noise[0, 0].real), -23, delta=0.5)
        self.assertEqual([each.last for each in segments], [False, False, True])
        self.assertEqual(segments[0].windows.shape, (560, 2))
        powers = np.abs(sink.data()) ** 2
        start, length = self.sent[0].sample // 4, self.sent[0].length // 4
        self.assertAlmostEqual(powers[start : start + length].mean(), 6 * 14 / 15, delta=0.8)
        self.assertLess(powers[: start - 32].mean(), 0.08)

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
