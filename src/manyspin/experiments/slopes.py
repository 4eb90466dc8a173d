"""Slopes from differences, with a step that is found for each parameter.

The search starts below any scale that the problem is likely to have, and rises while the solves' own errors rule. So a
step never spans a fringe unseen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from manyspin import limits
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, located
from manyspin.experiments.source import Posed
from manyspin.experiments.tasks import PILOT_SHARE, NodePath, Outcome, Task, Team, padded
from manyspin.observables.estimate import ROUNDING, Estimate, sharper, weighted
from manyspin.observables.observable import Observable, Reader
from manyspin.observables.slope import Slope
from manyspin.problem.problem import Problem
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution

_BOTH_SIDES, _ONE_SIDE = (0, 1, -1, 2.3, -2.3), (0, 1, 2.3, 3.7)  # in steps; uneven, so that no fringe fits them all
_FIRST_STEP = 1e-3  # of the finest scale that is likely
_RELATIVE_STEPS = 1e-9, 1e-3  # the bounds on the first, in units of a value that is not zero
_LEAST_STEP = 1e-13  # of the value: doubles hold no shorter one
_WIDEST = 1e3  # times the coarsest scale that is likely
_MARGIN = 0.1  # of the tolerance, for the other terms of a formula
_TIGHTENING, _ROUNDS = 1e-3, 10
_MOST_CHANGE = 1e4  # of the step in one round
_NOISE_IN_TRUNCATION = 3  # the solves' errors show in that estimate too, up to this factor
_RESOLVED = 0.05  # of the slope: a larger truncation shows only that the step is too wide, and not by how much
_NARROW_ROOM = 10  # between a step that is too short and one too wide: within less, only tighter solves help
_STALE_CENTRE = 100  # times the errors of its neighbours

Solve = Callable[[Task], Outcome]


class _Difference(NamedTuple):
    values: Any
    truncation: Floats
    noise: Floats

    @property
    def estimate(self) -> Estimate:
        errors = np.nan_to_num(self.truncation + self.noise, nan=np.inf, posinf=np.inf)
        size = np.max(np.abs(self.values), where=np.isfinite(errors), initial=0)
        is_too_wide = self.truncation > np.maximum(_NOISE_IN_TRUNCATION * self.noise, _RESOLVED * size)
        return Estimate(self.values, np.where(is_too_wide, np.inf, errors))


def _derivative(offsets: Floats) -> Floats:
    """The weights of the polynomial through these points."""
    unit = np.abs(offsets).max()
    return np.linalg.solve(np.vander(offsets / unit, increasing=True).T, np.eye(len(offsets))[1]) / unit


def _differenced(rows: Sequence[Estimate], offsets: Floats, rounding: float) -> _Difference:
    """`rounding` is that of the parameter, in steps."""
    table = Estimate(np.array([one.values for one in rows]), np.array([one.errors for one in rows]))
    best, truncation = weighted(table, _derivative(offsets)), 0.0
    for count in range(3, len(offsets)):  # from both sides, one sees the odd terms and the other a kink
        truncation += np.abs(_derivative(offsets[:count]) @ table.values[:count] - best.values)
    return _Difference(best.values, np.asarray(truncation), best.errors + rounding * np.abs(best.values))


class _Search:
    """For the slopes by one parameter."""

    def __init__(self, name: str, task: Task, posed: Posed, solve: Solve, team: Team) -> None:
        if posed.is_count(name):
            raise InputError(f"{name} counts atoms, so there is no slope by it. Sweep it instead.")
        problem, self._value = posed.problem, posed.value(name)
        self.name, self._solve, self._team = name, solve, team
        self._task = replace(task, tolerance=max(_MARGIN * task.tolerance**1.5, limits.SMALLEST_TOLERANCE))
        atoms = sum(part.count for part in problem.state.subsystems if isinstance(part, Ensemble)) or 1
        span = 1.0 if problem.is_steady else float(problem.times[-1]) or 1.0
        # Nothing says whether it is an angle, a rate or a time.
        self.step, size = _FIRST_STEP * min(span, 1 / span) / atoms, abs(self._value)
        self.step = float(np.clip(self.step, *np.multiply(_RELATIVE_STEPS, size))) if size else self.step
        self.step = task.steps.get(name, self.step)
        self._widest, self._narrowest = _WIDEST * max(size, span, 1 / span), 0.0
        self._centre: Outcome | None = None
        self._latest: list[_Difference] = []
        self.best: dict[str, Estimate] = {}
        self.outcomes: list[Outcome] = []

    def _at(self, offset: float) -> Task:
        task, name = self._task, self.name
        shifts = {**task.shifts, name: task.shifts.get(name, 0.0) + offset}
        return replace(task.moved(name, self._value, self._value + offset), shifts=shifts)

    def _is_possible(self, offset: float) -> bool:
        try:
            self._task.source.posed((task := self._at(offset)).values, task.offsets)
        except InputError:
            return False
        return True

    def _offsets(self) -> Floats:
        """A rate cannot fall below zero, so there one side must do."""
        sides = [side for side in (1, -1) if self._is_possible(side * _BOTH_SIDES[3] * self.step)]
        pattern = _BOTH_SIDES if len(sides) != 1 else np.multiply(_ONE_SIDE, sides[0])
        return (self._value + np.multiply(pattern, self.step)) - self._value

    def _run(self, tasks: list[Task]) -> list[Outcome]:
        with located(f"the slope by {self.name}"):
            typical = float(np.mean([one.work for one in self.outcomes[1:][-4:]] or 0))
            outcomes = self._team.run(
                f"the slope by {self.name}", self._solve, tasks, typical, 1 if self.outcomes else PILOT_SHARE
            )
        if not self.outcomes:
            self._task = self._task.after(outcomes[0])
        self.outcomes += outcomes
        return outcomes

    def look(self, count: int) -> None:
        """At the present step. `count` is the number of times."""
        offsets, outcomes = self._offsets(), list[Outcome]()
        for some in np.split(offsets[1:], [1] * (not self.outcomes)):
            outcomes += self._run(list(map(self._at, some.tolist())))
        if self._centre is None or _is_coarser(self._centre, outcomes):
            floors = {
                key: float(np.abs(np.nan_to_num(one.values)).max()) for key, (one,) in outcomes[0].estimates.items()
            }
            (self._centre,) = self._run([replace(self._at(0.0), floors=floors)])
        self._latest = []
        for key in self._task.paths:
            rows = [padded(outcome.estimates[key][0], count) for outcome in (self._centre, *outcomes)]
            self._latest.append(_differenced(rows, offsets, 4 * ROUNDING * abs(self._value) / self.step))
            latest = self._latest[-1].estimate
            self.best[key] = sharper(self.best[key], latest) if key in self.best else latest

    def adapt(self, aim: float) -> bool:
        """Choose the next step, for this relative error. Returns whether another look may help."""
        truncation = noise = 0.0
        for difference, best in zip(self._latest, self.best.values(), strict=True):
            is_known = np.isfinite(difference.truncation + difference.noise)
            size = np.max(
                np.abs(np.where(np.isfinite(best.errors), best.values, difference.values)), where=is_known, initial=0
            )
            if np.max(best.errors, where=is_known, initial=0) > aim * size:
                truncation = max(truncation, np.max(difference.truncation[is_known]) / (aim * size + 1e-300))
                noise = max(noise, np.max(difference.noise[is_known]) / (aim * size + 1e-300))
        if not truncation + noise:
            return False
        if truncation > _NOISE_IN_TRUNCATION * noise:
            self._widest, change = self.step, float(np.clip(0.3 / math.sqrt(truncation), 1 / _MOST_CHANGE, 0.5))
            change = 1 / _MOST_CHANGE if truncation * aim > _RESOLVED else change
        else:
            self._narrowest, change = self.step, min(10 * noise, _MOST_CHANGE)
        step = self.step * change
        if not self._narrowest < step < self._widest:
            step = math.sqrt(self._narrowest * self._widest)
        if self._widest < _NARROW_ROOM * self._narrowest:  # no step is good enough at this tolerance
            if self._task.tolerance <= limits.SMALLEST_TOLERANCE or self.outcomes[-1].advice:
                return False
            tolerance = max(_TIGHTENING * self._task.tolerance, limits.SMALLEST_TOLERANCE)
            self._task, self._centre, self._narrowest = replace(self._task, tolerance=tolerance), None, 0.0
            step /= 3
        self.step = step
        return step > _LEAST_STEP * abs(self._value)


def _is_coarser(centre: Outcome, others: Sequence[Outcome]) -> bool:
    """Whether it was solved for a much wider step."""
    pairs = ((own, others[0].estimates[key][0]) for key, (own,) in centre.estimates.items())
    return any(np.min(own.errors) > _STALE_CENTRE * np.max(other.errors) for own, other in pairs)


class _Assembled(Solution):
    continuous = False

    def __init__(self, problem: Problem, details: dict[str, Any], terms: Mapping[str, list[Estimate | None]]) -> None:
        """`terms` runs over the nodes of each observable, with None for those that follow from their arguments."""
        super().__init__(problem, details)
        self._terms = terms

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        table: dict[Any, Estimate] = {}
        for name, observable in self.problem.observables.items():
            for node, estimate in zip(observable.nodes(), self._terms[name], strict=True):
                if estimate is not None:
                    table[id(node)] = table[node] = estimate
        return lambda node: table.get(id(node)) or table.get(node)


class _Steps(Refinement):
    def __init__(self, task: Task, posed: Posed, solve: Solve, team: Team) -> None:
        task = replace(task, floors={})
        self._problem, self._task, self._solve, self._team = posed.problem, task, solve, team
        self._terms: dict[str, NodePath] = {}
        self._places: dict[str, tuple[str, int]] = {}
        slopes: dict[str, dict[str, NodePath]] = {}
        for name, observable in posed.problem.observables.items():
            terms = set(map(id, observable.terms_of_formula()))
            for place, node in enumerate(observable.nodes()):
                if isinstance(node, Slope):
                    slopes.setdefault(node.parameter, {})[f"{name} {place}"] = (*task.paths[name], place, "in")
                elif id(node) in terms:
                    self._terms[f"{name} {place}"] = (*task.paths[name], place)
                    self._places[f"{name} {place}"] = name, place
        self._searches = [
            _Search(name, replace(task, paths=paths, gives_nodes=False), posed, solve, team)
            for name, paths in slopes.items()
        ]
        self._rest: Outcome | None = None
        self._aim, self._rounds = _MARGIN * task.tolerance, 0

    def _solve_rest(self) -> None:
        if self._terms:
            task = replace(
                self._task, paths=self._terms, tolerance=max(self._aim, limits.SMALLEST_TOLERANCE), gives_nodes=True
            )
            (self._rest,) = self._team.run("the other terms", self._solve, [task], 0.0, PILOT_SHARE)

    def _assembled(self) -> Solution:
        known = {key: estimate for search in self._searches for key, estimate in search.best.items()}
        for key, estimates in self._rest.estimates.items() if self._rest else ():
            name, first = self._places[key]
            known |= {f"{name} {place}": one for place, one in enumerate(estimates, start=first)}
        terms = {
            name: [known.get(f"{name} {place}") for place, _ in enumerate(one.nodes())]
            for name, one in self._problem.observables.items()
        }
        outcomes = [outcome for search in self._searches for outcome in search.outcomes]
        steps = {search.name: search.step for search in self._searches}
        chosen = {key: value for key, value in outcomes[0].details.items() if key in ("name", "shots")}
        return _Assembled(self._problem, chosen | {"solves": len(outcomes), "steps": steps}, terms)

    def first(self) -> Solution:
        self._solve_rest()
        for search in self._searches:
            search.look(len(self._problem.times))
        return self._assembled()

    def following(self, best: Solution, stalls: int) -> Solution | None:
        self._rounds += 1
        searches = [search for search in self._searches if search.adapt(self._aim)] if self._rounds <= _ROUNDS else []
        if not searches and self._aim == _MARGIN * self._task.tolerance and self._rounds <= _ROUNDS:
            excess = max(np.max(one, where=np.isfinite(one), initial=0) for one in map(best.excess, best.unfinished()))
            if excess > 1:  # the formula magnifies the errors of its terms
                self._aim *= max(_MARGIN / excess, _TIGHTENING)
                self._solve_rest()
                return self._assembled()
        for search in searches:
            search.look(len(self._problem.times))
        return self._assembled() if searches else None

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is not None:
            return f"The slope was not refined further, since {refusal}. Raise the method's budget."
        outcomes = [*([self._rest] if self._rest else []), *(search.outcomes[-1] for search in self._searches)]
        smooth = "No step gives the slope to this tolerance: it may be zero, or the curve may have a kink there."
        return next((outcome.advice for outcome in outcomes if outcome.advice), smooth)


def has_slopes(problem: Problem) -> bool:
    return any(isinstance(mean, Slope) for mean in problem.means)


def differenced(task: Task, posed: Posed, solve: Solve, team: Team) -> Solution:
    return refined(_Steps(task, posed, solve, team), team.budget)
