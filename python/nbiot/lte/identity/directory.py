# SPDX-License-Identifier: GPL-3.0-or-later
"""The cells and devices that were given or have been found. All carriers share it."""

import math
from collections import Counter, deque
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ...npusch import Cell, Grant
from ...npusch.reference_signal import sequence_count
from ..config import MOST_RNTIS, SearchSettings
from ..thresholds import NEW_DEVICE_PROOF, TENTATIVE_PROOF
from .dmrs_settings import Observation, explain, observe

MOST_CELLS = 4
MOST_DEVICES = MOST_RNTIS
# The subframes of two frames, and the codes of one length.
_GRANT_BITS = math.log2(20 * 28)


class Identity(NamedTuple):
    """What scrambles a device's bursts."""

    cell_id: int
    rnti: int


@dataclass
class _KnownCell:
    """Its settings, and the latest DMRS that it sent on each spacing and number of tones."""

    cell: Cell
    seen: dict[tuple[int, int], Observation] = field(default_factory=dict)


class Directory:
    """Holds `MOST_CELLS` and `MOST_DEVICES`, and forgets those that were heard longest ago.

    Attributes:
        cell_changes: Counts the cells and DMRS settings that were learnt.
        device_changes: Counts the devices that were learnt.
        others: Blocks of the devices that the user's settings rule out.
    """

    def __init__(self, settings: SearchSettings) -> None:
        self.settings = settings
        self.cell_changes = self.device_changes = 0
        self.others: Counter[Identity] = Counter()
        # In both, the latest heard comes last.
        self._cells: dict[int, _KnownCell] = {}
        self._blocks: dict[Identity, int] = {}
        self._tentative: deque[tuple[Identity, bytes]] = deque(maxlen=MOST_DEVICES)
        self._forgotten = 0
        if (cell_id := settings.cell.cell_id) is not None:
            self._cells[cell_id] = _KnownCell(settings.cell.cell(cell_id))

    @property
    def cells(self) -> list[Cell]:
        """The latest heard first."""
        return [each.cell for each in reversed(self._cells.values())]

    @property
    def has_heard(self) -> bool:
        return bool(self._blocks)

    def rntis(self, cell_id: int) -> list[int]:
        """The cell's devices, the latest heard first. The given ones may be in any cell."""
        heard = [each.rnti for each in reversed(self._blocks) if each.cell_id == cell_id]
        given = self.settings.rntis if cell_id in self._cells else None
        return list(dict.fromkeys([*heard, *given])) if given else heard

    def knows(self, identity: Identity) -> bool:
        given = identity.cell_id in self._cells and identity.rnti in (self.settings.rntis or ())
        return given or identity in self._blocks or identity in self.others

    def wants(self, identity: Identity) -> bool:
        rntis = self.settings.rntis
        in_cell = self.settings.cell.cell_id in (None, identity.cell_id)
        return in_cell and (rntis is None or identity.rnti in rntis)

    def proves(
        self, identity: Identity, grant: Grant, payload: bytes, dmrs: Cell, spare_bits: float
    ) -> bool:
        """Whether a block establishes a new identity, by itself or as the second to agree.

        Args:
            dmrs: A cell whose DMRS the burst has.
            spare_bits: By how much more than its size the block explains the soft bits.
        """
        count = sequence_count(grant.tones)
        if identity.cell_id in self._cells:
            cell_ids = float(len(self._cells))
        elif not dmrs.group_hopping and _sequence(dmrs, grant) == identity.cell_id % count:
            cell_ids = 504 / count
        else:
            cell_ids = 504
        rntis = len(self.settings.rntis or ()) if self.wants(identity) else 0
        proof = spare_bits - _GRANT_BITS - math.log2(cell_ids * (rntis or 65536))
        if proof >= NEW_DEVICE_PROOF or proof < TENTATIVE_PROOF:
            return proof >= NEW_DEVICE_PROOF
        # A recording played in a loop brings the same bits again, which proves nothing.
        agreed = any(each == identity and other != payload for each, other in self._tentative)
        if (identity, payload) not in self._tentative:
            self._tentative.append((identity, payload))
        return agreed

    def hear(self, identity: Identity, grant: Grant, dmrs: Cell, frame_slot: int) -> None:
        """A block has decoded, with the DMRS that this cell sends from this slot of a frame on."""
        if not self.wants(identity):
            if len(self.others) < MOST_DEVICES or identity in self.others:
                self.others[identity] += 1
            return
        self.device_changes += not self.knows(identity)
        self._blocks[identity] = self._blocks.pop(identity, 0)
        if len(self._blocks) > MOST_DEVICES:
            del self._blocks[next(iter(self._blocks))]
            self._forgotten += 1
        known = self._cells.pop(identity.cell_id, None)
        before = known.cell if known else None
        known = self._cells[identity.cell_id] = known or _KnownCell(dmrs)
        shape = grant.spacing_hz, grant.tones
        if dmrs != before or shape not in known.seen:
            known.seen.pop(shape, None)
            known.seen[shape] = observe(grant, dmrs, frame_slot)
        if dmrs != before:
            known.cell = explain(self.settings.cell, identity.cell_id, list(known.seen.values()))
            self.cell_changes += known.cell != before
        if len(self._cells) > MOST_CELLS:
            del self._cells[next(iter(self._cells))]

    def count(self, identity: Identity) -> None:
        """A block has given a record. A spur of one decodes too, but gives none."""
        if identity in self._blocks:
            self._blocks[identity] += 1

    def confirms(self, spacing_hz: int, tones: int) -> bool:
        """Whether such a burst has decoded in a cell that is known."""
        return any((spacing_hz, tones) in each.seen for each in self._cells.values())

    def near_misses(self) -> dict[str, Any]:
        """The devices that the settings rule out, the busiest first, and those not yet proven."""
        unproven = dict.fromkeys(each for each, _ in self._tentative if self.wants(each))
        return {
            "ruled_out": [
                {**identity._asdict(), "blocks": blocks}
                for identity, blocks in self.others.most_common()
            ],
            "unproven": [identity._asdict() for identity in unproven],
        }

    def summary(self) -> dict[str, Any]:
        """Of those from which a block has decoded."""
        heard = sorted(cell_id for cell_id, each in self._cells.items() if each.seen)
        return {
            "cells": [asdict(self._cells[cell_id].cell) for cell_id in heard],
            "devices": [
                {**identity._asdict(), "blocks": blocks}
                for identity, blocks in sorted(self._blocks.items())
            ],
            "devices_forgotten": self._forgotten,
        }


def _sequence(cell: Cell, grant: Grant) -> int:
    return observe(grant, cell, 0).sequences[0]
