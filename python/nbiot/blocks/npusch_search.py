# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``lte`` receiver's search and decoder as a block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from ..errors import InputError
from ..lte.config import CellHint, SearchSettings, rnti_tuple
from ..lte.search import Search
from ..lte.types import PrbSignal
from ..npusch import BaseSequence, CyclicShift, GrantHint
from ._searching import SearchingSink
from ._segments import NOISE, PLACE, SEGMENT, WINDOW_NOISE, from_tag


class npusch_search(SearchingSink):
    """The outputs of `prb_canceller` in; a PDU for each burst on ``pdus``.

    The arguments are those of `lte_receiver`.
    """

    def __init__(
        self,
        *,
        cell_id: int | None = None,
        rnti: int | Sequence[int] | None = None,
        group_hopping: bool | None = None,
        delta_ss: int | None = None,
        base_sequence: BaseSequence = None,
        cyclic_shift: CyclicShift | None = None,
        spacing: int | None = None,
        tones: int | None = None,
        subcarrier: int | None = None,
        mcs: int | None = None,
        resource_units: int | None = None,
        repetitions: int | None = None,
        rv: int | None = None,
        frame: int | None = None,
        slot: int | None = None,
        max_cfo: float | None = None,
        antennas: int = 1,
        control: bool = False,
        prompt: bool = False,
        shed: bool = False,
    ) -> None:
        cell = CellHint(cell_id, group_hopping, delta_ss, base_sequence, cyclic_shift)
        hint = GrantHint(
            spacing, tones, subcarrier, mcs, resource_units, repetitions, rv, frame, slot
        )
        settings = SearchSettings(
            cell, rnti_tuple(rnti), hint, max_cfo, bool(control), bool(prompt)
        )
        super().__init__("npusch_search", Search(settings), antennas, bool(shed))
        self._antennas = antennas
        self._segment: PrbSignal | None = None
        self._filled = 0

    def summary(self) -> dict[str, Any]:
        return self._search.summary()

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        announced = {index: value for index, key, value in tags if pmt.eq(key, SEGMENT)}
        noise = {index: value for index, key, value in tags if pmt.eq(key, NOISE)}
        each = {index: value for index, key, value in tags if pmt.eq(key, WINDOW_NOISE)}
        places = {index: value for index, key, value in tags if pmt.eq(key, PLACE)}
        rows, position = np.atleast_2d(items), 0
        while position < rows.shape[1]:
            if position in announced:
                self._segment = from_tag(
                    announced[position],
                    noise.get(position),
                    self._antennas,
                    each.get(position),
                    places.get(position),
                )
                self._filled = 0
            end = min((index for index in announced if index > position), default=rows.shape[1])
            if self._segment is None:
                if not self.input_may_jump:
                    raise InputError("npusch_search needs the tagged output of a prb_canceller")
                position = end
                continue
            room = self._segment.samples[:, self._filled :]
            count = min(room.shape[1], end - position)
            room[:, :count] = rows[:, position : position + count]
            position += count
            self._filled += count
            if count == room.shape[1]:
                self.hand_over([self._segment])
                self._segment = None
