# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts what is wrong with a stream, and puts it into words."""

from collections import deque
from collections.abc import Sequence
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
    """Of these channels. Samples and gaps are counted once, and faulty samples in each channel."""

    def __init__(self, channels: Sequence[int] = (0,)) -> None:
        self.gaps = 0
        self.missing = 0
        self._channels = channels
        self._inspectors = [_kernels.samples.Inspector() for _ in channels]
        self._recent_gaps: deque[tuple[int, int]] = deque(maxlen=_GAPS_REMEMBERED)

    @property
    def samples(self) -> int:
        return self._inspectors[0].samples

    def clean(self, *rows: NDArray[np.complex64]) -> None:
        """Count each channel's samples, and set those that are not finite to zero."""
        for inspector, samples in zip(self._inspectors, rows, strict=True):
            inspector.clean(samples)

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
            "antennas": len(self._channels),
            "gaps": self.gaps,
            "missing_samples": self.missing,
            "non_finite_samples": sum(each.non_finite for each in self._inspectors),
            "zero_samples": sum(each.zeros for each in self._inspectors),
            "clipped_share": round(max(self._clipped_shares()), 4),
        }

    def clipping(self) -> str | None:
        """A warning, if the samples so far clip heavily."""
        shares = self._clipped_shares()
        if (share := max(shares)) < _HEAVY_CLIPPING:
            return None
        return (
            f"{self._label(shares.index(share))}heavy clipping: {share:.0%} of the I and Q values "
            "sit at the extremes; record with less gain"
        )

    def warnings(self) -> list[str]:
        found = [clipping] if (clipping := self.clipping()) else []
        for at, inspector in enumerate(self._inspectors):
            label = self._label(at)
            if label and self.samples and inspector.zeros + inspector.non_finite == self.samples:
                found.append(f"{label}no signal, only zeros or NaN; check its antenna and cable")
                continue
            if count := inspector.non_finite:
                found.append(f"{label}samples that are NaN or infinite were read as zero: {count}")
            if count := inspector.zeros:
                found.append(f"{label}{count} of {self.samples} samples lie in runs of zeros")
        if self.gaps:
            lost = f", with at least {self.missing} samples missing" if self.missing else ""
            found.append(f"gaps in the stream: {self.gaps}{lost}; a burst across one is lost")
        return found

    def _label(self, at: int) -> str:
        return f"channel {self._channels[at]}: " if len(self._channels) > 1 else ""

    def _clipped_shares(self) -> list[float]:
        counts = [inspector.at_extremes for inspector in self._inspectors]
        return [count / (2 * self.samples) if count >= _FEWEST_CLIPPED else 0.0 for count in counts]
