# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ block against the arrays' canceller, which zp/qa_zp_canceller.py holds to dense NumPy."""

import subprocess
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, gr_unittest, nbiot

from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.zp.link.cancelling import canceller_for
from gnuradio.nbiot.zp.link.frame import SHARED_SYMBOLS, FrameFormat

# An odd size shows whether 0 Hz is put in the middle as fftshift does.
LAYOUT = FrameFormat(130, 33)
UNWATCHED = """
from gnuradio import blocks, gr, nbiot
graph = gr.top_block()
graph.connect(blocks.null_source(8 * 744), nbiot.lte_canceller(), blocks.null_sink(8 * 744))
graph.run()
"""


def tag(item, key, value):
    return gr.python_to_tag((item, pmt.intern(key), value, pmt.PMT_F))


def taps_tag(frame, taps):
    return tag(frame * SHARED_SYMBOLS, "lte_taps", pmt.init_c64vector(len(taps), list(taps)))


def block(kind="whitening"):
    return nbiot.lte_canceller(kind, LAYOUT.subcarriers, LAYOUT.padding)


def sinks_after(canceller, symbols, tags, endless=False):
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(symbols.ravel(), endless, LAYOUT.size, tags), canceller)
    sinks = [blocks.vector_sink_c(LAYOUT.size), *(blocks.vector_sink_f(LAYOUT.size) for _ in "ab")]
    for port, sink in enumerate(sinks):
        graph.connect((canceller, port), sink)
    run(graph)
    return sinks


class qa_lte_canceller_block(gr_unittest.TestCase):
    def setUp(self):
        rng = np.random.default_rng(5)
        parts = rng.standard_normal((3, SHARED_SYMBOLS, 2 * LAYOUT.size), np.float32)
        self.frames = parts.view(np.complex64)
        # Usual LTE; none; and LTE too strong for single precision, with the longest echo allowed.
        taps = rng.standard_normal(2 * (LAYOUT.padding + 1)).view(np.complex128)
        self.taps = [10 * taps[:5], taps[:0], 1e5 * taps]
        self.tags = [taps_tag(*each) for each in enumerate(self.taps)]

    def test_each_kind_gives_the_spectra_and_the_displays(self):
        for kind in ("whitening", "letter", "none"):
            canceller = block()
            canceller.set_kind(kind)
            sinks = sinks_after(canceller, self.frames, self.tags)
            outputs = [np.reshape(sink.data(), (3, -1, LAYOUT.size)) for sink in sinks]
            for symbols, taps, *got in zip(self.frames, self.taps, *outputs, strict=True):
                seen = canceller_for(LAYOUT, taps, kind).observe(symbols)
                np.testing.assert_array_equal(got[0], np.r_[seen.spectrum, seen.whitened])
                before = np.mean(abs(seen.spectrum) ** 2, axis=0)
                after = np.mean(abs(seen.whitened) ** 2, axis=0) / seen.precision[0].real
                for display, power in zip(got[1:], (before, after), strict=True):
                    expected = np.fft.fftshift(10 * np.log10(np.maximum(power, 1e-12)))
                    np.testing.assert_allclose(display, [expected], atol=1e-3)

    def test_the_links_tags_pass_and_a_cut_frame_is_dropped(self):
        more = [tag(0, "frame_start", pmt.from_long(7)), tag(0, "foreign", pmt.PMT_T)]
        symbols = self.frames.reshape(-1, LAYOUT.size)[:-1]
        frames, before, _ = sinks_after(block("letter"), symbols, self.tags + more)
        self.assertEqual(len(frames.data()), 4 * SHARED_SYMBOLS * LAYOUT.size)
        self.assertEqual(
            sorted((each.offset // SHARED_SYMBOLS, str(each.key)) for each in frames.tags()),
            [
                (0, "canceller"),
                (0, "frame_start"),
                (0, "lte_taps"),
                (2, "canceller"),
                (2, "lte_taps"),
            ],
        )
        self.assertEqual(str(frames.tags()[-1].value), "letter")
        self.assertEqual(list(before.tags()), [])

    def test_unusable_taps_end_an_endless_run_with_the_cause(self):
        for tags, cause in (
            ([], "pass it through synchronizer"),
            ([tag(0, "lte_taps", pmt.PMT_T)], "c64vector"),
            ([taps_tag(0, [1] * (LAYOUT.padding + 2))], "0 to 34, not 35"),
            ([taps_tag(0, [np.nan])], "finite"),
            ([taps_tag(0, [1e16])], "energy"),
        ):
            with self.assertRaisesRegex(nbiot.InputError, cause):
                sinks_after(block(), self.frames[0], tags, endless=True)

    def test_a_graph_that_is_run_directly_logs_the_cause_and_ends(self):
        ran = subprocess.run([sys.executable, "-c", UNWATCHED], capture_output=True, timeout=60)
        self.assertIn(b"no lte_taps tag", ran.stdout + ran.stderr)

    def test_bad_arguments_are_named(self):
        for arguments, cause in (
            ({"kind": "best"}, "whitening, letter or none, not 'best'"),
            ({"kind": None}, "whitening, letter or none, not None"),
            ({"subcarriers": 127}, "128 to 2048, not 127"),
            ({"subcarriers": 600.5}, "128 to 2048, not 600.5"),
            ({"subcarriers": 2**40}, "128 to 2048"),
            ({"padding": 301}, "32 to 300, not 301"),
        ):
            self.assertRaisesRegex(nbiot.InputError, cause, nbiot.lte_canceller, **arguments)
        self.assertRaisesRegex(nbiot.InputError, "canceller", block().set_kind, "best")
