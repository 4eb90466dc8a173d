"""The one loop that raises an order, a weight, a rank or a cut-off until all is trusted, or more is of no use."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.solvers.budget import Budget
from manyspin.solvers.solution import Solution

SEARCH_FOR_ZERO = 1.5e9
"""The most work spent on a curve that is small enough to be delivered, while it cannot be told from zero."""
_LEAST_SHRINKING = 0.7  # an error that falls by less than this factor has stalled


class Refinement(ABC):
    """Ever better solutions of one problem."""

    @abstractmethod
    def first(self) -> Solution: ...

    @abstractmethod
    def following(self, best: Solution, stalls: int) -> Solution | None:
        """The next one, or None if none is worth trying after so many `stalls` in a row. It may raise a LimitError."""

    @abstractmethod
    def advice(self, refusal: LimitError | None) -> str:
        """Why it ended: for this refusal by the budget, or else because it stalled."""

    def headway(self, solution: Solution, name: str) -> float:
        """How near it comes to delivering more, on a scale where a step of 1 is a gain."""
        estimate = solution.requested(name)
        return _shrinkings(estimate.errors[solution.delivered(name, estimate)])


class _Standing(NamedTuple):
    delivered: int
    headway: float


def _shrinkings(error: float) -> float:
    return math.log(max(error, 1e-300), _LEAST_SHRINKING) if error < math.inf else -math.inf


def _standing(refinement: Refinement, solution: Solution, name: str) -> _Standing:
    estimate = solution.requested(name)
    count = solution.delivered(name, estimate)
    if count < len(estimate.values):
        return _Standing(count, refinement.headway(solution, name))
    is_resolved = solution.is_resolved(name, estimate)
    return _Standing(count, math.inf if is_resolved else _shrinkings(np.max(estimate.errors)))


def refined(refinement: Refinement, budget: Budget) -> Solution:
    best, stalls, searched = refinement.first(), 0, 0.0
    while (unfinished := best.unfinished()) and searched < SEARCH_FOR_ZERO:
        before = budget.work
        try:
            latest = refinement.following(best, stalls)
        except LimitError as refusal:
            best.advice = refinement.advice(refusal)
            break
        if latest is None:
            best.advice = refinement.advice(None)
            break
        if not latest.unfinished():
            return latest
        names = best.problem.observables
        old, new = ({name: _standing(refinement, one, name) for name in names} for one in (best, latest))
        has_gained = any(new[name] > (old[name].delivered, old[name].headway + 1) for name in unfinished)
        stalls = 0 if has_gained else stalls + 1
        # Once rounding rules, or an asymptotic series turns, a later solution can deliver less.
        best = _BestOf({name: latest if new[name] >= old[name] else best.source(name) for name in names}, best, latest)
        searched = searched + before - budget.work if best.lacks_only_zeros() else 0.0
    return best


def better(first: Solution, second: Solution) -> Solution:
    """The one that delivers more, or else the first."""
    return max(first, second, key=lambda one: sum(one.delivered(n, one.requested(n)) for n in one.problem.observables))


class _BestOf(Solution):
    """Each observable from the solution that does best for it."""

    def __init__(self, sources: Mapping[str, Solution], earlier: Solution, latest: Solution) -> None:
        self._finest = latest if any(source is latest for source in sources.values()) else earlier
        super().__init__(latest.problem, dict(self._finest.details))
        self._sources, self.continuous = sources, latest.continuous

    @property
    def finest(self) -> Solution:
        return self._finest.finest

    def source(self, name: str) -> Solution:
        return self._sources[name]

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        return self._finest.reader(observables, times)

    def _estimate(self, name: str, times: Floats) -> Estimate:
        return self._sources[name].estimate(name, times)
