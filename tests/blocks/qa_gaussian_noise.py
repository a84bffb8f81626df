# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from gnuradio import blocks, gr, gr_unittest, nbiot
from scipy import stats


def noise(count, chunk=8192):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.null_source(8), blocks.head(8, count), nbiot.gaussian_noise(4.0, 1), sink)
    graph.run(chunk)
    return np.array(sink.data(), np.complex64)


class qa_gaussian_noise(gr_unittest.TestCase):
    def test_is_gaussian_at_the_stated_power_and_drawn_afresh(self):
        samples = noise(200_000)
        self.assertGreater(stats.kstest(samples.view(np.float32) / np.sqrt(2), "norm").pvalue, 0.01)
        self.assertGreater(np.unique(samples.real).size, 195_000)

    def test_does_not_depend_on_the_chunks(self):
        np.testing.assert_array_equal(noise(5000, 7), noise(5000))

    def test_refuses_a_negative_power(self):
        self.assertRaises(ValueError, nbiot.gaussian_noise, -1.0)
