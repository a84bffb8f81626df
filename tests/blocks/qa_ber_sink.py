# SPDX-License-Identifier: GPL-3.0-or-later
import time
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot

from gnuradio.nbiot.blocks._chunk_source import ChunkSource
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._pdu import to_pdu

SENT = [
    nbiot.TransportBlock(100 * at, 100, 3, 6, bytes([at]), coded_bits=np.zeros(10, np.uint8))
    for at in range(4)
]


def score(received):
    graph, sink = gr.top_block(), nbiot.ber_sink()
    # The sink may hear of a block only after its sender has published it.
    chunks = [(np.zeros(1, np.complex64), SENT)]
    sender = ChunkSource(chunks)
    graph.connect(sender, blocks.null_sink(8))
    graph.msg_connect(sender, "sent", sink, "sent")
    run(graph)
    graph, receiver = gr.top_block(), ChunkSource([(np.zeros(1, np.complex64), received)])
    graph.connect(receiver, blocks.null_sink(8))
    graph.msg_connect(receiver, "sent", sink, "received")
    run(graph)
    return sink.summary()


class qa_ber_sink(gr_unittest.TestCase):
    def test_a_missed_block_is_lost_and_shifts_nothing(self):
        summary = score([replace(block, sample=block.sample + 9) for block in SENT[1:]])
        self.assertEqual((summary["blocks_ok"], summary["blocks_lost"]), (3, 1))
        self.assertEqual(
            (summary["raw_ber"], summary["ber"], summary["support_rate"]), (5 / 40, 4 / 32, 0.75)
        )

    def test_counts_errors_before_and_after_decoding(self):
        failed = replace(
            SENT[0], payload=b"\x03", crc_ok=False, coded_bits=np.eye(10, dtype=np.uint8)[0]
        )
        summary = score([failed, *SENT[1:]])
        self.assertEqual(
            (summary["raw_bit_errors"], summary["bit_errors"], summary["blocks_ok"]), (1, 2, 3)
        )

    def test_the_history_ends_at_the_running_error_rate(self):
        wrong = np.eye(10, dtype=np.uint8)[0]
        sink, store, graph = nbiot.ber_sink(), blocks.message_debug(), gr.top_block()
        graph.msg_connect(sink, "history", store, "store")
        graph.start()
        # Straight to the handlers, since the scheduler keeps no order between ports.
        sink._on_sent(to_pdu(SENT[0]))
        sink._on_received(to_pdu(replace(SENT[0], coded_bits=wrong)))
        sink._on_sent(to_pdu(SENT[1]))
        while not store.num_messages():
            time.sleep(0.01)
        graph.stop()
        graph.wait()
        points = pmt.f32vector_elements(pmt.cdr(store.get_message(0)))
        self.assertFloatTuplesAlmostEqual(points, [-1], 5)

    def test_a_repeat_counts_once_and_a_wrong_payload_is_false(self):
        summary = score(
            [SENT[0], SENT[0], replace(SENT[1], payload=b"x"), replace(SENT[2], sample=999)]
        )
        self.assertEqual((summary["blocks_ok"], summary["false_blocks"]), (1, 2))
