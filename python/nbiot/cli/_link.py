# SPDX-License-Identifier: GPL-3.0-or-later
"""A scene, a receiver and the BER sink in one flowgraph."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ..blocks._base import GuardedBlock
from ..blocks._block_sink import BlockSink
from ..blocks._chunk_source import ChunkSource
from ..blocks._flowgraph import connect_antennas, run
from ..blocks._lte_bits import lte_bits_from_pdu
from ..blocks._pdu import record_of
from ..blocks.ber_sink import ber_sink
from ..blocks.lte_receiver import lte_receiver
from ..blocks.zp_receiver import zp_receiver
from ..transport_block import TransportBlock

_SOURCE_BUFFER_SAMPLES = 1 << 18
_FINDINGS = ("lte_subframes_on_prb", "lte_cancelled_db", "reason")
OnBlock = Callable[[TransportBlock], None]


class _LteErrors(GuardedBlock):
    """Counts LTE's bit errors before and after NB-IoT is removed."""

    def __init__(self, scene: Any) -> None:
        super().__init__("lte_errors")
        self._scene = scene
        self._before = self._after = self._bits = 0
        self.listen("lte_bits", self._count)

    def summary(self) -> dict[str, Any]:
        return {
            "lte_bits": self._bits,
            "lte_ber_before": self._before / self._bits if self._bits else None,
            "lte_ber_after": self._after / self._bits if self._bits else None,
        }

    def _count(self, pdu: Any) -> None:
        sample, before, after = lte_bits_from_pdu(pdu)
        self._before += self._scene.lte_bit_errors(sample, before)[0]
        errors, bits = self._scene.lte_bit_errors(sample, after)
        self._after += errors
        self._bits += bits


class _Acknowledgements(GuardedBlock):
    """Counts those that a scene sent, and those of them that were read rightly."""

    def __init__(self, scene: Any) -> None:
        super().__init__("acknowledgements")
        self._scene = scene
        self._sent: list[dict[str, Any]] = []
        self._received: list[dict[str, Any]] = []
        self.listen("control", lambda pdu: self._received.append(record_of(pdu)))

    def chunks(self) -> Iterator[tuple[NDArray[np.complex64], list[TransportBlock]]]:
        for samples, sent in self._scene.chunks_with_control():
            self._sent += [record for each in sent if (record := each.record())["type"] == "ack"]
            yield samples, [each for each in sent if isinstance(each, TransportBlock)]

    def summary(self) -> dict[str, int]:
        def key(record: dict[str, Any], late: int = 0) -> tuple[Any, ...]:
            millisecond = round(1000 * record["sample"] / self._scene.sample_rate)
            return record.get("rnti"), record.get("ack"), millisecond + late

        read = {key(each, late) for each in self._received for late in (-1, 0, 1)}
        return {"acks_sent": len(self._sent), "acks_ok": sum(key(s) in read for s in self._sent)}


class Link:
    """A scene's flowgraph, through its waveform's receiver with these options."""

    def __init__(self, scene: Any, **options: Any) -> None:
        settings = scene.settings()
        waveform = settings.pop("waveform")
        del settings["format_version"]
        self.antennas = getattr(scene, "antennas", 1)
        self.receiver: Any
        if waveform == "zp":
            self.receiver = zp_receiver(**settings, **options)
        else:
            options["antennas"] = self.antennas
            self.receiver = lte_receiver(scene.sample_rate, **settings, **options)
        self.errors = ber_sink()
        self._lte_errors = _LteErrors(scene) if options.get("lte_bits") else None

    def graph(
        self, chunks: Iterable[Any], on_block: OnBlock | None, between: Sequence[Any] = ()
    ) -> Any:
        """With these blocks between the source and the receiver."""
        graph, receiver = gr.top_block(), self.receiver
        source = ChunkSource(chunks, antennas=self.antennas)
        # Before a throttle, a large buffer would only delay the controls.
        for port in range(0 if between else self.antennas):
            source.set_min_output_buffer(port, _SOURCE_BUFFER_SAMPLES)
        connect_antennas(graph, self.antennas, source, *between, receiver)
        graph.msg_connect(source, "sent", self.errors, "sent")
        graph.msg_connect(receiver, "pdus", self.errors, "received")
        if on_block:
            graph.msg_connect(receiver, "pdus", BlockSink(on_block), "pdus")
        if self._lte_errors:
            graph.msg_connect(receiver, "lte_bits", self._lte_errors, "lte_bits")
        return graph

    def summary(self) -> dict[str, Any]:
        found = {key: value for key, value in self.receiver.summary().items() if key in _FINDINGS}
        lte_errors = self._lte_errors.summary() if self._lte_errors else {}
        return self.errors.summary() | lte_errors | found


def run_link(scene: Any, on_block: OnBlock | None = None, **options: Any) -> dict[str, Any]:
    """Stream the scene through its waveform's receiver, given these options; count the errors."""
    link = Link(scene, **options)
    acks = _Acknowledgements(scene) if options.get("control") else None
    graph = link.graph((acks or scene).chunks(), on_block)
    if acks:
        graph.msg_connect(link.receiver, "control", acks, "control")
    run(graph)
    return link.summary() | (acks.summary() if acks else {})
