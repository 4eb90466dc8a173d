"""The methods `hierarchy` and `cumulant`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from manyspin import limits
from manyspin.algebra.scalar import whole_number
from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.errors import LimitError, MethodError, shown
from manyspin.moments.monomials import monomial_count
from manyspin.solvers.hierarchy.run import Run
from manyspin.solvers.hierarchy.solution import Comparison, CumulantSolution, HierarchySolution
from manyspin.solvers.hierarchy.steady import escape_rate
from manyspin.solvers.hierarchy.system import System
from manyspin.solvers.method import Budget, Method, Solution
from manyspin.solvers.problem import Problem

_TIGHTEST = 3e-14
_FEW_MOMENTS = 500  # so few that the exact hierarchy is cheaper than climbing to it
_NO_CONVERGENCE = (
    "A higher weight does not help: the state spreads too far over the sphere, or the tolerance is too tight."
)


def _checked_order(order: object, least: int) -> int:
    weight = whole_number(order, "the order", least)
    if weight > limits.WEIGHT:
        raise LimitError(f"the order of a hierarchy can be at most {limits.WEIGHT}, got {shown(weight)}")
    return weight


@dataclass(frozen=True, kw_only=True)
class Hierarchy(Method):
    """d<u^e>/dt = <T u^e>, for the moments about the moving mean up to a weight; those above it are dropped.

    `order` fixes that weight; by default it rises while the result improves.
    """

    name: ClassVar[str] = "hierarchy"
    order: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order is not None:
            object.__setattr__(self, "order", _checked_order(self.order, least=2))

    def _refusal(self, problem: Problem) -> str | None:
        return problem.beyond("squared commutator")

    @single_threaded_blas()
    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution:
        ladder = _Ladder(problem, budget, progress)
        if ladder.system.exact_weight > 0 and not (ladder.is_small and self.order is None):
            ladder.escape_rate = escape_rate(ladder.system, budget)
        if self.order is not None:
            solution = ladder.solution(self.order)
            solution.advice = "The order was fixed: raise it, or leave it out so that it rises by itself."
        else:
            solution = ladder.climb()
        if problem.is_steady and ladder.escape_rate and solution.details["order"] < ladder.exact:
            solution.withhold("The mean field has several attractors, and the hierarchy sees only one of them.")
        return solution


class _Ladder:
    def __init__(self, problem: Problem, budget: Budget, progress: Progress) -> None:
        self.system = system = System(problem, budget)
        self._problem, self._budget, self._progress = problem, budget, progress
        self._runs: dict[tuple[int, float], Run] = {}
        self._rung = 0
        self._hopeful_until = math.inf
        self.escape_rate = 0.0
        self._refusal: Exception | None = None
        # A term with k derivatives creates k-th moments out of nothing, so weights closer than that can agree blindly.
        self._stride = max(2, system.links.lowers + system.links.lowers % 2)
        weight = max(2, system.degree, *(observable.weight for observable in problem.observables.values()))
        self.lowest = weight + weight % 2
        self._highest = min([limits.WEIGHT, *(spins.count for spins in problem.model._emulated)])
        self.exact = system.exact_weight or weight
        self.is_small = (
            self.exact < math.inf and monomial_count(system.variables.count, int(self.exact)) <= _FEW_MOMENTS
        )

    def _run(self, weight: int, rung: int, is_best: bool) -> Run:
        tolerance = max(self._problem.tolerance * 1e-3 * 0.1**rung, _TIGHTEST * (1 if is_best else 10))
        if (weight, tolerance) not in self._runs:
            # A run that is only for comparison must leave work for the one that it judges.
            with self._budget.share(self._budget.work / (1 if is_best else 3)) as budget:
                reserve = 0.8 * budget.work

                def is_futile(time: float) -> bool:
                    """Work spent where the lower weights blow up would be missing for the higher ones."""
                    return weight < self.exact and time > self._hopeful_until and budget.work < reserve

                run = Run(self.system, weight, False, tolerance, budget, self._progress, is_futile)
            self._runs[weight, tolerance] = run
            self._refusal = self._refusal or run.refusal
        return self._runs[weight, tolerance]

    def solution(self, weight: int) -> HierarchySolution:
        """Each call integrates ten times more tightly than the last, whose runs it reuses."""
        self._rung += 1
        weight, is_exact = int(min(weight, self.exact)), weight >= self.exact
        if weight > self._highest:
            raise MethodError(f"emulated loss needs at least {weight} spins here. Use exact loss for so few.")
        if is_exact:
            others = [(weight, 1, 3.0)]
        elif weight - self._stride < self.lowest:
            raise MethodError(f"the hierarchy needs at least order {self.lowest + self._stride} to judge this problem")
        elif weight - 2 * self._stride < self.lowest:
            others = [(weight - self._stride, 1, 2.0), (weight - 1, 1, 2.0)]
        else:
            others = [(weight - self._stride, 1, 2.0), (weight - 2 * self._stride, 2, 0.3)]
        runs = [(self._run(other, max(self._rung - back, 0), False), factor) for other, back, factor in others]
        comparison = Comparison(self._problem, self._run(weight, self._rung, True), runs, is_exact, self.escape_rate)
        self._hopeful_until = comparison.settled_until / 2
        return HierarchySolution(self._problem, dict.fromkeys(self._problem.observables, comparison))

    def climb(self) -> HierarchySolution:
        weight = int(self.exact) if self.is_small else self.lowest + self._stride
        best, stalls = self.solution(weight), 0
        while short := best.short():
            weight = int(min(weight + self._stride, self.exact))
            if stalls >= 2 and weight < self.exact <= self._highest:
                weight, stalls = int(self.exact), 0
            if self._refusal is not None:
                best.advice = f"The hierarchy stopped there, since {self._refusal}."
                break
            if stalls >= 2 or weight > self._highest:
                best.advice = _NO_CONVERGENCE
                break
            try:
                latest = self.solution(weight)
            except LimitError as refusal:
                self._refusal = refusal
                continue
            if not latest.short():
                return latest
            stalls = 0 if any(_is_gain(latest.standing(name), best.standing(name)) for name in short) else stalls + 1
            sources = {name: max(latest, best, key=lambda one: one.standing(name)) for name in best.comparisons}
            best = HierarchySolution(self._problem, {name: one.comparisons[name] for name, one in sources.items()})
        return best


def _is_gain(latest: tuple[int, float], best: tuple[int, float]) -> bool:
    return latest > (best[0], 0.7 * best[1])


@dataclass(frozen=True, kw_only=True)
class Cumulant(Method):
    """The conventional cumulant expansion: connected correlators of more than `order` spins and quanta are set to zero.

    It is uncontrolled: every value is delivered, with no error, right or wrong. The tolerance steers the integrator
    only.
    """

    name: ClassVar[str] = "cumulant"
    order: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", _checked_order(self.order, least=1))

    def _refusal(self, problem: Problem) -> str | None:
        if any(spins.count < max(self.order, 2) for spins in problem.model._emulated):
            return "emulated loss from fewer spins than the order"
        return problem.beyond("two times")

    @single_threaded_blas()
    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution:
        tolerance = max(problem.tolerance * 1e-4, _TIGHTEST)
        run = Run(System(problem, budget), self.order, True, tolerance, budget, progress)
        if run.refusal is not None:
            raise run.refusal
        return CumulantSolution(problem, run)
