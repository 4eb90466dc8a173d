"""The result of an experiment at some values of its parameters, with its slopes and its noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from manyspin.experiments.shots import averaged, shift_of
from manyspin.experiments.slopes import differenced, has_slopes
from manyspin.experiments.source import Posed, Source
from manyspin.experiments.tasks import Clock, Outcome, Task, Team, directly, outcome_of
from manyspin.result import Result, result_of
from manyspin.solvers.solution import Solution
from manyspin.solvers.uncontrolled import Uncontrolled


def is_plain(posed: Posed) -> bool:
    """Whether one solve gives it."""
    return not posed.noise and not has_slopes(posed.problem)


def _centred(task: Task, posed: Posed) -> Posed:
    """Outside a mean, a noisy parameter stands for its own mean."""
    means = {name: one.mean + shift_of(name, task, one) for name, one in posed.noise.items() if not one.follows_value}
    if not means:
        return posed
    central = task.fixed({name: round(mean) if posed.is_count(name) else mean for name, mean in means.items()}).posed()
    return replace(posed, problem=replace(central.problem, given_times=posed.problem.given_times))


def solution_of(task: Task, posed: Posed, team: Team) -> Solution:
    """A slope is that of the average, as an experiment measures it."""
    if has_slopes(posed.problem):
        return differenced(task, posed, outcome, team)
    return averaged(task, posed, team) if posed.noise else directly(task, posed, team.budget)


def outcome(task: Task) -> Outcome:
    posed = _centred(task, task.posed())
    wanted, team = posed.problem.observables, Team.of(task, posed)
    if task.floors and is_plain(posed):
        lifted = {key: one + 2 * task.floors[key] for key, one in wanted.items()}
        posed = replace(posed, problem=replace(posed.problem, observables=lifted))
    with np.errstate(all="ignore"):
        solution = solution_of(task, posed, team)
        parts = {key: list(one.nodes()) if task.gives_nodes else [one] for key, one in wanted.items()}
        return outcome_of(solution, parts, task.work - team.budget.work)


def stated(task: Task, posed: Posed, team: Team) -> Solution:
    """With the kind of error that its method has."""
    solution = solution_of(task, _centred(task, posed), team)
    return Uncontrolled(solution) if posed.method.error_kind != solution.error_kind else solution


def derived_result(source: Source, posed: Posed, team: Team) -> Result:
    problem = posed.problem
    task = Task(source, {}, {name: (name,) for name in problem.observables}, Clock.of(problem), problem.tolerance)
    with np.errstate(all="ignore"):
        return result_of(stated(task, posed, team))
