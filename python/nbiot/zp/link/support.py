# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a recovery method on a frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import recovery
from ...errors import require_choice
from ...recovery import TONE_COUNTS, Detection, Observation
from .transmitters import require_seed


class SupportFinder:
    """A registered method with its parameters. ``tones`` is the known sparsity, or 0 or None."""

    def __init__(
        self,
        method: str,
        tones: int | None,
        seed: int,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if tones:
            require_choice("tones", tones, TONE_COUNTS)
        require_seed(seed)
        self._method = recovery.create(method, **(parameters or {}))
        self._sizes = (tones,) if tones else TONE_COUNTS
        self._rng = np.random.default_rng(seed)

    def __call__(self, observation: Observation) -> Detection:
        return self._method(observation, self._sizes, self._rng)
