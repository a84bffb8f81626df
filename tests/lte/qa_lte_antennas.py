# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas through the receiver's arrays and blocks."""

from dataclasses import replace

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot

from gnuradio.nbiot.blocks._base import GAP
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._flowgraph import connect_antennas, run
from gnuradio.nbiot.lte import Receiver

SCENE = nbiot.LteScene(lte_prbs=6, sir_db=-20, snr_db=10, blocks=5, antennas=3, seed=2)
PLACE, CELL = {"lte_prbs": 6, "prb": 2}, {"cell_id": 0, "rnti": 1}


def delivered(samples):
    found = nbiot.receive_lte(samples, SCENE.sample_rate, **PLACE, **CELL)
    return [block.payload for block in found if block.crc_ok]


def chains(antennas):
    yield [nbiot.lte_receiver(SCENE.sample_rate, **PLACE, **CELL, antennas=antennas)]
    yield [
        nbiot.prb_canceller(SCENE.sample_rate, **PLACE, antennas=antennas),
        nbiot.npusch_search(**CELL, antennas=antennas),
    ]


def pdus_of(rows, chain, tags=None):
    """Each row comes from a source of its own, in pieces of another size."""
    found, graph = [], gr.top_block()
    for port, row in enumerate(rows):
        source = blocks.vector_source_c(row, tags=(tags or {}).get(port, []))
        cutter = blocks.copy(gr.sizeof_gr_complex)
        cutter.set_max_noutput_items(1000 + 1777 * port)
        graph.connect(source, cutter, (chain[0], port))
    if len(chain) > 1:
        connect_antennas(graph, len(rows), *chain)
    graph.msg_connect(chain[-1], "pdus", BlockSink(found.append), "pdus")
    run(graph)
    return found


class qa_lte_antennas(gr_unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.samples, cls.sent = nbiot.simulate(SCENE)
        cls.payloads = [block.payload for block in cls.sent]

    def test_the_blocks_give_what_the_array_gives_until_the_first_input_ends(self):
        end = self.sent[-1].sample + self.sent[-1].length
        expected = nbiot.receive_lte(self.samples[:, :end], SCENE.sample_rate, **PLACE, **CELL)
        self.assertEqual([block.payload for block in expected], self.payloads)
        rows = [self.samples[0], self.samples[1, :end], self.samples[2, : end + 50]]
        for chain in chains(3):
            self.assertEqual(pdus_of(rows, chain), expected)

    def test_a_gap_on_any_input_is_one_gap(self):
        cut = self.sent[2].sample + 1000
        rows = np.delete(self.samples, np.s_[cut : cut + 5555], axis=1)
        gap = gr.python_to_tag(
            {"offset": cut, "key": GAP, "value": pmt.from_long(5555), "srcid": pmt.PMT_F}
        )
        for chain in chains(3):
            found = [b.payload for b in pdus_of(rows, chain, {1: [gap], 2: [gap]}) if b.crc_ok]
            self.assertEqual(found, self.payloads[:2] + self.payloads[3:])
            self.assertEqual(chain[0].summary()["gaps"], 1)

    def test_a_dead_antenna_does_no_harm(self):
        noise, _ = nbiot.simulate(replace(SCENE, sir_db=np.inf, blocks=0, idle_ms=80, seed=9))
        noise = noise[0, : self.samples.shape[1]]
        for dead in (0, np.nan, noise, 10 * noise):
            for port in (0, 1):
                rows = self.samples[:2].copy()
                rows[port] = dead
                self.assertEqual(delivered(rows), self.payloads)

    def test_a_row_is_one_antenna_and_columns_are_refused(self):
        self.assertEqual(delivered(self.samples[:1]), self.payloads)
        for wrong in (self.samples.T, self.samples[:0], self.samples[None], self.samples.real):
            self.assertRaisesRegex(nbiot.InputError, "a row for each", delivered, wrong)

    def test_wrong_counts_are_named(self):
        for count in (0, 9):
            self.assertRaisesRegex(nbiot.InputError, "1 to 8", next, chains(count))
            self.assertRaisesRegex(
                nbiot.InputError, "1 to 8", Receiver, 2e6, **CELL, antennas=count
            )
        graph, search = gr.top_block(), nbiot.npusch_search(**CELL)
        canceller = nbiot.prb_canceller(SCENE.sample_rate, **PLACE, antennas=2)
        for port, sink in enumerate([search, blocks.null_sink(gr.sizeof_gr_complex)]):
            graph.connect(blocks.vector_source_c(self.samples[port]), (canceller, port), sink)
        self.assertRaisesRegex(nbiot.InputError, "give both the same", run, graph)
