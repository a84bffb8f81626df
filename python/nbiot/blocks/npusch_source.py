# SPDX-License-Identifier: GPL-3.0-or-later
"""A standard NB-IoT device as a source."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from ..errors import require_between
from ..lte.scene import Carrier
from ..lte.scene.device import Chunk, Device
from ..npusch import BaseSequence, Cell, CyclicShift, GrantHint
from ._chunk_source import ChunkSource
from ._pdu import for_blocks


class npusch_source(ChunkSource):
    """NPUSCH format 1 bursts in one PRB, at the carrier's usual rate; each tone has amplitude 1.

    It sends ``blocks`` bursts (0: no end) and publishes each on port ``sent``. With
    ``random_payloads`` off it sends the PDUs that reach port ``payloads``, filled up with zeros,
    and silence while there is none. A subcarrier of None is drawn for each burst; an MCS of None
    gives a code rate near 1/3. The other arguments are those of Cell and Grant.
    """

    def __init__(
        self,
        lte_prbs: int = 25,
        prb: int = 8,
        *,
        cell_id: int = 0,
        rnti: int = 1,
        group_hopping: bool = False,
        delta_ss: int = 0,
        base_sequence: BaseSequence = None,
        cyclic_shift: CyclicShift = 0,
        spacing: int = 15000,
        tones: int = 6,
        subcarrier: int | None = None,
        mcs: int | None = None,
        resource_units: int = 2,
        repetitions: int = 1,
        rv: int = 0,
        idle_ms: int = 6,
        blocks: int = 0,
        random_payloads: bool = True,
        seed: int = 0,
    ) -> None:
        require_between("the number of blocks", blocks, 0, float("inf"))
        cell = Cell(cell_id, group_hopping, delta_ss, base_sequence, cyclic_shift)
        self._hint = GrantHint(spacing, tones, subcarrier, mcs, resource_units, repetitions, rv)
        self._device = Device(Carrier(lte_prbs), prb, cell, rnti, self._hint, seed)
        self._payloads: deque[bytes] = deque()
        super().__init__(self._transmission(blocks, idle_ms, random_payloads), "npusch_source")
        self.listen("payloads", for_blocks(lambda block: self._payloads.append(block.payload)))

    def set_tones(self, tones: int) -> None:
        """From the next burst on. A set subcarrier moves down to the nearest allowed one."""
        lowest = self._hint.subcarrier
        self._device.use(
            replace(self._hint, tones=tones, subcarrier=lowest and lowest - lowest % tones)
        )

    def _transmission(self, blocks: int, idle_ms: int, random_payloads: bool) -> Iterator[Chunk]:
        sent = 0
        while sent < blocks or not blocks:
            yield from self._device.silence(idle_ms)
            while not (random_payloads or self._payloads):
                yield from self._device.silence(1)
            yield from self._device.burst(None if random_payloads else self._payloads.popleft())
            sent += 1
        yield from self._device.silence(idle_ms)
