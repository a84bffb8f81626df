# SPDX-License-Identifier: GPL-3.0-or-later
import itertools
import math
from unittest import mock

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot
from zp_stream import FRAME, payloads, stream

from gnuradio.nbiot import recovery
from gnuradio.nbiot.blocks._block_sink import BlockSink
from gnuradio.nbiot.blocks._chunk_source import ChunkSource
from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._lte_bits import lte_bits_from_pdu
from gnuradio.nbiot.zp.link import Scene, receive
from gnuradio.nbiot.zp.link.demodulation import EQUALIZERS

P = 744


class Graph(gr.top_block):
    def samples(self, *chain, port=0, sink=blocks.vector_sink_c, length=1):
        """Connect the chain to a sink; the result reads it after the run."""
        end = sink(length)
        self.connect(*chain[:-1], (chain[-1], port) if port else chain[-1], end)
        return end

    def blocks(self, block, port="pdus"):
        found = []
        self.msg_connect(block, port, BlockSink(found.append), "pdus")
        return found

    def letter_link(self, lte, nb, **levels):
        """Both sources through their channels, and noise."""
        add, noise = blocks.add_cc(), nbiot.gaussian_noise(1.0)
        self.channels = [nbiot.channel(signal, **levels) for signal in ("lte", "nbiot")]
        for port, source in enumerate((lte, nb)):
            self.connect(source, self.channels[port], (add, port))
        self.connect(add, noise)
        return noise


def source_of(samples):
    return ChunkSource([(samples, [])])


def tag_values(sink, key):
    return [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == key]


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


class qa_sources_and_channel(gr_unittest.TestCase):
    def test_lte_leaves_empty_the_prb_where_nbiot_is(self):
        graph = Graph()
        nb = nbiot.nbiot_source(tones=12, frames=3, seed=5)
        lte = graph.samples(nbiot.zp_ofdm_source(reserve_prb=True, frames=3, seed=5))
        graph.samples(nb)
        sent = graph.blocks(nb, "sent")
        run(graph)
        frames = np.array(lte.data()).reshape(3, 121, P)
        self.assertEqual(abs(frames[..., 600:]).max(), 0)
        for symbols, block in zip(frames, sent, strict=True):
            empty = np.flatnonzero(abs(np.fft.fft(symbols[2, :600])) < 0.01) * P / 600
            self.assertEqual(len(empty), 12)
            self.assertLessEqual(empty[0], block.subcarrier)
            self.assertGreaterEqual(empty[-1], block.subcarrier + 11)

    def test_measured_powers_are_those_of_equation_6(self):
        for tones, taps in ((1, 1), (12, 30)):
            graph = Graph()
            levels = {"snr_db": 17.0, "sir_db": -8.0, "delay": 40, "cfo_hz": 700.0}
            lte = graph.samples(nbiot.zp_ofdm_source(frames=2), nbiot.channel("lte", **levels))
            nb = graph.samples(
                nbiot.nbiot_source(tones, frames=2), nbiot.channel("nbiot", taps=taps, **levels)
            )
            run(graph)
            tone_power = np.sum(np.abs(nb.data()) ** 2) / (2 * 116 * tones)
            lte_power = np.sum(np.abs(lte.data()) ** 2) / (2 * 121 * 600)
            self.assertAlmostEqual(10 * np.log10(tone_power), 17, delta=0.01)
            self.assertAlmostEqual(10 * np.log10(tone_power / lte_power), -8, delta=0.01)

    def test_channel_delays_and_shifts_a_stream_that_ends_inside_a_frame(self):
        graph = Graph()
        path = nbiot.channel("nbiot", snr_db=0.0, delay=7, cfo_hz=900.0)
        sink = graph.samples(source_of(np.ones(FRAME + 1000, np.complex64)), path)
        run(graph)
        out = np.array(sink.data())
        np.testing.assert_allclose(abs(out), np.r_[np.zeros(7), np.ones(FRAME + 1000)], atol=1e-4)
        step = np.angle(np.vdot(out[7:FRAME], out[8 : FRAME + 1]))
        self.assertAlmostEqual(step * 9e6 / (2 * np.pi), 900, delta=0.1)

    def test_a_users_pdus_arrive_split_and_padded(self):
        graph = Graph()
        nb, receiver = nbiot.nbiot_source(3, 100, "pdus", frames=5), nbiot.zp_receiver()
        for message in (b"short", bytes(range(20))):
            nb.to_basic_block()._post(pmt.intern("pdus"), pdu(message))
        graph.connect(graph.letter_link(nbiot.zp_ofdm_source(frames=5), nb), receiver)
        got = graph.blocks(receiver)
        run(graph)
        expected = [b"short", bytes(range(18)), bytes([18, 19])]
        self.assertEqual(payloads(got), [data.ljust(18, b"\0") for data in expected])
        self.assertEqual({block.subcarrier for block in got}, {99})

    def test_bad_arguments_are_named(self):
        for make, arguments, word in (
            (nbiot.nbiot_source, {"tones": 5}, "tones"),
            (nbiot.nbiot_source, {"centre_bin": 743}, "centre bin"),
            (nbiot.zp_ofdm_source, {"frames": -1}, "frames"),
            (nbiot.channel, {"snr_db": math.nan}, "SNR"),
            (nbiot.channel, {"taps": 146}, "taps"),
            (nbiot.zp_receiver, {"padding": 0}, "padding"),
            (nbiot.zp_receiver, {"method": "best"}, "method"),
            (nbiot.zp_receiver, {"equalizer": "best"}, "equalizer"),
            (nbiot.nbiot_source, {"seed": 1.5}, "seed"),
            (nbiot.support_recovery, {"parameters": {"rate": 1}}, "false_alarm_rate"),
        ):
            self.assertRaisesRegex(nbiot.InputError, word, make, **arguments)


class qa_receiver_stages(gr_unittest.TestCase):
    def test_synchronizer_tags_each_frame(self):
        samples, _ = stream(blocks=2, sir_db=-10, delay=999, cfo_hz=-600, reserve_prb=True)
        graph = Graph()
        sink = graph.samples(source_of(samples), nbiot.synchronizer(), length=P)
        run(graph)
        self.assertEqual([tag.offset for tag in sink.tags()], [0] * 5 + [116] * 5)
        self.assertEqual(tag_values(sink, "frame_start"), [999, 999 + FRAME])
        self.assertEqual(tag_values(sink, "prb_reserved"), [True, True])
        np.testing.assert_allclose(tag_values(sink, "cfo_hz"), -600, atol=0.1)
        for taps in tag_values(sink, "lte_taps"):
            self.assertAlmostEqual(10 * np.log10(np.sum(abs(taps) ** 2)), 33, delta=0.3)

    def test_displays_show_nbiot_only_after_cancelling(self):
        samples, sent = stream(blocks=1, tones=3, sir_db=-20, centre_bin=100)
        for kind in ("whitening", "letter"):
            graph = Graph()
            canceller, support = nbiot.lte_canceller(kind), nbiot.support_recovery()
            equalizer, decoder = nbiot.ls_equalizer("joint"), nbiot.npusch_decoder()
            chain = (nbiot.synchronizer(), canceller, support, equalizer, decoder)
            graph.connect(source_of(samples), *chain)
            before, after, score = (
                graph.samples(block, port=port, sink=blocks.vector_sink_f, length=P)
                for block, port in ((canceller, 1), (canceller, 2), (support, 1))
            )
            symbols, got = graph.samples(equalizer, port=1), graph.blocks(decoder)
            run(graph)
            self.assertEqual(payloads(got), payloads(sent))
            self.assertGreater(np.median(before.data()), 35)
            self.assertLess(np.median(after.data()), 1)
            for display in (after, score):
                self.assertAlmostEqual(np.argmax(display.data()) - P // 2, 100, delta=2)
            self.assertLess(np.std(np.abs(symbols.data())), 0.3)

    def test_every_registered_method_finds_the_support(self):
        samples, sent = stream(blocks=1, tones=3, snr_db=30, sir_db=25)
        for method in recovery.METHODS:
            graph = Graph()
            stages = (
                nbiot.synchronizer(),
                nbiot.lte_canceller(),
                nbiot.support_recovery(method, 3),
            )
            sink = graph.samples(source_of(samples), *stages, length=P)
            run(graph)
            self.assertEqual(tag_values(sink, "first_bin"), [sent[0].subcarrier], method)

    def test_a_methods_parameters_outlast_a_change_of_method(self):
        samples, _ = stream(blocks=1, tones=1, snr_db=3, sir_db=3)
        # The tone's log-likelihood ratio lies between the two rates' thresholds, 14 and 76.
        for parameters, tones in ((None, 1), ({"false_alarm_rate": 1e-30}, 0)):
            support = nbiot.support_recovery("energy", parameters=parameters)
            support.set_method("samp")
            support.set_tones(1)
            support.set_method("energy")
            graph, stages = Graph(), (nbiot.synchronizer(), nbiot.lte_canceller(), support)
            sink = graph.samples(source_of(samples), *stages, length=P)
            run(graph)
            self.assertEqual(tag_values(sink, "tones"), [tones])

    def test_every_equalizer_decodes_one_tone_and_the_letters_fails_on_six(self):
        one, six = stream(blocks=1, tones=1), stream(blocks=1, tones=6)
        cases = [(name, one, True) for name in EQUALIZERS] + [("ls-guard", six, False)]
        for name, (samples, sent), decodes in cases:
            graph, equalizer, decoder = Graph(), nbiot.ls_equalizer(name), nbiot.npusch_decoder()
            stages = (nbiot.synchronizer(), nbiot.lte_canceller(), nbiot.support_recovery())
            soft = graph.samples(source_of(samples), *stages, equalizer, sink=blocks.vector_sink_f)
            graph.connect(equalizer, decoder)
            got = graph.blocks(decoder)
            run(graph)
            self.assertEqual(tag_values(soft, "equalizer"), [name.replace("auto", "mmse")])
            self.assertEqual(payloads(got), payloads(sent) * decodes, name)

    def test_other_blocks_may_stand_between_the_stages(self):
        samples, sent = stream(blocks=3, tones=12, cell_id=300)
        graph, decoder = Graph(), nbiot.npusch_decoder(cell_id=300)
        stages = (nbiot.lte_canceller(), nbiot.support_recovery(), nbiot.ls_equalizer(cell_id=300))
        chain = [block for stage in stages for block in (blocks.copy(8 * P), stage)]
        trickle = blocks.copy(4)
        trickle.set_max_noutput_items(500)
        graph.connect(source_of(samples), nbiot.synchronizer(cell_id=300), *chain, trickle, decoder)
        got = graph.blocks(decoder)
        run(graph)
        self.assertEqual(payloads(got), payloads(sent))

    def test_an_error_in_any_stage_ends_an_endless_run(self):
        samples, _ = stream(blocks=1)
        for stage, method in (
            (nbiot.synchronizer, "process"),
            (nbiot.support_recovery, "process_frame"),
            (nbiot.ls_equalizer, "process_frame"),
            (nbiot.npusch_decoder, "publish"),
            (nbiot.zp_receiver, "publish"),
        ):
            graph, source = Graph(), ChunkSource(itertools.repeat((samples, [])))
            stages = (nbiot.lte_canceller(), nbiot.support_recovery(), nbiot.ls_equalizer())
            graph.connect(source, nbiot.synchronizer(), *stages, nbiot.npusch_decoder())
            graph.connect(source, nbiot.zp_receiver())
            with mock.patch.object(stage, method, side_effect=ZeroDivisionError):
                self.assertRaises(ZeroDivisionError, run, graph)

    def test_a_missing_stage_ends_the_run_with_its_name(self):
        graph = Graph()
        samples, _ = stream(blocks=2)
        graph.samples(source_of(samples), nbiot.synchronizer(), nbiot.support_recovery(), length=P)
        self.assertRaisesRegex(nbiot.InputError, "lte_canceller", run, graph)


class qa_zp_receiver(gr_unittest.TestCase):
    def receive(self, source, **options):
        graph, receiver = Graph(), nbiot.zp_receiver(**options)
        graph.connect(source, receiver)
        got = graph.blocks(receiver)
        run(graph)
        return got, receiver.summary()

    def test_gives_what_the_function_gives(self):
        samples, sent = stream(blocks=3, sir_db=-10, delay=5000, cfo_hz=300)
        got, summary = self.receive(source_of(samples))
        self.assertEqual(payloads(got), payloads(sent))
        self.assertEqual(got, receive(samples))
        self.assertEqual(summary, {"lte_found": True, "frames": 3, "bursts": 3, "blocks_ok": 3})

    def test_the_fast_path_gives_what_the_whole_frame_gives(self):
        samples, sent = stream(blocks=2, sir_db=10, delay=321)
        fast = self.receive(source_of(samples))[0]
        # LTE's bits need every bin, so this receiver takes no fast path.
        whole = self.receive(source_of(samples), lte_bits=True)[0]
        self.assertEqual(payloads(fast), payloads(sent))
        for one, other in zip(fast, whole, strict=True):
            self.assertEqual(one.record(), other.record())
            np.testing.assert_array_equal(one.coded_bits, other.coded_bits)

    def test_the_schedulers_chunks_do_not_matter(self):
        samples, _ = stream(blocks=2, sir_db=0, delay=77)
        for most in (997, 70_000):
            source = source_of(samples)
            source.set_max_noutput_items(most)
            self.assertEqual(self.receive(source)[0], receive(samples))

    def test_reading_the_bins_fails_under_strong_lte(self):
        samples, _ = stream(blocks=2, sir_db=-20)
        got, _ = self.receive(source_of(samples), cancel=False, method="energy", equalizer="none")
        self.assertEqual(payloads(got), [])

    def test_says_why_nothing_decoded(self):
        for scene, words in (
            ({"rnti": 9}, "RNTI"),
            ({"cell_id": 9}, "cell id"),
            ({"snr_db": -40, "sir_db": -60}, "no NB-IoT"),
            ({"snr_db": -40, "sir_db": math.inf}, "no zp frame"),
        ):
            _, summary = self.receive(source_of(stream(blocks=1, **scene)[0]))
            self.assertIn(words, summary["reason"])

    def test_a_gap_costs_only_the_frame_that_it_cuts(self):
        samples, sent = stream(blocks=3, sir_db=0)
        cut = FRAME + 30_000
        gap = gr.python_to_tag((cut, pmt.intern("gap"), pmt.from_long(4321), pmt.PMT_F))
        source = blocks.vector_source_c(np.delete(samples, np.s_[cut : cut + 4321]), tags=[gap])
        got, _ = self.receive(source)
        self.assertEqual(payloads(got), payloads(sent[::2]))
        self.assertEqual([block.sample for block in got], [0, 2 * FRAME - 4321])

    def test_settings_change_while_the_graph_runs(self):
        graph, receiver = Graph(), nbiot.zp_receiver()
        nb = nbiot.nbiot_source(tones=1)
        graph.connect(graph.letter_link(nbiot.zp_ofdm_source(), nb), receiver)
        got = []

        def reconfigure(block):
            got.append(block)
            nb.set_tones(12.0)  # as a slider gives it
            receiver.set_method("energy")
            for path in graph.channels:
                path.set_snr_db(33.0)
                path.set_sir_db(math.inf)
            if (block.crc_ok and block.tones == 12 and block.snr_db > 32) or len(got) > 100:
                nb.end()

        graph.msg_connect(receiver, "pdus", BlockSink(reconfigure), "pdus")
        run(graph)
        self.assertEqual(
            [(b.tones, round(b.snr_db)) for b in (got[0], got[-1])], [(1, 23), (12, 33)]
        )

    def test_removing_nbiot_gives_lte_its_own_error_rate_back(self):
        def errors(scene):
            graph, receiver = Graph(), nbiot.zp_receiver(lte_bits=True)
            store = blocks.message_debug()
            graph.connect(ChunkSource(scene.chunks()), receiver)
            graph.msg_connect(receiver, "lte_bits", store, "store")
            run(graph)
            frames = [lte_bits_from_pdu(store.get_message(i)) for i in range(scene.blocks)]
            counts = [[scene.lte_bit_errors(at, bits)[0] for bits in both] for at, *both in frames]
            return np.sum(counts, axis=0)

        before, after = errors(Scene(snr_db=23, sir_db=0, blocks=3))
        alone, _ = errors(Scene(snr_db=-60, sir_db=-83, blocks=3))
        self.assertGreater(before, 1.5 * alone)
        self.assertLess(after, 1.2 * alone)
