"""The method `dicke`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from manyspin import features
from manyspin.compute.threads import single_threaded_blas
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.cost import walk_cost
from manyspin.solvers.dicke.density import DensitySolution
from manyspin.solvers.dicke.ket import KetSolution
from manyspin.solvers.dicke.selection import density_cost
from manyspin.solvers.dicke.steady import SteadySolution, steady_cost
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.solution import Solution


@dataclass(frozen=True, kw_only=True)
class Dicke(Method):
    """The exact master equation of one ensemble in the basis |J, m>.

    A pure state of a closed system is a vector of N + 1 entries. Anything else is a permutation-invariant density
    matrix, of up to N³/6.
    """

    name: ClassVar[str] = "dicke"
    supports = features.ONE_ENSEMBLE | {
        features.CORRELATED_STATES,
        features.TIME_DEPENDENCE,
        features.STEADY_STATE,
        features.TWO_TIMES,
        features.SQUARED_COMMUTATOR,
    }
    least_work = 2e7
    budget: float = 600.0

    def _objection(self, problem: Problem) -> str | None:
        if features.SQUARED_COMMUTATOR in problem.features and features.TIME_DEPENDENCE in problem.features:
            return "a squared commutator in a model that depends on time"
        return None

    def cost(self, problem: Problem) -> Cost:
        return (steady_cost if problem.is_steady else walk_cost if _stays_pure(problem) else density_cost)(problem)

    @single_threaded_blas()
    def solve(self, problem: Problem, resources: Resources) -> Solution:
        budget, progress = resources.budget, resources.progress
        budget.claim(f"the exact solution for {problem.spins.count:,} spins", *self.cost(problem))
        if problem.is_steady:
            return SteadySolution(problem, budget, progress)
        return KetSolution(problem, progress) if _stays_pure(problem) else DensitySolution(problem, progress)


def _stays_pure(problem: Problem) -> bool:
    is_closed = not any(channel.rate for channel in problem.model.decoherence)
    return is_closed and problem.state.factors[problem.spins].is_pure and features.TWO_TIMES not in problem.features
