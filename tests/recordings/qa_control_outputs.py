# SPDX-License-Identifier: GPL-3.0-or-later
"""Which outputs show preambles and acknowledgements, and which pass over them."""

import json
import re
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, gr_unittest, nbiot
from receive_cases import receive
from recording_forms import save, scratch_folder, stored

from gnuradio.nbiot.blocks._flowgraph import run
from gnuradio.nbiot.lte.scene import Scene
from gnuradio.nbiot.recordings import SigmfWriter

EXTENSION = Path(__file__).parents[2] / "docs" / "nbiot.sigmf-ext.md"
SCENE = Scene(
    lte_prbs=6,
    sir_db=-20,
    blocks=1,
    transmissions=2,
    acks=True,
    preambles=1,
    cell_id=345,
    rnti=54321,
)


def annotations(base):
    return json.loads(base.with_suffix(".sigmf-meta").read_text())["annotations"]


class qa_control_outputs(gr_unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        chunks = list(SCENE.chunks_with_control())
        cls.samples = np.concatenate([samples for samples, _ in chunks])
        cls.sent = [burst for _, bursts in chunks for burst in bursts]
        cls.types = sorted(burst.record()["type"] for burst in cls.sent)

    def setUp(self):
        self.assertEqual(self.types, ["ack", "ack", "block", "block", "preamble"])
        self.folder = scratch_folder(self)
        path = save(self.folder / "in.cf32", stored(self.samples, "cf32_le"))
        self.input, self.copy = (path, "--rate", SCENE.sample_rate), self.folder / "copy"

    def test_json_and_its_annotations_hold_only_blocks_but_the_plot_marks_all(self):
        plot = self.folder / "plot.svg"
        received = receive(*self.input, "--annotate", self.copy, "--plot", plot)
        types = [json.loads(line)["type"] for line in received.out.splitlines()]
        self.assertEqual(types, ["block", "block", "summary"])
        self.assertEqual([each["core:label"] for each in annotations(self.copy)], ["NPUSCH"] * 2)
        # Matplotlib names each text in a comment.
        self.assertLessEqual(
            {"preamble", "ack"}, set(re.findall("<!-- (.*) -->", plot.read_text()))
        )

    def test_the_table_and_control_annotate_all_with_names_that_the_extension_has(self):
        with SigmfWriter(truth := self.folder / "truth", SCENE.sample_rate) as writer:
            writer.write(self.samples)
            for burst in self.sent:
                writer.annotate(burst)
        labels = [each["core:label"] for each in annotations(truth)]
        known = set(re.findall(r"`(\w+)`", EXTENSION.read_text()))
        for flags in ([], ["--json", "--control"]):
            receive(*self.input, "--annotate", self.copy, *flags, as_json=False)
            self.assertEqual([each["core:label"] for each in annotations(self.copy)], labels)
            keys = {key for each in annotations(self.copy) + annotations(truth) for key in each}
            names = {key.removeprefix("nbiot:") for key in keys if key.startswith("nbiot:")}
            self.assertLessEqual(names, known)

    def test_the_printed_flags_stay_on_one_line_and_give_the_same_blocks(self):
        given = [*self.input, "--base-sequence", ",,"]
        table = receive(*given, as_json=False).out
        (line,) = re.findall("These flags give the same run: (.*)", table)
        self.assertIn("--rnti=54321", line.split())
        payloads = [each.payload.hex() for each in self.sent if hasattr(each, "payload")]
        self.assertEqual(receive(*self.input, *line.split()).payloads, payloads)

    def test_the_sinks_of_blocks_pass_over_the_control_port(self):
        graph, path = gr.top_block(), self.folder / "out.pcap"
        receiver = nbiot.lte_receiver(SCENE.sample_rate, control=True)
        pcap, errors, store = nbiot.pcap_sink(path), nbiot.ber_sink(), blocks.message_debug()
        empty = path.read_bytes()
        graph.connect(blocks.vector_source_c(self.samples), receiver)
        for port in ((pcap, "pdus"), (errors, "sent"), (errors, "received"), (store, "store")):
            graph.msg_connect(receiver, "control", *port)
        run(graph)
        self.assertEqual(store.num_messages(), 3)
        self.assertEqual(path.read_bytes(), empty)
        summary = errors.summary()
        self.assertEqual((summary["blocks_sent"], summary["false_blocks"]), (0, 0))
