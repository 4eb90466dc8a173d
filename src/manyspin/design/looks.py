"""Some observables of an experiment at many values of its parameters, for a search."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew, Lost, Workers
from manyspin.errors import InputError
from manyspin.experiments.evaluation import stated
from manyspin.experiments.source import Values
from manyspin.experiments.tasks import Clock, Task, Team
from manyspin.result import Result, result_of
from manyspin.solvers.budget import Budget
from manyspin.study.experiment import Experiment

_PATIENCE = 10  # times the work of a look that went well: one that needs more counts as withheld
_LEAST_WORK = 2e9  # that a look gets even so


@dataclass(frozen=True)
class Look:
    experiment: Experiment
    values: Values
    names: Sequence[str]
    points: Floats  # rising times or frequencies
    tolerance: float  # to aim at. Values count as trusted by the experiment's own
    are_shares: bool = False  # of the range of the experiment's own points, which may depend on the parameters
    work: float = 0.0
    steps: Values = field(default_factory=dict)


class Sight(NamedTuple):
    points: Floats
    values: dict[str, Any]  # NaN where withheld
    errors: dict[str, Floats]
    reason: str = ""  # why anything is withheld
    work: float = 0.0
    steps: Values | None = None


def _posed_task(look: Look) -> tuple[Task, Any, Floats]:
    posed = look.experiment.posed(look.values)
    problem, points = posed.problem, look.points
    if look.are_shares:
        first, last = problem.given_times.min(), problem.given_times.max()
        points = np.full(1, first) if first == last else np.where(points == 1, last, first + (last - first) * points)
    clock = Clock(points + problem.offset, problem.origin, problem.is_over_frequencies)
    paths = {name: (name,) for name in look.names}
    task = Task(look.experiment, look.values, paths, clock, look.tolerance, look.work, steps=look.steps)
    return task, task.narrowed(posed), points


def _seen(look: Look, workers: Workers | None = None) -> Sight:
    try:
        task, posed, points = _posed_task(look)
        team = Team(Budget(look.work, posed.method.full_budget().bytes), Progress(), workers or Crew(1))
        with np.errstate(all="ignore"):
            solution, values, errors = stated(task, posed, team), {}, {}
            for name in look.names:
                estimate = solution.requested(name)
                count = solution.delivered(name, estimate, look.tolerance / look.experiment.tolerance)
                is_trusted = (np.arange(len(points)) < count) | solution.past_gaps(name, estimate, task.clock.times)
                values[name] = np.where(is_trusted, estimate.values, np.nan)
                errors[name] = np.nan_to_num(estimate.errors)
    except InputError as error:
        return _nothing(look, str(error))
    return Sight(points, values, errors, solution.advice, look.work - team.budget.work, solution.details.get("steps"))


def _nothing(look: Look, reason: str) -> Sight:
    blank = dict.fromkeys(look.names, np.full(len(look.points), np.nan))
    return Sight(look.points, blank, blank, reason)


class Looker:
    """The first round that goes well sets the work and the steps of slopes for all later ones, so no order matters."""

    def __init__(self, experiment: Experiment, workers: Workers, progress: Progress) -> None:
        self.experiment, self._workers, self.progress, self.count = experiment, workers, progress, 0
        self._work, self._steps, self._is_tuned = experiment.method.full_budget().work, dict[str, float](), False

    def each(self, looks: Sequence[Look]) -> Iterator[tuple[int, Sight]]:
        """As they finish."""
        tasks = {k: replace(look, work=self._work, steps=self._steps) for k, look in enumerate(looks)}
        good: dict[int, Sight] = {}
        # A single look spreads its own solves, if it has several.
        finishing = (
            ((0, _seen(one, self._workers)) for one in tasks.values())
            if len(tasks) == 1
            else self._workers.run(_seen, tasks)
        )
        with closing(finishing):
            for done, (key, outcome) in enumerate(finishing, start=1):
                sight = _nothing(tasks[key], outcome.reason) if isinstance(outcome, Lost) else outcome
                self.count += 1
                self.progress.report(done / len(tasks))
                if any(np.isfinite(one).any() for one in sight.values.values()):
                    good[key] = sight
                yield key, sight
        if good and not self._is_tuned:
            typical = max(sight.work for sight in good.values())
            self._work, self._is_tuned = min(self._work, max(_PATIENCE * typical, _LEAST_WORK)), True
            self._steps = dict(good[min(good)].steps or {})

    def all(self, looks: Sequence[Look]) -> list[Sight]:
        sights = dict(self.each(looks))
        return [sights[k] for k in range(len(looks))]


def curve_of(look: Look) -> Result:
    """For a picture."""
    task, posed, points = _posed_task(replace(look, work=look.experiment.method.full_budget().work))
    with np.errstate(all="ignore"):
        return replace(
            result_of(stated(task, posed, Team(posed.method.full_budget(), Progress(), Crew()))), times=points
        )
