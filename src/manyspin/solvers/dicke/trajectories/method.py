"""The method `trajectories`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.scalar import whole_number
from manyspin.compute.workers import Workers, gathered
from manyspin.errors import LimitError, shown
from manyspin.observables.means import Expectation, raw_means
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.method import BASIS
from manyspin.solvers.dicke.readout.gauge import state_means
from manyspin.solvers.jackknife import SampledSolution
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.solution import Solution

_GROUPS = 256  # the units of work, and of the jackknife
_WORK_PER_START = 5e4


@dataclass(frozen=True, kw_only=True)
class Trajectories(Method):
    """Quantum jumps in the basis of `Dicke`, averaged. Every value is delivered, with one standard error.

    Trajectory k draws its random numbers from (`seed`, k), so the result does not depend on how the work is shared.
    """

    name: ClassVar[str] = "trajectories"
    supports = BASIS | {features.COUNTING, features.FIDELITY}
    error_kind = "sampled"
    least_work = 1e9
    uses_cluster = True
    budget: float = 3600.0
    trajectories: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "trajectories", whole_number(self.trajectories, "the number of trajectories", least=2))
        object.__setattr__(self, "seed", whole_number(self.seed, "the seed", least=0))
        if self.trajectories > limits.TRAJECTORIES:
            raise LimitError(
                f"there can be at most {limits.TRAJECTORIES:,} trajectories, got {shown(self.trajectories)}"
            )

    def _objection(self, problem: Problem) -> str | None:
        if state_means(problem) and not _has_one_ladder(problem):
            return "a probability, a parity or the fidelity of anything but one ensemble of spins"
        if features.FIDELITY in problem.features and not problem.state.factors[problem.spins].is_pure:
            return "the fidelity of a mixed state"
        return None

    def cost(self, problem: Problem) -> Cost:
        from manyspin.solvers.dicke.trajectories import composite, one_ensemble

        work, size = (one_ensemble if _has_one_ladder(problem) else composite).cost_of_one(problem)
        table_size = 64 * min(self.trajectories, _GROUPS) * len(problem.times) * len(raw_means(problem.means))
        return Cost(self.trajectories * (work + _WORK_PER_START), size + table_size)

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        from manyspin.solvers.dicke.trajectories import composite, one_ensemble

        task, cost = f"{self.trajectories:,} trajectories", self.cost(problem)
        resources.budget.claim(task, *cost)
        whole, count = state_means(problem), min(self.trajectories, _GROUPS)
        means = cast(list[Expectation], [mean for mean in raw_means(problem.means) if mean not in whole])
        groups, operators = {k: range(k, self.trajectories, count) for k in range(count)}, [m.operator for m in means]
        resources.progress.stage("trajectories")

        def spread(sum_over: Callable[[range], Any]) -> list[Any]:
            return gathered(sum_over, groups, Workers.of(resources.client), resources.progress)

        if _has_one_ladder(problem):
            sums = one_ensemble.sums_of(problem, operators, self.seed, spread)
        else:
            sums = composite.sums_of(problem, operators, self.seed, spread, cost.work, resources.budget)
        details = {"name": self.name, "trajectories": self.trajectories, "seed": self.seed}
        return SampledSolution(problem, details, [*means, *whole], sums, np.array(list(map(len, groups.values()))))


def _has_one_ladder(problem: Problem) -> bool:
    return {features.ATOMS, features.MODES, features.SEVERAL_SUBSYSTEMS, features.LOWER_SPIN}.isdisjoint(
        problem.features
    )
