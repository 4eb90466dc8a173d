"""The method `taylor`: it raises the order of the series until the requested times are trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.subsystem import Ensemble
from manyspin.errors import InputError, LimitError, shown
from manyspin.problem.frame import rotating
from manyspin.problem.problem import Problem
from manyspin.problem.rates import mode_frequency, radiation_rate
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.refinement import Refinement, refined
from manyspin.solvers.solution import Solution
from manyspin.solvers.taylor.continuation import LEAST_ORDER, Continuation
from manyspin.solvers.taylor.expansion import Expansion
from manyspin.solvers.taylor.solution import TaylorSolution

_LEAST_GAIN = 1.02  # in the time reached, for a higher order to count as a gain
_CHEAP_ORDER, _CHEAP_WORK = 100, 2e8  # below both, a higher order costs less than judging this one closely
_TIGHT = 1e-6  # a tolerance that the least order meets only well inside the radius, so that it is skipped if cheap
_DEAR_ORDER = 200  # from here on one stall is enough to stop
_GROWTHS = (2.7, 1.8, 1.5, 1.35, 1.2, 1.1)  # of the order; the fourth triples the work, and is always worth taking
_MOST_PHASE, _MOST_DELAYS = 5 * math.pi, 1.0  # of a mode, and of a burst, that a quick series may get through
_LONG_WORK = 5e8  # at least, for more
_JUDGING_ORDER = 100  # enough to place the breakdown of any shorter plain sum
_JUDGING_SHARE = 0.1  # of the budget, that may go into that


@dataclass(frozen=True, kw_only=True)
class Taylor(Method):
    """<O(t)> = sum over k of <T^k O> t^k / k!, the short-time expansion of Perlin and Rey, continued by Padé.

    `order` fixes the last k; by default it rises as far as the tolerance needs and the budget allows.
    `continuation=False` delivers the plain sum, as in the paper.
    """

    name: ClassVar[str] = "taylor"
    supports = features.ANY_SYSTEM | {features.TWO_TIMES, features.SQUARED_COMMUTATOR}
    least_work = 1e7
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

    def _objection(self, problem: Problem) -> str | None:
        if features.CORRELATED_STATES in problem.features and features.SQUARED_COMMUTATOR in problem.features:
            return "a squared commutator in a state that is not a product of spins and coherent fields"
        return None

    def least_work_for(self, problem: Problem) -> float:
        return _LONG_WORK if problem.derived(_is_long) else self.least_work

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        expansion, budget = Expansion(problem, resources.budget), resources.budget
        # A correlator of many spins may stay zero for about as many orders, and so may the far end of a chain.
        links = sum(part.charge_count for part in problem.state.subsystems)
        order = max(LEAST_ORDER, 12 + 2 * problem.weight, 4 * links)
        if self.order is None:
            return refined(_RisingOrder(problem, expansion, order, self.continuation, resources), budget)
        # A plain sum is judged by a longer series, where that is cheap, so that its breakdown is placed sharply.
        judge = min(2 * self.order, _JUDGING_ORDER)
        if not self.continuation and budget.allows(*(cost / _JUDGING_SHARE for cost in expansion.cost(judge))):
            order = max(order, judge)
        curves = expansion.curves(max(order, self.order), budget, resources.progress)
        advice = "The order was fixed: raise it, or leave it out so that it rises by itself."
        return TaylorSolution(problem, curves, self.order, self.continuation, advice)


def _is_long(problem: Problem) -> bool:
    """No short series follows spins through a few turns of their mode, nor far past a superradiant burst."""
    atoms = sum(part.count for part in problem.state.subsystems if isinstance(part, Ensemble))
    model, duration = problem.model, problem.times[-1]
    is_twisted = cast(Operator, model.hamiltonian).weight > 1
    has_burst = not is_twisted and radiation_rate(model) * duration > _MOST_DELAYS * math.log(atoms + 2)
    has_turned = (
        features.MODES in problem.features and mode_frequency(rotating(problem)[0].model) * duration > _MOST_PHASE
    )
    return bool(atoms and (has_burst or has_turned))


class _RisingOrder(Refinement):
    def __init__(
        self, problem: Problem, expansion: Expansion, order: int, continuation: bool, resources: Resources
    ) -> None:
        self._problem, self._expansion, self._continuation = problem, expansion, continuation
        self._order, self._budget, self._progress = order, resources.budget, resources.progress

    def _at(self, order: int) -> TaylorSolution:
        curves = self._expansion.curves(order, self._budget, self._progress)
        self._order = order
        return TaylorSolution(self._problem, curves, order, self._continuation)

    def first(self) -> TaylorSolution:
        """While orders are cheap, one that falls short is not worth a close look."""
        is_skipped = self._problem.tolerance <= _TIGHT and self._next_order() == round(self._order * _GROWTHS[0])
        latest = self._at(self._next_order() if is_skipped else self._order)
        while not latest.suffices(Continuation.plain):
            following = self._next_order()
            work, _ = self._expansion.cost(following)
            if work > _CHEAP_WORK / 5 and latest.suffices(Continuation.continued):
                break
            if self._order >= _CHEAP_ORDER or work > _CHEAP_WORK:
                break
            try:
                latest = self._at(following)
            except LimitError:
                break
        return latest

    def following(self, best: Solution, stalls: int) -> Solution | None:
        if stalls >= (2 if self._order < _DEAR_ORDER else 1) or self._order == limits.ORDER:
            return None
        return self._at(self._next_order())

    def headway(self, solution: Solution, name: str) -> float:
        reach = cast(TaylorSolution, solution.source(name)).reach(name)
        return math.log(reach, _LEAST_GAIN) if reach else -math.inf

    def advice(self, refusal: LimitError | None) -> str:
        if refusal is None:
            return f"More order (up to {self._order} was tried) buys no more time."
        return f"The series stopped at order {self._order}, since {refusal}."

    def _next_order(self) -> int:
        """Work grows like the fourth power of the order, so steps shrink once it counts, and to fit the budget."""
        for growth in _GROWTHS:
            following = min(round(self._order * growth), limits.ORDER)
            work, size = self._expansion.cost(following)
            is_cheap = work < _CHEAP_WORK / (4 if growth > _GROWTHS[2] else 1)
            if self._budget.allows(work, size) and (growth <= _GROWTHS[3] or is_cheap):
                break
        return following
