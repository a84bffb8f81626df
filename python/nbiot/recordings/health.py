# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts what is wrong with a stream, and puts it into words."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .limits import LARGEST_INDEX

# A clean signal reaches its own extremes far less often, even one of constant envelope.
_HEAVY_CLIPPING = 0.02
_FEWEST_CLIPPED = 100
_GAPS_REMEMBERED = 4096


class Health:
    def __init__(self) -> None:
        self.gaps = 0
        self.missing = 0
        self._inspector = _kernels.samples.Inspector()
        self._recent_gaps: deque[tuple[int, int]] = deque(maxlen=_GAPS_REMEMBERED)

    @property
    def samples(self) -> int:
        return self._inspector.samples

    def clean(self, samples: NDArray[np.complex64]) -> None:
        """Count these samples, and set those that are not finite to zero."""
        self._inspector.clean(samples)

    def count_gap(self, missing: int) -> None:
        self._recent_gaps.append((self.samples, self.missing))
        self.gaps += 1
        self.missing = min(self.missing + missing, LARGEST_INDEX)

    def missing_before(self, sample: int) -> int:
        """Samples lost in the gaps up to this recent sample. Safe from any thread."""
        missing = self.missing
        for position, before in reversed(self._recent_gaps.copy()):
            if position <= sample:
                break
            missing = before
        return missing

    def summary(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "gaps": self.gaps,
            "missing_samples": self.missing,
            "non_finite_samples": self._inspector.non_finite,
            "zero_samples": self._inspector.zeros,
            "clipped_share": round(self._clipped_share(), 4),
        }

    def clipping(self) -> str | None:
        """A warning, if the samples so far clip heavily."""
        if (share := self._clipped_share()) < _HEAVY_CLIPPING:
            return None
        return (
            f"heavy clipping: {share:.0%} of the I and Q values sit at the extremes; "
            "record with less gain"
        )

    def warnings(self) -> list[str]:
        found = [clipping] if (clipping := self.clipping()) else []
        if count := self._inspector.non_finite:
            found.append(f"samples that are NaN or infinite were read as zero: {count}")
        if count := self._inspector.zeros:
            found.append(f"{count} of {self.samples} samples lie in runs of zeros")
        if self.gaps:
            lost = f", with at least {self.missing} samples missing" if self.missing else ""
            found.append(f"gaps in the stream: {self.gaps}{lost}; a burst across one is lost")
        return found

    def _clipped_share(self) -> float:
        values = self._inspector.at_extremes
        return values / (2 * self.samples) if values >= _FEWEST_CLIPPED else 0.0
