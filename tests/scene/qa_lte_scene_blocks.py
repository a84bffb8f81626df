# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot

from gnuradio.nbiot import npusch
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.lte.scene import Carrier, Traffic
from gnuradio.nbiot.lte.scene.channel import Channel
from gnuradio.nbiot.lte.scene.scheduled import ScheduledUplink


def stream_of(*chain, graph=None):
    graph, sink = graph or gr.top_block(), blocks.vector_sink_c()
    graph.connect(*chain, sink)
    run(graph)
    return np.array(sink.data(), np.complex64)


def post(block, port, payload):
    pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(payload), list(payload)))
    block.to_basic_block()._post(pmt.intern(port), pdu)


class qa_lte_scene_blocks(gr_unittest.TestCase):
    def test_lte_has_the_stated_power_and_leaves_its_prb_empty(self):
        source = nbiot.lte_uplink_source(6, [2], sir_db=-20, users=2)
        slots = stream_of(source, blocks.head(8, 40 * 960)).reshape(40, 960)
        symbols = slots[:, 10:138] * np.exp(-1j * np.pi * np.arange(128) / 128)
        power = np.mean(abs(np.fft.fft(symbols, norm="forward")) ** 2, axis=0)
        by_prb = np.roll(power, 36)[:72].reshape(6, 12).mean(axis=1)
        np.testing.assert_allclose(np.delete(by_prb, 2), 100, rtol=0.15)
        self.assertLess(by_prb[2], 1e-6)

    def test_scheduled_lte_is_that_of_a_scene_with_the_same_settings(self):
        source = nbiot.lte_uplink_source(6, [2], sir_db=-20, seed=4, traffic="scheduled", load=0.5)
        expected = 10 * ScheduledUplink(Carrier(6), [2], Traffic(load=0.5), 4).read(40000)
        np.testing.assert_allclose(stream_of(source, blocks.head(8, 40000)), expected, atol=1e-4)

    def test_the_device_sends_a_users_payload_in_its_prb_and_announces_it(self):
        settings = {"tones": 3, "subcarrier": 6, "mcs": 3, "resource_units": 1}
        source = nbiot.npusch_source(6, 4, **settings, blocks=1, random_payloads=False)
        post(source, "payloads", b"abc")
        graph, sent = gr.top_block(), []
        graph.msg_connect(source, "sent", BlockSink(sent.append), "pdus")
        samples = stream_of(source, graph=graph)

        (block,) = sent
        self.assertEqual(block.payload, b"abc\0\0")
        timing = {name: block.details[name] for name in ("frame", "slot")}
        grant = replace(npusch.Grant(**settings), **timing)
        centred = samples * np.exp(-2j * np.pi * 270e3 / 1.92e6 * np.arange(len(samples)))
        expected = npusch.waveform(block.payload, grant, npusch.Cell())
        np.testing.assert_allclose(centred[block.sample :][: block.length], expected, atol=1e-4)

    def test_a_payload_that_is_too_long_ends_the_run(self):
        source = nbiot.npusch_source(6, 4, random_payloads=False)
        post(source, "payloads", bytes(500))
        with self.assertRaisesRegex(nbiot.InputError, "not 500"):
            stream_of(source)

    def test_the_fading_channel_gives_the_kernels_output_to_the_last_sample(self):
        samples = np.random.default_rng(1).standard_normal(60_000, np.float32).view(np.complex64)
        settings = (1.92e6, "ETU", 70.0, 33, -400.0, 5)
        found = stream_of(blocks.vector_source_c(samples), nbiot.fading_channel(*settings))
        expected = Channel(*settings)(np.pad(samples, (0, 33)))
        np.testing.assert_allclose(found, expected, atol=1e-4)

    def test_the_printer_gives_a_json_line_for_each_block(self):
        source, graph = nbiot.npusch_source(6, 1, tones=12, blocks=2), gr.top_block()
        graph.msg_connect(source, "sent", nbiot.block_printer(), "pdus")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            stream_of(source, graph=graph)
        lines = [json.loads(line) for line in printed.getvalue().splitlines()]
        self.assertEqual([(line["type"], line["tones"]) for line in lines], [("block", 12)] * 2)
