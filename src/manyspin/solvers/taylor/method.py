"""The method `taylor`: it raises the order of the series until the requested times are trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from manyspin import limits
from manyspin.algebra.scalar import whole_number
from manyspin.compute.progress import Progress
from manyspin.errors import InputError, LimitError, shown
from manyspin.solvers.method import Budget, Method
from manyspin.solvers.problem import Problem
from manyspin.solvers.taylor.continuation import LEAST_ORDER, Continuation
from manyspin.solvers.taylor.expansion import Expansion
from manyspin.solvers.taylor.solution import TaylorSolution

_LEAST_GAIN = 1.02
_CHEAP_ORDER, _CHEAP_WORK = 100, 2e8


@dataclass(frozen=True, kw_only=True)
class Taylor(Method):
    """<O(t)> = sum over k of <T^k O> t^k / k!, the short-time expansion of Perlin and Rey, continued by Padé.

    `order` fixes the last k; by default it rises as far as the tolerance needs and the budget allows.
    `continuation=False` delivers the plain sum, as in the paper.
    """

    name: ClassVar[str] = "taylor"
    order: int | None = None
    continuation: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.continuation, bool | np.bool_):
            raise InputError(f"the option continuation must be true or false, got {shown(self.continuation)}")
        if self.order is not None:
            object.__setattr__(self, "order", whole_number(self.order, "the order", least=0))
            if self.order > limits.ORDER:
                raise LimitError(f"the order can be at most {limits.ORDER}, got {shown(self.order)}")

    def _refusal(self, problem: Problem) -> str | None:
        if not problem.state._is_point and problem.beyond("squared commutator"):
            return "a squared commutator in a state that is not a product of spins and coherent fields"
        return problem.beyond("time dependence", "steady", "emulated loss")

    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> TaylorSolution:
        expansion = Expansion(problem)
        # A correlator of many spins may stay zero for about as many orders, and so may the far end of a chain.
        weight = max(observable.weight for observable in problem.observables.values())
        order = max(LEAST_ORDER, 12 + 2 * weight, 4 * len(problem.state.subsystems))
        if self.order is None:
            return _Climb(problem, expansion, order, self.continuation, budget, progress).result()
        # A plain sum is judged by a longer series, where that is cheap, so that its breakdown is placed sharply.
        judge = min(2 * self.order, 100)
        if not self.continuation and budget.allows(*(10 * cost for cost in expansion.cost(judge))):
            order = max(order, judge)
        curves = expansion.curves(max(order, self.order), budget, progress)
        advice = "The order was fixed: raise it, or leave it out so that it rises by itself."
        return TaylorSolution(problem, curves, self.order, self.continuation, advice)


class _Climb:
    def __init__(
        self, problem: Problem, expansion: Expansion, order: int, continuation: bool, budget: Budget, progress: Progress
    ) -> None:
        self._problem, self._expansion, self._continuation = problem, expansion, continuation
        self._order, self._budget, self._progress = order, budget, progress

    def _at(self, order: int) -> TaylorSolution:
        curves = self._expansion.curves(order, self._budget, self._progress)
        self._order = order
        return TaylorSolution(self._problem, curves, None, self._continuation)

    def _hurry(self, latest: TaylorSolution) -> TaylorSolution:
        """While orders are cheap, one that falls short is not worth a close look."""
        while not latest.suffices(Continuation.summed):
            shortfall = self._problem.times[-1] / max(latest.horizon, 1e-300)
            following = _next_order(self._order, self._expansion, self._budget, shortfall)
            work, _ = self._expansion.cost(following)
            if work > _CHEAP_WORK / 5 and latest.suffices(Continuation.__call__):
                break
            if self._order >= _CHEAP_ORDER or work > _CHEAP_WORK:
                break
            try:
                latest = self._at(following)
            except LimitError:
                break
        return latest

    def result(self) -> TaylorSolution:
        best, stalls = self._hurry(self._at(self._order)), 0
        while short := best.short():
            if stalls >= (2 if self._order < 200 else 1) or self._order == limits.ORDER:
                best.advice = f"More order (up to {self._order} was tried) buys no more time. Try a looser tolerance."
                break
            try:
                latest = self._at(_next_order(self._order, self._expansion, self._budget))
            except LimitError as refusal:
                best.advice = f"The series stopped at order {self._order}, since {refusal}."
                break
            if not latest.short():
                return latest
            stalls = 0 if any(latest.reach(name) > _LEAST_GAIN * best.reach(name) for name in short) else stalls + 1
            best = best.improved_by(latest)
        return best


def _next_order(order: int, expansion: Expansion, budget: Budget, shortfall: float = 1.0) -> int:
    """Work grows like the fourth power of the order, so steps shrink once it counts, and to fit the budget.

    `shortfall` is the last time over the horizon; where that is well above 1, a longer step is taken if it is cheap.
    """
    for growth in (2.7, 1.8, 1.5, 1.35, 1.2, 1.1)[0 if shortfall > 1.1 else 1 :]:
        following = min(round(order * growth), limits.ORDER)
        work, size = expansion.cost(following)
        if budget.allows(work, size) and (growth <= 1.35 or work < _CHEAP_WORK / (4 if growth > 1.5 else 1)):
            break
    return following
