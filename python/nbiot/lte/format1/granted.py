# SPDX-License-Identifier: GPL-3.0-or-later
"""Format 1 as a base station receives it, for TS 36.104: the grant takes the detector's place."""

from dataclasses import asdict

import numpy as np

from ..._kernels.lte import Residual, Track, synchronise_granted
from ...npusch import Cell, Grant, GrantHint
from ..carrier_offset import Tuning
from ..config import CellHint, SearchSettings
from ..identity.directory import Directory
from ..stages import SoftBurst
from ..types import Samples
from .decoder import Decoder
from .detector import search_space
from .harq import HarqBuffer, transmission_of
from .reader import FEEDBACK_ROUNDS


class GrantedProcess:
    """One block's HARQ process. Its bursts lie within `max_cfo_hz` of their nominal frequency."""

    def __init__(self, cell: Cell, max_cfo_hz: float) -> None:
        self._cell, self._tuning = cell, Tuning(0.0, max_cfo_hz, 0.0)
        self._harq = HarqBuffer()

    def receive(self, samples: Samples, first: int, grant: Grant, due: int) -> bytes | None:
        """The payload, once it decodes.

        Args:
            samples: Baseband at 480 ksps, of shape (antennas, n), each with the same noise power.
            first: The time of the first sample.
            due: When the grant's first slot begins at the base station.
        """
        residual = Residual(len(samples), first)
        residual.append(samples, np.eye(len(samples), dtype=np.complex64), None)
        residual.close()
        fields = asdict(grant)
        rnti, cell = fields.pop("rnti"), self._cell
        shape = GrantHint(grant.spacing_hz, grant.tones, grant.subcarrier, grant.mcs)
        space = search_space(cell, shape, self._tuning)
        track = Track(synchronise_granted(residual, space, due, grant.slot, grant.slots))
        track.extend(residual, grant.slots, False)
        settings = SearchSettings(CellHint(**asdict(cell)), (rnti,), GrantHint(**fields))
        decoder = Decoder(Directory(settings))
        for rounds in (1, FEEDBACK_ROUNDS):
            soft = SoftBurst(track.sync, track.soft_bits(residual, grant.slots, rounds))
            if block := decoder.decode(soft, cell)[0]:
                return block.payload
        combined = self._harq.add(transmission_of([soft], decoder, cell.cell_id), [rnti])
        return combined.block.payload if combined else None
