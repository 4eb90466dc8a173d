"""What second order is off by, where a higher weight is too dear in so many variables.

For a mean of many atoms, its distance from the mean field is the first correction in 1/N, and bounds the rest.
Otherwise a higher weight is solved for a few classes, and what it adds there is added to second order with all of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from manyspin import features
from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Covariance
from manyspin.observables.observable import Observable, Size
from manyspin.problem.problem import Problem
from manyspin.solvers.classes import (
    COUNTS,
    REVIVAL,
    Counts,
    InClasses,
    class_count,
    in_rising_classes,
    lowered,
    open_axes,
)
from manyspin.solvers.compared import Compared, one, running
from manyspin.solvers.hierarchy.factored.equations import are_independent
from manyspin.solvers.hierarchy.factored.run import FactoredRun
from manyspin.solvers.method import Resources
from manyspin.solvers.refinement import Refinement, better, refined
from manyspin.solvers.solution import Solution

_LOW_SHARE, _HIGH_SHARE = 0.5, 0.3  # of the tolerance: for second order with all classes, and for a few at high weight
_SLACK, _SHARED = 30, 10  # of the run that judges the integrator; and what two may have in common, in their precision
_FIRST_CORRECTION = 3.0  # times its size: for all those after it, and for its own need of classes
_COMPACT = 0.01  # the largest variance over N², or shift of the mean atom, at which orders of 1/N still fall
_FEWER_CLASSES = 2.0  # on the change of the correction with the classes
_UNLIKE, _MOST_UNLIKE = 30, 5  # its share that is in doubt, for each unit by which few classes differ from all; at most
_AIM, _STALLS = 0.2, 2
_WORK_SHARE = 0.5  # of the budget, for one stage


def _in_enough_classes(problem: Problem, order: int, resources: Resources) -> tuple[Solution, FactoredRun]:
    """With the run that has the most."""
    inner = replace(problem, tolerance=_LOW_SHARE * problem.tolerance)
    with resources.budget.share(_WORK_SHARE * resources.budget.work) as share:
        solve = partial(FactoredRun, resources=replace(resources, budget=share), order=order)
        solution = in_rising_classes(inner, solve, share, True) if features.SPREAD in problem.features else solve(inner)
    finest = solution.finest
    return solution, cast(FactoredRun, finest.best if isinstance(finest, Compared) else finest)


class _Low:
    """Second order with enough classes."""

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.solution, self.run = _in_enough_classes(problem, 2, resources)
        self._loose = FactoredRun(self.run.problem, resources, slack=_SLACK)

    def estimate(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        """With the integrator's error apart."""
        estimate, loose = one(self.solution, node, times), one(self._loose, node, times)
        return estimate, np.abs(loose.values - estimate.values) + _SHARED * self.run.precision * np.abs(estimate.values)


def _so_far(function: Callable[[Floats], Floats], grid: Floats, times: Floats) -> Floats:
    return np.maximum(function(times), running(np.append(0.0, function(grid)))[np.searchsorted(grid, times, "right")])


class _NearMeanField(Compared):
    """The classes are those that the mean field needs. The two integrations judge each other too."""

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._converged, self._field = _in_enough_classes(problem, 1, resources)
        self._run = self._field if self._field.is_exact else FactoredRun(self._field.problem, resources)
        finest = self._converged.finest
        super().__init__(problem, self._run, self._converged.details | self._run.details)
        self.advice = self._converged.advice if self._converged.unfinished() else "Second order cannot be judged there."
        self._gaps = finest.gaps if isinstance(finest, InClasses) else None
        self._loose = FactoredRun(self._run.problem, resources, slack=_SLACK) if self._run.is_exact else None

    def distances(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        best, field = one(self._run, node, times), one(self._converged, node, times)
        errors = best.errors + field.errors + _SHARED * self._run.precision * np.abs(best.values)
        other = one(self._loose, node, times) if self._loose else field
        return replace(best, errors=errors), _FIRST_CORRECTION * np.abs(other.values - best.values)[None]

    def added(self, node: Observable, estimate: Estimate, distances: Floats, times: Floats) -> Floats:
        """A symmetry can keep the first correction zero, so the size of the second counts too."""
        if self._run.is_exact:
            return distances
        width = _so_far(lambda own: self._run.spreading(own) + self._run.distance(self._field, own), self.grid, times)
        if self._gaps:  # a mean field that is at rest says nothing of the classes that its fluctuations need
            width = np.where(self._gaps.gathered(times).max(axis=0, initial=0) > REVIVAL, np.inf, width)
        largest = (
            node.largest if np.isfinite(node.largest) else np.abs(estimate.values) + (node.size is not Size.OWN_VALUE)
        )
        second = np.where(width < _COMPACT, width ** (2 if node.is_mean else 1) * largest, np.inf)
        return np.vstack([distances, np.where(times > 0, second, 0.0 if not self.problem.model.pulses else second)])


class _Corrected(Compared):
    def __init__(
        self, problem: Problem, low: _Low, counts: Counts, pair: Callable[[Counts], tuple[Solution, FactoredRun]]
    ) -> None:
        self.open, self._low = open_axes(problem, counts), low
        self._lower, (self._high, self._few) = [pair(lowered(counts, k, 1)) for k in self.open], pair(counts)
        details = self._high.details | {"classes": class_count(low.run.problem)}
        super().__init__(problem, self._high, details)
        self.advice = (low.solution if low.solution.unfinished() else self._high).advice

    def _widths(self, times: Floats) -> Floats:
        """How much further the state has spread with all classes than with few."""
        return _so_far(self._low.run.spreading, self.grid, times) / _so_far(self._few.spreading, self.grid, times)

    def distances(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        (low, steps) = self._low.estimate(node, times)
        high = one(self._high, node, times)
        few = one(self._few, node, times)
        growth = np.maximum(self._widths(times), 1) ** 2 if self.open else 1.0
        correction = high.values - few.values
        changes = [one(a, node, times).values - one(b, node, times).values - correction for a, b in self._lower]
        errors = low.errors * bool(self.open) + growth * high.errors + steps * (1 + growth)
        values = low.values + correction if self.open else high.values
        rows = [
            *(growth * _FEWER_CLASSES * np.abs(changes)),
            growth * np.abs(correction),
            np.abs(few.values - low.values),
        ]
        return Estimate(values, errors, low.undefined & high.undefined), np.array([*rows, np.abs(low.values)])

    def added(self, node: Observable, estimate: Estimate, distances: Floats, times: Floats) -> Floats:
        """Where few classes move otherwise than all, their correction tells only its order of magnitude."""
        *changes, correction, mismatch, size = distances
        unlike = mismatch / (size + 1e-300) + np.abs(np.log(self._widths(times))) / 3
        doubt = np.minimum(_UNLIKE * unlike, _MOST_UNLIKE) * correction
        return np.reshape(changes, (len(self.open), len(times))) + doubt / max(len(self.open), 1)


class _MoreAtHighWeight(Refinement):
    def __init__(
        self, problem: Problem, low: _Low, solve: Callable[[Problem, Resources], Solution], resources: Resources
    ) -> None:
        self._problem, self._low, self._solve, self._resources = problem, low, solve, resources
        self._counts = tuple(COUNTS[1 + axis.rule(COUNTS[2]).is_exact] for axis in problem.spreading.axes)
        self._pair = cache(self._solved)

    def _solved(self, counts: Counts) -> tuple[Solution, FactoredRun]:
        divided, resources = self._problem.in_classes(counts), self._resources
        few = FactoredRun(replace(divided, tolerance=self._low.run.problem.tolerance), resources)
        with resources.budget.share(_WORK_SHARE * resources.budget.work) as share:
            inner = replace(divided, tolerance=_HIGH_SHARE * divided.tolerance)
            return self._solve(inner, replace(resources, budget=share)), few

    def first(self) -> Solution:
        self._latest = _Corrected(self._problem, self._low, self._counts, self._pair)
        return self._latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        axes = self._latest.open
        chosen = [
            k for k, excess in zip(axes, self._latest.excesses(len(axes)), strict=True) if excess * len(axes) > _AIM
        ]
        for k in chosen:
            self._counts = lowered(self._counts, k, -1)
        return self.first() if chosen and stalls <= _STALLS else None

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is None:
            return self._latest.advice or "A higher weight needs too many classes there."
        return f"A higher weight stopped there, since {refusal}."


def from_second_order(
    problem: Problem, solve: Callable[[Problem, Resources], Solution], resources: Resources
) -> Solution:
    """`solve` raises the weight, for a problem that has its classes."""
    has_classes, best = features.SPREAD in problem.features, None
    is_free = are_independent(problem)
    if is_free or not has_classes or not any(isinstance(mean, Covariance) for mean in problem.means):
        best = _NearMeanField(problem, resources)
        if is_free or not best.unfinished() or best.lacks_only_zeros():
            return best
    try:
        if has_classes:
            higher = refined(_MoreAtHighWeight(problem, _Low(problem, resources), solve, resources), resources.budget)
        else:
            higher = solve(problem, resources)
    except LimitError as refusal:
        if best is None:
            raise
        best.advice = f"A higher weight could not judge it, since {refusal}."
        return best
    return higher if best is None else better(higher, best)
