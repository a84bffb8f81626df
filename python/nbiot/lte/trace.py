# SPDX-License-Identifier: GPL-3.0-or-later
"""The records of ``receive --trace``.

A candidate's ``sample`` and ``length`` are those of the slots in which its DMRS was seen, and
``burst`` is where the whole burst lies. ``onset_score`` is the part of ``score`` that the rise in
power gave, and ``attempts`` counts the starts and lengths that were decoded. A ``duplicate`` marks
a burst that gave no record because it repeats another.
"""

from typing import Any

from .._kernels.lte import Footprint
from .report import Report
from .stages import Candidate, Outcome
from .types import RATE, Carrier


def candidate_record(
    carrier: Carrier, candidate: Candidate, fate: str, outcome: Outcome | None
) -> dict[str, Any]:
    burst = outcome.burst if outcome else None
    return {
        "type": "candidate",
        **_place(carrier, candidate.where),
        "spacing_hz": candidate.where.spacing_hz,
        **candidate.trace_fields(),
        "score": round(candidate.llr, 1),
        "fate": fate,
        "attempts": outcome.attempts if outcome else 0,
        "burst": _place(carrier, burst.where) if burst else None,
    }


def duplicate_record(report: Report) -> dict[str, Any]:
    return {"type": "duplicate", **_place(report.carrier, report.burst.where)}


def _place(carrier: Carrier, where: Footprint) -> dict[str, Any]:
    scale = carrier.sample_rate / RATE
    return {
        "sample": carrier.origin + round(where.start * scale),
        "length": round((where.end - where.start) * scale),
        "prb": carrier.prb,
        "centre_hz": round(carrier.centre_hz + where.centre_hz, 1),
        "tones": where.tones,
    }
