# SPDX-License-Identifier: GPL-3.0-or-later
"""What the companion accepts, the blocks accept too."""

import contextlib
import inspect
import tempfile
from functools import cache
from pathlib import Path

import yaml
from gnuradio import gr, gr_unittest, nbiot
from gnuradio.grc.core.platform import Platform

FOLDER = Path(__file__).parents[2] / "grc"
DEFINITIONS = [yaml.safe_load(file.read_bytes()) for file in sorted(FOLDER.glob("*.block.yml"))]
SAMPLE_RATE = 7.68e6
# Around the limits that the standard and the frame set.
NUMBERS = ("-1000", "-1", "0", "1", "7", "101", "504", "65536")

DEPENDS_ON_THE_FILE = [
    ("nbiot_recording_source", "sample_rate", "0"),
    ("nbiot_recording_source", "channel", "1"),
    ("nbiot_recording_source", "channel", "7"),
]


@cache
def platform():
    version = (gr.major_version(), gr.api_version(), gr.minor_version())
    companion = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
    built_in = Path(gr.prefix()) / "share/gnuradio/grc/blocks"
    needed = [built_in / "options.block.yml", built_in / "variable.block.yml"]
    companion.build_library([*map(str, [*needed, *built_in.glob("*.domain.yml"), FOLDER])])
    return companion


def on_the_canvas(definition, **values):
    """The block with these values and otherwise its defaults, or None if it is shown in red."""
    flowgraph = platform().make_flow_graph()
    rate = flowgraph.new_block("variable")
    rate.params["id"].set_value("samp_rate")
    rate.params["value"].set_value(str(SAMPLE_RATE))
    block = flowgraph.new_block(definition["id"])
    if "path" in block.params:
        values = {"path": "out.pcap" if "sink" in definition["id"] else "stream.cf32"} | values
    for name, value in {"id": "tried", **values}.items():
        block.params[name].set_value(value)
    flowgraph.rewrite()
    block.validate()
    ports = list(block.ports())
    return None if any(part not in ports for part, _ in block.iter_error_messages()) else block


def build_and_call_back(block):
    names = {"nbiot": nbiot, "samp_rate": SAMPLE_RATE}
    # The lines that put a widget into a window are run with the examples.
    built = eval(block.templates.render("make").partition("\nself.")[0], names)
    for callback in block.templates.render("callbacks"):
        eval(f"built.{callback}", names | {"built": built})
    return built


def values_to_try(definition):
    for parameter in definition.get("parameters", []):
        numbers = NUMBERS if parameter["dtype"] in ("int", "real", "raw") else ()
        for value in dict.fromkeys([*parameter.get("options", ()), *numbers]):
            if (definition["id"], parameter["id"], value) not in DEPENDS_ON_THE_FILE:
                yield {parameter["id"]: str(value)}


class qa_block_definitions(gr_unittest.TestCase):
    def setUp(self):
        self.enterContext(contextlib.chdir(self.enterContext(tempfile.TemporaryDirectory())))
        Path("stream.cf32").write_bytes(bytes(800))

    def test_every_public_block_has_one_in_the_same_category_with_documentation(self):
        blocks = {
            name
            for name in nbiot.__all__
            if name.islower() and inspect.isclass(getattr(nbiot, name))
        }
        self.assertEqual({entry["id"].removeprefix("nbiot_") for entry in DEFINITIONS}, blocks)
        for definition in DEFINITIONS:
            self.assertEqual(definition["category"], "[NB-IoT]")
            self.assertGreater(len(definition["documentation"]), 80, definition["id"])

    def test_the_defaults_make_a_block_with_the_message_ports_shown(self):
        for definition in DEFINITIONS:
            block = on_the_canvas(definition)
            self.assertIsNotNone(block, definition["id"])
            built = build_and_call_back(block)
            ports = f"{built.message_ports_in()} {built.message_ports_out()}"
            if not isinstance(built, gr.hier_block2):
                for port in block.ports():
                    if port.domain == "message":
                        self.assertIn(port.key, ports, definition["id"])

    def test_dmrs_settings_may_be_given_for_each_tone_count(self):
        taking = [entry for entry in DEFINITIONS if "cyclic_shift" in entry["templates"]["make"]]
        self.assertEqual(len(taking), 3)
        for definition in taking:
            block = on_the_canvas(definition, base_sequence="3, None, 21", cyclic_shift="[2, 3]")
            build_and_call_back(block)
            for wrong in ("3, 7", "12, 7, 21"):
                self.assertIsNone(on_the_canvas(definition, base_sequence=wrong))
            for wrong in ("3, 3", "0, 0, 0"):
                self.assertIsNone(on_the_canvas(definition, cyclic_shift=wrong))

    def test_a_value_that_the_block_refuses_is_red_before_the_run(self):
        red, refused = 0, []
        for definition in DEFINITIONS:
            for values in values_to_try(definition):
                if (block := on_the_canvas(definition, **values)) is None:
                    red += 1
                    continue
                try:
                    build_and_call_back(block)
                except (ValueError, TypeError) as error:
                    refused.append(f"{definition['id']} {values}: {error}")
        self.assertEqual(refused, [], "\n".join(refused))
        self.assertGreater(red, 200)
