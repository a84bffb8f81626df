# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses between the two kinds of LTE traffic."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, require_choice
from .carrier import Carrier
from .scheduled import ScheduledUplink
from .traffic import Traffic
from .uplink import MODULATIONS, Impairments, Uplink

TRAFFIC_KINDS = ("steady", "scheduled")


def lte_uplink(
    carrier: Carrier,
    empty_prbs: Collection[int],
    traffic: str | Traffic,
    seed: int | np.random.Generator,
    *,
    users: int | None,
    load: float | None,
    modulation: str,
    fading: str,
    doppler_hz: float,
    delay_us: float | None,
    cfo_hz: float | None,
    noise_db: float | None,
    antennas: int = 1,
    busy_prb: int | None = None,
    genie_prb: int | None = None,
) -> Uplink | ScheduledUplink:
    """None keeps the traffic's own value, as do the modulation "mixed" and the fading "none".

    A phone is scheduled on ``busy_prb`` in every subframe. ``genie_prb``: see `ScheduledUplink`.
    """
    require_choice("LTE's modulation", modulation, MODULATIONS)
    if not isinstance(traffic, Traffic):
        require_choice("LTE's traffic", traffic, TRAFFIC_KINDS)
    if traffic == "steady":
        if load is not None:
            raise InputError("steady LTE fills its PRBs; a load needs scheduled traffic")
        if genie_prb is not None:
            raise InputError("the genie's subtraction needs scheduled traffic")
        noise_db = -np.inf if noise_db is None else noise_db
        impairments = Impairments(fading, doppler_hz, delay_us or 0.0, cfo_hz or 0.0, noise_db)
        users = 3 if users is None else users
        return Uplink(carrier, empty_prbs, users, modulation, impairments, seed, antennas)
    changes: dict[str, Any] = {
        "users": users,
        "load": load,
        "modulations": None if modulation == "mixed" else (modulation,),
        "fading": None if fading == "none" else fading,
        "doppler_hz": None if isinstance(traffic, Traffic) and fading == "none" else doppler_hz,
        "delay_us": delay_us,
        "cfo_hz": cfo_hz,
        "noise_db": noise_db,
        "busy_prb": busy_prb,
        "idle": None if busy_prb is None else 0.0,
    }
    chosen = replace(
        traffic if isinstance(traffic, Traffic) else Traffic(),
        **{name: value for name, value in changes.items() if value is not None},
    )
    return ScheduledUplink(carrier, empty_prbs, chosen, seed, antennas, genie_prb=genie_prb)
