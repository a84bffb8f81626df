# SPDX-License-Identifier: GPL-3.0-or-later
"""What every Python block inherits: tails, gaps, errors and PDUs."""

import gc

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest

from gnuradio.nbiot import TransportBlock
from gnuradio.nbiot.blocks._base import GAP, StreamBlock
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._chunk_source import ChunkSource
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._pdu import from_pdu, to_pdu


class Hoarder(StreamBlock):
    """Gives nothing until its input ends."""

    def __init__(self, out_sig=None):
        super().__init__("hoarder", np.complex64, out_sig)
        self.announce("pdus")
        self.items = []
        self.gaps = []

    def process(self, items, tags):
        self.items.extend(items)

    def gap(self, missing):
        self.gaps.append((len(self.items), missing))

    def finish(self):
        self.emit(np.array(self.items, np.complex64))
        self.publish("pdus", TransportBlock(0, len(self.items), 1, 0, b"end"))


def fail(*_):
    raise ZeroDivisionError


class qa_base_blocks(gr_unittest.TestCase):
    def test_all_comes_out_after_the_input_ends(self):
        samples = np.arange(50_001).astype(np.complex64)
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        graph.connect(ChunkSource([(samples, [])]), Hoarder([np.complex64]), sink)
        gc.collect()
        run(graph)
        np.testing.assert_array_equal(sink.data(), samples)

    def test_a_sink_hears_of_gaps_and_its_last_message_arrives(self):
        for chunk in (1, 7, 4096):
            tags = [
                gr.python_to_tag((at, GAP, pmt.from_long(at + 1), pmt.PMT_F)) for at in (0, 7, 99)
            ]
            graph, hoarder, received = gr.top_block(), Hoarder(), []
            source = blocks.vector_source_c([1] * 100, tags=tags)
            cutter = blocks.copy(8)
            cutter.set_max_noutput_items(chunk)
            graph.connect(source, cutter, hoarder)
            graph.msg_connect(hoarder, "pdus", BlockSink(received.append), "pdus")
            run(graph)
            self.assertEqual(hoarder.gaps, [(0, 1), (7, 8), (99, 100)])
            self.assertEqual([block.length for block in received], [100])

    def test_an_error_in_work_ends_an_endless_graph(self):
        graph, hoarder, source = gr.top_block(), Hoarder(), blocks.null_source(8)
        hoarder.process = fail
        graph.connect(source, hoarder)
        graph.connect(source, blocks.null_sink(8))
        self.assertRaises(ZeroDivisionError, run, graph)

    def test_an_error_in_a_message_handler_is_raised(self):
        graph, hoarder = gr.top_block(), Hoarder()
        graph.connect(blocks.vector_source_c([1]), hoarder)
        graph.msg_connect(hoarder, "pdus", BlockSink(fail), "pdus")
        self.assertRaises(ZeroDivisionError, run, graph)

    def test_a_pdu_from_another_module_needs_only_its_bytes(self):
        data = pmt.init_u8vector(2, [1, 2])
        for metadata in (pmt.PMT_NIL, pmt.make_dict(), pmt.to_pmt({"note": [1, "x"]})):
            self.assertEqual(from_pdu(pmt.cons(metadata, data)).payload, b"\1\2")

    def test_a_pdu_keeps_every_field(self):
        bits = np.array([1, 0, 1], np.uint8)
        details = {"rnti": np.int64(5), "method": "ml", "centre_hz": -1.5}
        block = TransportBlock(2**40, 9, 3, 6, b"\x00\xff", False, 1.5, None, bits, details)
        again = from_pdu(to_pdu(block))
        self.assertEqual(again, block)
        np.testing.assert_array_equal(again.coded_bits, bits)
