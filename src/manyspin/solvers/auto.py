"""The method `auto`: the cheapest method that meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError, MethodError
from manyspin.solvers.closed_form import ClosedForm
from manyspin.solvers.dicke.method import Dicke
from manyspin.solvers.hierarchy.method import Hierarchy
from manyspin.solvers.method import Budget, Method, Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.taylor.method import Taylor

_GLANCE = 1e8  # work that is too little to weigh against anything
_FIRST_TRY = 1.5e9


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Tries the closed form, the series, the hierarchy and the exact solver, each as far as it is worth its cost.

    It never falls to a sampled or an uncontrolled method. `result.method["reason"]` says what happened.
    """

    name: ClassVar[str] = "auto"

    def _refusal(self, problem: Problem) -> str | None:
        refusals = [method._refusal(problem) for method in (Taylor(), Hierarchy(), Dicke())]
        return " together with ".join(dict.fromkeys(filter(None, refusals))) if all(refusals) else None

    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution:
        story: dict[str, str] = {}
        merits: dict[str, tuple[int, int]] = {}
        best: Solution | None = None
        best_merit = (-1, 0)
        exhausted: set[str] = set()
        for method, allowance in _plan(problem, budget, merits):
            if method.name in exhausted or method._refusal(problem):
                continue
            with budget.share(allowance) as share:
                try:
                    solution = method._solve(problem, share, progress)
                    merits[method.name] = _merit(solution)
                    outcome = _outcome(merits[method.name][0], problem.times)
                except (LimitError, MethodError) as refusal:
                    solution, outcome = None, f"could not start ({refusal})"
            if not share.refused:
                exhausted.add(method.name)
            if solution is not None or method.name not in story:
                story.pop(method.name, None)
                story[method.name] = f"{method.name} {outcome}"
            if solution is not None and merits[method.name] > best_merit:
                best, best_merit = solution, merits[method.name]
            if best is not None and not best.short():
                break
        if best is None:
            raise LimitError(f"no method fits this problem: {'; '.join(story.values())}")
        best.details |= {"chosen_by": "auto", "reason": "; ".join(story.values())}
        best.advice = f"Tried: {best.details['reason']}. {best.advice}"
        return best


def _plan(problem: Problem, budget: Budget, merits: Mapping[str, tuple[int, int]]) -> Iterator[tuple[Method, float]]:
    """Methods in the order to try them, each with the most work that it should take. `merits` fills as they run."""
    if not ClosedForm()._refusal(problem) and ClosedForm()._work(problem) < _FIRST_TRY:
        yield ClosedForm(), budget.work
    yield Taylor(), _GLANCE
    exact_work, exact_size = Dicke()._cost(problem) if not Dicke()._refusal(problem) else (math.inf, 0.0)
    exact_fits = budget.allows(exact_work, exact_size)
    if exact_work > 4 * _GLANCE and not (problem.is_steady and exact_fits):
        # While an exact answer is at hand, the others get only a share of its cost to beat it.
        yield Taylor(), min(exact_work / 2 if exact_fits else budget.work / 10, _FIRST_TRY)
        yield Hierarchy(), exact_work / 4 if exact_fits else min(budget.work / 10, _FIRST_TRY)
    budget.work = max(budget.work, exact_work) if exact_fits else budget.work
    yield Dicke(), budget.work
    leader, other = sorted([Hierarchy(), Taylor()], key=lambda method: merits.get(method.name, (-1, 0)), reverse=True)
    yield leader, budget.work * (0.6 if other.name in merits else 1)
    yield other, budget.work


def _merit(solution: Solution) -> tuple[int, int]:
    counts = [solution.delivered(name, solution.requested(name)) for name in solution.problem.observables]
    return min(counts), sum(counts)


def _outcome(count: int, times: Floats) -> str:
    if count == len(times):
        return "met the tolerance"
    return f"was trusted only to t = {times[count - 1]:.6g}" if count else "delivered nothing"
