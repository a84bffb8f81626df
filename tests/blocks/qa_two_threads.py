# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the receivers that work on two cores."""

import threading

import numpy as np
from gnuradio import blocks, gr, gr_unittest

from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.blocks._two_threads import TwoThreadSink

PATIENCE_SECONDS = 60


class Relay(TwoThreadSink):
    """Hands each sample over by itself."""

    def __init__(self, take):
        super().__init__("relay", 4)
        self.take, self.handed, self.has_backlog = take, 0, threading.Event()

    def process(self, items, tags):
        for item in items:
            self.hand_over([int(item.real)])
            self.handed += 1
            if self.handed >= 5:
                self.has_backlog.set()

    def take_over(self, items):
        for item in items:
            self.take(item)


def graph_of(relay, count, repeat=False):
    graph, source = gr.top_block(), blocks.vector_source_c(np.arange(count), repeat)
    source.set_max_noutput_items(50)
    graph.connect(source, relay)
    return graph


class qa_two_threads(gr_unittest.TestCase):
    def test_the_first_half_runs_ahead_but_only_so_far_and_all_arrives_in_order(self):
        taken, leads = [], []

        def take(item):
            self.assertTrue(relay.has_backlog.wait(PATIENCE_SECONDS))
            leads.append(relay.handed - item)
            taken.append(item)

        relay = Relay(take)
        run(graph_of(relay, 3000))
        self.assertEqual(taken, list(range(3000)))
        self.assertEqual(max(leads), 5)
        self.assertIsNone(relay._thread)

    def test_an_error_in_the_second_half_ends_an_endless_graph(self):
        def fail(_):
            relay.has_backlog.wait(PATIENCE_SECONDS)
            raise ZeroDivisionError

        relay = Relay(fail)
        with self.assertRaises(ZeroDivisionError):
            run(graph_of(relay, 100, repeat=True))
        self.assertTrue(relay.stopped)

    def test_it_goes_on_after_the_graph_was_locked_and_drops_nothing_that_waited(self):
        taken = []
        relay = Relay(taken.append)
        graph = graph_of(relay, 1000, repeat=True)
        graph.start()
        for _ in range(3):
            self.assertTrue(relay.has_backlog.wait(PATIENCE_SECONDS))
            graph.lock()
            relay.has_backlog.clear()
            graph.unlock()
        graph.stop()
        graph.wait()
        self.assertEqual(len(taken), relay.handed)
