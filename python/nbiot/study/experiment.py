# SPDX-License-Identifier: GPL-3.0-or-later
"""What a study needs to know of the system that it measures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

Counters = dict[str, tuple[float, int]]
"""One trial's outcome for each metric that it measured: a count, and what that is out of."""


@dataclass(frozen=True)
class Metric:
    """A ratio that an experiment measures.

    Attributes:
        label: For a plot's axis.
        kind: Whether it counts errors, counts successes, or is the mean of an amount.
    """

    label: str
    kind: Literal["errors", "successes", "mean"] = "errors"

    def failed(self, count: float, total: int) -> bool:
        return {"errors": count > 0, "successes": count < total, "mean": False}[self.kind]


@dataclass(frozen=True)
class Experiment:
    """Turns settings and a seed into counters. Nothing else may affect them.

    Attributes:
        scene: A frozen dataclass with defaults, whose fields are the keys of ``[scene]``.
        receiver: Likewise for ``[[curve]]``.
        draw: From a scene and a seed, makes the signal of one trial. Every curve gets that object.
        receive: Runs a receiver on what was drawn.
        metrics: Everything that ``receive`` may count. The first is the default ``stop_on``.
        arrays: The parts of a draw that a replay saves.
    """

    scene: type[Any]
    receiver: type[Any]
    draw: Callable[[Any, int], Any]
    receive: Callable[[Any, Any], Counters]
    metrics: Mapping[str, Metric]
    arrays: Callable[[Any], dict[str, NDArray[Any]]] | None = None
