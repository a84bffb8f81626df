# SPDX-License-Identifier: GPL-3.0-or-later
"""LTE's SC-FDMA uplink as a source."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import require_antennas, require_between
from ..lte.scene import Carrier
from ..lte.scene.interferer import lte_uplink
from ._base import SourceBlock


class lte_uplink_source(SourceBlock):
    """Several users' SC-FDMA with random data, at the carrier's usual rate, without end.

    A subcarrier is ``sir_db`` below a tone of ``npusch_source``. Each user fades on its own, is up
    to ``delay_us`` late and ``cfo_hz`` off, and emits white noise at ``noise_db`` against one of
    its subcarriers. With ``traffic`` "steady" the users keep their PRBs; "scheduled" phones change
    in each subframe and use the share ``load`` of their grants. None is the traffic's own default.
    A scheduled phone uses ``busy_prb`` in every subframe. Each of the ``antennas`` has an output,
    which each user reaches through a channel of its own.
    """

    def __init__(
        self,
        lte_prbs: int = 25,
        empty_prbs: Sequence[int] = (8,),
        sir_db: float = 0.0,
        users: int | None = None,
        modulation: str = "mixed",
        fading: str = "none",
        doppler_hz: float = 5.0,
        delay_us: float | None = None,
        cfo_hz: float | None = None,
        noise_db: float | None = None,
        seed: int = 0,
        traffic: str = "steady",
        load: float | None = None,
        busy_prb: int | None = None,
        antennas: int = 1,
    ) -> None:
        require_antennas(antennas)
        super().__init__("lte_uplink_source", [np.complex64] * antennas)
        self._carrier = Carrier(lte_prbs)
        self._uplink_with = partial(
            lte_uplink,
            self._carrier,
            traffic=traffic,
            seed=seed,
            users=users,
            load=load,
            modulation=modulation,
            fading=fading,
            doppler_hz=doppler_hz,
            delay_us=delay_us,
            cfo_hz=cfo_hz,
            noise_db=noise_db,
            antennas=antennas,
        )
        self._prbs: tuple[set[int], int | None] | None = None
        self.set_prbs(empty_prbs, busy_prb)
        self.set_sir_db(sir_db)

    def set_prbs(self, empty_prbs: Sequence[int], busy_prb: int | None = None) -> None:
        """If they differ, the users start anew with a later subframe."""
        if self._prbs != (prbs := (set(empty_prbs), busy_prb)):
            self._uplink, self._prbs = self._uplink_with(empty_prbs, busy_prb=busy_prb), prbs

    def set_sir_db(self, sir_db: float) -> None:
        require_between("the SIR in dB", sir_db, -100, np.inf)
        self._amplitude = np.float32(10 ** (-sir_db / 20))

    def generate(self) -> None:
        samples = self._uplink.read_antennas(4 * self._carrier.subframe_samples)
        self.emit_rows(self._amplitude * samples)
