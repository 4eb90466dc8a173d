"""One solve at other values of the parameters, as a task that can travel to another process."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew, Workers, gathered
from manyspin.errors import InputError, LimitError, MethodError
from manyspin.experiments.source import Posed, Source, Values
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Setting, Size
from manyspin.observables.slope import Slope
from manyspin.problem.problem import Problem
from manyspin.problem.trust import delivered_count
from manyspin.solvers.auto import Auto
from manyspin.solvers.budget import Budget
from manyspin.solvers.method import METHODS, Resources
from manyspin.solvers.solution import Solution
from manyspin.solving import solved

NodePath: TypeAlias = tuple[Any, ...]
"""The name of an observable, and then the place of a node among its nodes, and so on into each slope."""

WORK_PER_TASK = 5e6  # posing the problem
PILOT_SHARE = 0.25  # of the budget, for the first solve, which also finds the method
_LOOSE = 1e-2  # once a mean has an error of this share, its later errors say nothing either
_UNCONTROLLED_ROUNDING = 1e-8  # of the integrator behind a method that states no errors


class Clock(NamedTuple):
    """The times of the problem that a task serves."""

    times: Floats
    origin: float
    is_over_frequencies: bool

    @classmethod
    def of(cls, problem: Problem) -> Clock:
        return cls(problem.times, problem.origin, problem.is_over_frequencies)


@dataclass(frozen=True)
class Task:
    source: Source
    values: Values
    paths: Mapping[str, NodePath]
    clock: Clock
    tolerance: float
    work: float = 0.0
    shifts: Values = field(default_factory=dict)  # by which slopes have moved the parameters
    offsets: Values = field(default_factory=dict)  # from their definitions, of those values that still follow them
    method: str = ""  # the one that served a neighbour, to try first
    floors: Values = field(default_factory=dict)  # sizes below which an observable need not be resolved
    steps: Values = field(default_factory=dict)  # that served the slopes of a neighbour
    gives_nodes: bool = False  # whether all nodes of each observable are wanted, for its report

    def posed(self) -> Posed:
        return self.narrowed(self.source.posed(self.values, self.offsets))

    def fixed(self, values: Values) -> Task:
        offsets = {name: offset for name, offset in self.offsets.items() if name not in values}
        return replace(self, values={**self.values, **values}, offsets=offsets)

    def moved(self, name: str, start: float, stop: float) -> Task:
        """Unless it was fixed, the parameter goes on following those that define it."""
        if name in self.values and name not in self.offsets:
            return self.fixed({name: stop})
        offset = float(self.offsets.get(name, 0.0) + (stop - start))
        return replace(self, values={**self.values, name: stop}, offsets={**self.offsets, name: offset})

    def after(self, pilot: Outcome) -> Task:
        """The others need not find the method again, nor go where the first solve failed."""
        clock = self.clock._replace(times=self.clock.times[: max(pilot.reach, 1)])
        return replace(self, method=pilot.details["name"], clock=clock)

    def narrowed(self, posed: Posed) -> Posed:
        """To its observables, times and tolerance."""
        problem, (times, origin, is_spectrum) = posed.problem, self.clock
        observables = {}
        for key, (name, *places) in self.paths.items():
            node = problem.observables[name]
            for place in places:
                nodes = list((node.observable if isinstance(node, Slope) and place == "in" else node).nodes())
                if place != "in" and place >= len(nodes):
                    raise InputError(CHANGING_FORM)
                node = nodes[0 if place == "in" else place]
            observables[key] = node if origin == problem.origin else node.in_setting(Setting(origin, False))
        problem = replace(problem, times=times, given_times=times, origin=origin, is_over_frequencies=is_spectrum)
        return replace(posed, problem=replace(problem, observables=observables, tolerance=self.tolerance))


CHANGING_FORM = "an observable changes its form with the parameters, so its values cannot be compared"


class Outcome(NamedTuple):
    estimates: dict[str, list[Estimate]]
    details: dict[str, Any]
    advice: str
    work: float
    reach: int  # how many times it delivered, for the observable that got furthest


@dataclass(frozen=True)
class Team:
    """Who does the tasks, and with which budget."""

    budget: Budget
    progress: Progress
    workers: Workers

    @classmethod
    def of(cls, task: Task, posed: Posed) -> Team:
        return cls(Budget(task.work, posed.method.full_budget().bytes), Progress(), Crew(1))

    def run(
        self,
        purpose: str,
        function: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        typical: float,
        share: float = 1.0,
    ) -> list[Outcome]:
        """Each gets an equal part of a share of the budget, so that the outcome does not depend on their order."""
        self.budget.check(purpose, len(tasks) * (typical + WORK_PER_TASK))
        work = share * self.budget.work / max(len(tasks), 1)
        self.progress.stage(purpose)
        outcomes = gathered(
            function, {k: replace(one, work=work) for k, one in enumerate(tasks)}, self.workers, self.progress
        )
        self.budget.spend(sum(outcome.work + WORK_PER_TASK for outcome in outcomes))
        return cast(list[Outcome], outcomes)


def directly(task: Task, posed: Posed, budget: Budget) -> Solution:
    """By one method, with no slope and no noise."""
    resources, method = Resources(budget, Progress()), posed.method
    if method.error_kind == "sampled":
        raise MethodError(f"the method {method.name} cannot serve for slopes, noise, optima and fits")
    if isinstance(method, Auto) and task.method:
        try:
            known = METHODS[task.method](budget=method.budget, memory=method.memory)
            solution = solved(posed.problem, known, resources, task.source.is_study, is_inner=True)
            loosening = task.tolerance / _LOOSE
            counts = [solution.delivered(name, solution.requested(name), loosening) for name in solution.unfinished()]
            if solution.lacks_only_zeros() or min(counts) == len(posed.problem.times):
                return solution
        except (MethodError, LimitError):
            pass
    return solved(posed.problem, method, resources, task.source.is_study, is_inner=True)


def outcome_of(solution: Solution, wanted: Mapping[str, Sequence[Observable]], work: float) -> Outcome:
    """The estimates of some parts of each observable, with nothing claimed past the end of trust."""
    times, estimates, reach = solution.problem.times, {}, 0
    for name, parts in wanted.items():
        distinct = list(dict.fromkeys(parts))
        known = dict(zip(distinct, solution.source(name).evaluate(distinct, times), strict=True))
        known = {part: _guarded(one, solution) for part, one in known.items()}
        estimates[name] = [known[part] for part in parts]
        reach = max(
            reach, *(int(np.flatnonzero(np.isfinite(one.errors)).max(initial=-1)) + 1 for one in estimates[name])
        )
    return Outcome(estimates, solution.details, solution.advice if solution.unfinished() else "", work, reach)


def _guarded(estimate: Estimate, solution: Solution) -> Estimate:
    if solution.error_kind == "uncontrolled":
        size = np.abs(np.nan_to_num(estimate.values)).max()
        estimate = Estimate(
            estimate.values, np.full(len(estimate.values), _UNCONTROLLED_ROUNDING * size), estimate.undefined
        )
    is_late = np.arange(len(estimate.values)) >= delivered_count(estimate, _LOOSE, Size.LARGEST_OR_ONE)
    return estimate.distrusted((is_late & (not solution.problem.is_over_frequencies)) | np.isnan(estimate.errors))


def padded(estimate: Estimate, count: int) -> Estimate:
    """With nothing known at the times that it lacks."""
    room = (0, count - len(estimate.values))
    values = np.pad(estimate.values, room, constant_values=np.nan)
    errors = np.pad(estimate.errors, room, constant_values=np.inf)
    return Estimate(values, errors, np.pad(estimate.undefined, room))
