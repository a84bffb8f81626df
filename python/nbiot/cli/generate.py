# SPDX-License-Identifier: GPL-3.0-or-later
"""gr_nbiot generate: write a simulated scene as a SigMF recording."""

from argparse import ArgumentParser, Namespace

from ..control_burst import ControlBurst
from ..recordings import SigmfWriter
from ._scene_options import add_scene_arguments, describe, scene_from
from .output import Output


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="writes OUT.sigmf-meta and OUT.sigmf-data")
    add_scene_arguments(parser)


def run(args: Namespace, output: Output) -> None:
    scene = scene_from(args)
    samples = blocks = 0
    # The truth goes in the annotations alone, so the description names no level or size.
    with SigmfWriter(
        args.out,
        scene.sample_rate,
        settings=scene.settings(),
        description="A simulated scene",
        channels=getattr(scene, "antennas", 1),
    ) as writer:
        output.text(describe(scene))
        for chunk, sent in getattr(scene, "chunks_with_control", scene.chunks)():
            writer.write(chunk)
            samples += chunk.shape[-1]
            for block in sent:
                writer.annotate(block)
                control = isinstance(block, ControlBurst)
                blocks += not control and block.details.get("transmission", 1) == 1
                output.record(block.record())
                content = block.label if control else block.payload.hex()
                output.text(f"{block.sample:>10}  subcarrier {block.subcarrier:>3}  {content}")
    meta, data = map(str, writer.paths)
    output.text(f"Wrote {blocks} blocks in {samples} samples at {scene.sample_rate / 1e6:g} Msps")
    output.text(f"to {meta} and {data}.")
    output.record(
        {
            "type": "summary",
            "samples": samples,
            "sample_rate": scene.sample_rate,
            "blocks_sent": blocks,
            "meta": meta,
            "data": data,
        }
    )
