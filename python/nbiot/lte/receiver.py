# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver for NB-IoT, alone or in a PRB of an LTE uplink."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..control_burst import Record
from ..errors import require_antennas
from ..npusch import BaseSequence, CyclicShift, GrantHint
from .config import CellHint, SearchSettings, rnti_tuple
from .frontend import CarrierSettings, Frontend, Spectrogram
from .search import Search
from .survey import with_reason
from .types import PrbSignal, Samples


class Receiver:
    """Turns samples into transport blocks, and with ``control`` into preambles and ACKs too.

    How the samples are cut into chunks changes nothing.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        cell_id: int | None = None,
        rnti: int | Sequence[int] | None = None,
        offset: float | None = None,
        lte_prbs: int | None = None,
        prb: int | None = None,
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
        cancel: bool = True,
        spectrogram: bool = False,
        antennas: int = 1,
        control: bool = False,
        prompt: bool = False,
    ) -> None:
        require_antennas(antennas)
        cell = CellHint(cell_id, group_hopping, delta_ss, base_sequence, cyclic_shift)
        hint = GrantHint(
            spacing, tones, subcarrier, mcs, resource_units, repetitions, rv, frame, slot
        )
        settings = CarrierSettings(sample_rate, offset, lte_prbs, prb, max_cfo, antennas)
        self.canceller = Frontend(settings, cancel, spectrogram, prompt)
        self.search = Search(
            SearchSettings(cell, rnti_tuple(rnti), hint, max_cfo, bool(control), bool(prompt))
        )

    def feed(self, samples: Samples) -> list[Record]:
        """The records that these samples complete. Their shape is (antennas, n), or (n,)."""
        return self._decode(self.canceller.feed(samples))

    def gap(self, missing: int = 0) -> list[Record]:
        """Samples are missing here. Returns the records before the gap."""
        return self._decode(self.canceller.gap(missing))

    def finish(self) -> list[Record]:
        """The stream has ended. Returns the last records."""
        return self._decode(self.canceller.flush())

    def summary(self) -> dict[str, Any]:
        """JSON fields: what was found so far, and the ``reason`` if nothing has decoded."""
        return with_reason(
            {**self.canceller.summary(), **self.search.summary()}, self.canceller.cancel
        )

    def spectrograms(self) -> list[Spectrogram]:
        return self.canceller.spectrograms()

    def _decode(self, signals: Iterable[PrbSignal]) -> list[Record]:
        return [record for signal in signals for record in self.search.feed(signal)]
