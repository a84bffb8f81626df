# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a scheduled LTE cell and its phones."""

from dataclasses import dataclass

import numpy as np

from ...errors import require_between, require_choice
from .channel import FADING_MODELS
from .lte_tables import PUSCH_WIDTHS, QAM_LEVELS

SRS_MODES = ("across", "beside", "off")


@dataclass(frozen=True)
class Traffic:
    """What the cell schedules, and how far its phones fall short of ideal.

    Attributes:
        users: The phones in the cell.
        load: The chance that a grant, a PUCCH resource or a sounding is used.
        idle: The share of subframes with no PUSCH or PUCCH.
        widths: The PRB counts that a grant may have.
        modulations: Each grant draws one.
        busy_prb: A PRB that has a PUSCH in the first slot of every subframe that is not idle.
        hopping: Whether grants move between the slots of a subframe.
        pucch: Whether the two edge PRBs carry PUCCH in place of PUSCH.
        srs: In subframes 0 and 5: "across" empty PRBs too, only "beside" them, or "off".
        prach: The chance of a preamble in each frame's occasion.
        cell_id: LTE's own; None draws it.
        group_hopping: Of LTE's reference signals.
        spread_db: Each phone's level lies within plus or minus this.
        fading: The model through which each phone reaches each antenna.
        doppler_hz: Its Doppler frequency.
        delay_us: Each phone is late by up to this.
        cfo_hz: Each phone's frequency error lies within plus or minus this.
        ramp_us: Each phone's power rises over half of this to all of it.
        compression: a in y = x·(1 − a·(|x|² − 1)), at unit power.
        image_db: The IQ image, against the signal.
        leakage_db: The carrier's leakage, against the whole signal.
        noise_db: The transmitter's noise in a bin, against one of its subcarriers.

    Each phone draws the last four within 2 dB of these values.
    """

    users: int = 6
    load: float = 0.8
    idle: float = 0.1
    widths: tuple[int, ...] = PUSCH_WIDTHS
    modulations: tuple[str, ...] = tuple(QAM_LEVELS)
    busy_prb: int | None = None
    hopping: bool = False
    pucch: bool = True
    srs: str = "across"
    prach: float = 0.25
    cell_id: int | None = None
    group_hopping: bool = True
    spread_db: float = 3.0
    fading: str = "EPA"
    doppler_hz: float = 5.0
    delay_us: float = 1.0
    cfo_hz: float = 80.0
    ramp_us: float = 12.0
    compression: float = 0.03
    image_db: float = -35.0
    leakage_db: float = -35.0
    noise_db: float = -45.0

    def __post_init__(self) -> None:
        require_choice("the number of LTE users", self.users, range(1, 101))
        require_between("LTE's load", self.load, 0, 1)
        require_between("LTE's share of idle subframes", self.idle, 0, 1)
        require_between("the chance of LTE's PRACH", self.prach, 0, 1)
        for width in self.widths or (None,):
            require_choice("the width of an LTE grant", width, PUSCH_WIDTHS)
        for modulation in self.modulations or (None,):
            require_choice("LTE's modulation", modulation, QAM_LEVELS)
        require_choice("LTE's SRS", self.srs, SRS_MODES)
        require_between("the spread of LTE's levels in dB", self.spread_db, 0, 40)
        require_choice("the fading model", self.fading, FADING_MODELS)
        require_between("the Doppler frequency in Hz", self.doppler_hz, 0, 1000)
        require_between("LTE's delay in µs", self.delay_us, 0, 1000)
        require_between("LTE's frequency error in Hz", self.cfo_hz, 0, 7500)
        require_between("LTE's power ramp in µs", self.ramp_us, 0, 60)
        require_between("LTE's compression", self.compression, 0, 0.1)
        require_between("LTE's IQ image in dB", self.image_db, -np.inf, 0)
        require_between("LTE's carrier leakage in dB", self.leakage_db, -np.inf, 0)
        require_between("LTE's transmitter noise in dB", self.noise_db, -np.inf, 0)
