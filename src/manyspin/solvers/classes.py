"""Atoms that differ, as ever more classes. Any method that can solve one choice of classes goes through this."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from manyspin.algebra.product_states import classes_of
from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.observable import Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.class_gaps import PhaseGaps
from manyspin.solvers.compared import Compared, one
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution

Counts: TypeAlias = tuple[int, ...]
"""The nodes along each axis."""

COUNTS = (1, 2, 3, 4, 5, 6, 7, *(2 * round(3.7 * 1.3**k) + (k + 1) % 2 for k in range(1, 31)))
"""Odd and even in turn, so that a resonance at the centre cannot hide from two in a row."""
_MOST_ALONG = 2000  # but for a Gaussian, whose far nodes are dropped
_OWN_SHARE, _AIM = 0.5, 0.4  # of the tolerance: for one choice of classes, and for all the axes together
# The factors on the distance to the last rule and the one before, which guards against two that cross. Two steps gain
# as little as a factor of 20 before the rules converge. That one counts fully unless a history is compared.
_LAST_FACTOR, _EARLIER_FACTOR = 2.0, 0.25
REVIVAL = 2 * math.pi
"""The phase between neighbours at which they seem to be in step again."""
_FIRST_PHASE, _MOST_AT_FIRST = 1.5 * math.pi, 40  # between neighbours, and the classes, where a cheap method starts
_WORK_PER_CHOICE, _WORK_PER_CLASS = 1e7, 1e4


def class_count(problem: Problem) -> int:
    return max(len(classes_of(state)[0]) for state in problem.state.factors.values())


def lowered(counts: Counts, axis: int, steps: int) -> Counts:
    return tuple(COUNTS[COUNTS.index(count) - steps * (k == axis)] for k, count in enumerate(counts))


def open_axes(problem: Problem, counts: Counts) -> list[int]:
    """Those whose rule is not the whole distribution."""
    return [k for k, axis in enumerate(problem.spreading.axes) if not axis.rule(counts[k]).is_exact]


class InClasses(Compared):
    def __init__(self, problem: Problem, counts: Counts, solve: Callable[[Counts], Solution]) -> None:
        axes, self.open = problem.spreading.axes, open_axes(problem, counts)
        self._lower = [[solve(lowered(counts, k, steps)) for steps in (2, 1)] for k in self.open]
        best, self.counts = solve(counts), counts
        super().__init__(problem, best, best.details | {"classes": class_count(best.problem)})
        self.gaps = PhaseGaps(best.problem, [axes[k] for k in self.open])
        lower = [COUNTS[COUNTS.index(count) - 1] for count in counts]
        self._understated = problem.spreading.understatements(counts, lower)[self.open]

    def distances(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        best, distances = one(self.best, node, times), np.zeros((len(self.open), len(times)))
        for row, lower, understated in zip(distances, self._lower, self._understated, strict=True):
            earlier, last = (np.abs(one(other, node, times).values - best.values) for other in lower)
            is_smooth = len(self.grid) and understated < 1
            row += np.maximum(_LAST_FACTOR * last, (_EARLIER_FACTOR if is_smooth else 1) * earlier)
            row += ROUNDING * np.abs(best.values)
            row[:] = row * (1 + understated) if understated < math.inf else math.inf
        return best, distances

    def added(self, node: Observable, estimate: Estimate, distances: Floats, times: Floats) -> Floats:
        """A resonance between two classes shows only by its wings, which are smaller by the phase between them."""
        hidden = distances * np.maximum(self.gaps.gathered(times) / np.pi, 1)
        return np.where(self.gaps.sudden(times) < REVIVAL, hidden, np.inf)


class _RisingClasses(Refinement):
    def __init__(self, problem: Problem, solve: Callable[[Problem], Solution], budget: Budget, is_cheap: bool) -> None:
        self._problem, self._solve, self._budget = problem, solve, budget
        self._solutions: dict[Counts, Solution] = {}
        self._counts = self._first_counts(is_cheap)

    def _first_counts(self, is_cheap: bool) -> Counts:
        axes, end = self._problem.spreading.axes, self._problem.times[-1:]
        counts = [COUNTS[2]] * len(axes)
        for k, axis in enumerate(axes):
            if axis.rule(_MOST_AT_FIRST if is_cheap else COUNTS[3]).is_exact:
                counts[k] = min(count for count in COUNTS[2:] if axis.rule(count).is_exact)
        while is_cheap and (pending := open_axes(self._problem, tuple(counts))):
            gaps = PhaseGaps(self._problem.in_classes(counts), [axes[k] for k in pending]).gathered(end)[:, 0]
            raised = lowered(tuple(counts), pending[int(np.argmax(gaps))], -1)
            if gaps.max() < _FIRST_PHASE or math.prod(raised) > _MOST_AT_FIRST:
                break
            counts = list(raised)
        return tuple(counts)

    def _at(self, counts: Counts) -> Solution:
        if counts not in self._solutions:
            size = math.prod(
                len(axis.rule(count).nodes) for axis, count in zip(self._problem.spreading.axes, counts, strict=True)
            )
            self._budget.claim(f"{size:,} classes", _WORK_PER_CHOICE + _WORK_PER_CLASS * size)
            divided = self._problem.in_classes(counts)
            self._solutions[counts] = self._solve(replace(divided, tolerance=_OWN_SHARE * divided.tolerance))
        return self._solutions[counts]

    def first(self) -> Solution:
        self._latest = InClasses(self._problem, self._counts, self._at)
        return self._latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        latest, axes = self._latest, self._problem.spreading.axes
        if latest.best.refusal is not None:
            raise latest.best.refusal
        excesses = latest.excesses(len(latest.open))
        chosen = [k for k, excess in zip(latest.open, excesses, strict=True) if excess * len(latest.open) > _AIM]
        self._end = latest.best.advice or "The solution for these classes is not accurate enough."
        for k in chosen:
            if self._counts[k] == COUNTS[-1] or len(axes[k].rule(self._counts[k]).nodes) > _MOST_ALONG:
                self._end = f"The atoms dephase too far over {axes[k].spread.name} for any number of classes."
                return None
            self._counts = lowered(self._counts, k, -1)
        return self.first() if chosen else None

    def advice(self, refusal: LimitError | None) -> str:
        return self._end if refusal is None else f"The classes were not refined further, since {refusal}."


def in_rising_classes(
    problem: Problem, solve: Callable[[Problem], Solution], budget: Budget, is_cheap: bool
) -> Solution:
    """If it `is_cheap`, it starts with about as many as the detunings ask for."""
    return refined(_RisingClasses(problem, solve, budget, is_cheap), budget)
