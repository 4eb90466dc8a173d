"""The method `dicke`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from manyspin.compute.progress import Progress
from manyspin.compute.threads import single_threaded_blas
from manyspin.solvers.dicke.cost import ensemble_of, walk_cost
from manyspin.solvers.dicke.density import DensitySolution
from manyspin.solvers.dicke.ket import KetSolution
from manyspin.solvers.dicke.selection import density_cost
from manyspin.solvers.dicke.steady import SteadySolution, steady_cost
from manyspin.solvers.method import Budget, Method, Solution
from manyspin.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Dicke(Method):
    """The exact master equation of one ensemble in the basis |J, m>.

    A pure state of a closed system is a vector of N + 1 entries. Anything else is a permutation-invariant density
    matrix, of up to N³/6.
    """

    name: ClassVar[str] = "dicke"
    budget: float = 600.0

    def _refusal(self, problem: Problem) -> str | None:
        if problem.beyond("squared commutator") and problem.beyond("time dependence"):
            return "a squared commutator in a model that depends on time"
        return problem.beyond("composite", "loss")

    def _cost(self, problem: Problem) -> tuple[float, float]:
        """Work and bytes."""
        return (steady_cost if problem.is_steady else walk_cost if _stays_pure(problem) else density_cost)(problem)

    @single_threaded_blas()
    def _solve(self, problem: Problem, budget: Budget, progress: Progress) -> Solution:
        budget.claim(f"the exact solution for {ensemble_of(problem).count:,} spins", *self._cost(problem))
        if problem.is_steady:
            return SteadySolution(problem, budget, progress)
        return KetSolution(problem, progress) if _stays_pure(problem) else DensitySolution(problem, progress)


def _stays_pure(problem: Problem) -> bool:
    is_closed = not any(channel.rate for channel in problem.model.decoherence)
    return is_closed and problem.state.factors[ensemble_of(problem)].is_pure and not problem.beyond("two times")
