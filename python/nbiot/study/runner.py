# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands out batches until every point has stopped.

A point adds up its batches in their order and decides to stop only between them. A batch that
was started ahead of that decision is ignored, so the counts do not depend on the workers.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from .._version import VERSION
from .batch import Batch
from .definition import Study
from .folder import Journal
from .tally import Tally
from .workers import Workers

Progress = Callable[[int, int], None]
"""Told how many of all the budgeted trials are done or no longer needed."""


class _Point:
    """All the curves on one scene."""

    def __init__(self, study: Study, index: int) -> None:
        self.index = index
        self.tallies = [Tally() for _ in study.curves]
        self.open = list(range(len(study.curves)))
        self._study = study
        self._added = 0
        self._early: dict[int, dict[int, Tally]] = {}
        self._running: set[int] = set()

    @property
    def ahead(self) -> int:
        """How many batches are started and not yet added."""
        return len(self._running) + len(self._early)

    @property
    def trials_left(self) -> int:
        return sum(self._study.rules.trials - self.tallies[curve].trials for curve in self.open)

    def start(self) -> tuple[int, Batch] | None:
        rules = self._study.rules
        number = self._added
        while number in self._running or number in self._early:
            number += 1
        trials = range(rules.trials)[number * rules.batch :][: rules.batch]
        if not (trials and self.open):
            return None
        self._running.add(number)
        receivers = {curve: self._study.curves[curve].receiver for curve in self.open}
        scene = self._study.scenes[self.index]
        return number, Batch(
            rules.experiment, scene, receivers, rules.seed, trials, self._study.stop_on
        )

    def finish(self, number: int, tallies: dict[int, Tally]) -> None:
        self._running.discard(number)
        self._early[number] = tallies
        while self._added in self._early:
            batch = self._early.pop(self._added)
            self._added += 1
            for curve in self.open:
                self.tallies[curve].add(batch[curve])
            self.open = [curve for curve in self.open if not self._stops(self.tallies[curve])]

    def _stops(self, tally: Tally) -> bool:
        rules = self._study.rules
        enough_errors = rules.max_errors is not None and tally.failures >= rules.max_errors
        return tally.trials >= (
            min(rules.min_trials, rules.trials) if enough_errors else rules.trials
        )


def run(
    study: Study,
    journal: Journal,
    workers: Workers,
    progress: Progress,
    warn: Callable[[str], None] = lambda _: None,
) -> list[Tally]:
    """The tally of each row."""
    points = [_Point(study, index) for index in range(len(study.scenes))]
    for scene, number, tallies in journal.entries():
        points[scene].finish(number, tallies)
    adding = [VERSION] if any(point.trials_left for point in points) else []
    if len(versions := dict.fromkeys(journal.versions + adding)) > 1:
        warn(
            f"this folder pools trials of gr-nbiot {' and '.join(versions)}, whose receivers may "
            "differ; for one release's results use another --out"
        )
    budget = study.rules.trials * len(study.scenes) * len(study.curves)
    running: dict[Future[dict[int, Tally]], tuple[_Point, int]] = {}
    while True:
        left = sum(point.trials_left for point in points)
        progress(budget - left, budget)
        if not left:
            return [tally for point in points for tally in point.tallies]
        places = workers.places()
        while len(running) < places and (started := _start_next(points)):
            point, number, batch = started
            running[workers.submit(batch)] = point, number
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            point, number = running.pop(future)
            tallies = future.result()
            journal.append((point.index, number, tallies))
            point.finish(number, tallies)


def _start_next(points: list[_Point]) -> tuple[_Point, int, Batch] | None:
    """Prefers work that is sure to be needed, then the point with the most left."""
    for point in sorted(points, key=lambda point: (point.ahead, -point.trials_left)):
        if started := point.start():
            return point, *started
    return None
