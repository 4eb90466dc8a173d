"""The method `trajectories`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from manyspin import features, limits
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes
from manyspin.compute.workers import Workers, check_cancelled, gathered
from manyspin.errors import LimitError, shown
from manyspin.observables.means import Expectation, raw_means
from manyspin.physics.model import Model, Pulse
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Cost
from manyspin.solvers.dicke.basis import axis_of, down_ratio, initial_ket, sector_probabilities
from manyspin.solvers.dicke.cost import walk_cost
from manyspin.solvers.dicke.tables import WalkTables
from manyspin.solvers.dicke.walk import LEG, place_of, walk
from manyspin.solvers.jackknife import SampledSolution
from manyspin.solvers.method import Method, Resources
from manyspin.solvers.solution import Solution

_GROUPS = 256  # the units of work, and of the jackknife
_CUTOFF = 1e-22  # the probability below which an entry leaves the window, far below any sampling error
_WINDOW_SAVING = 8  # two cores share the work, and a window spans about a quarter of m
_WORK_PER_START = 5e4
_WORK_BETWEEN_CHECKS = 5 * 10**7


@dataclass(frozen=True, kw_only=True)
class Trajectories(Method):
    """Quantum jumps in the basis |J, m>, averaged. Every value is delivered, with one standard error.

    Trajectory k draws its random numbers from (`seed`, k), so the result does not depend on how the work is shared.
    """

    name: ClassVar[str] = "trajectories"
    supports = features.ONE_ENSEMBLE | {features.CORRELATED_STATES, features.TIME_DEPENDENCE}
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

    def cost(self, problem: Problem) -> Cost:
        work, size = walk_cost(_drawn_along_z(problem))
        table_size = 64 * min(self.trajectories, _GROUPS) * len(problem.times) * len(raw_means(problem.means))
        return Cost(self.trajectories * (work / _WINDOW_SAVING + _WORK_PER_START), 2 * size + table_size)

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        resources.budget.claim(f"{self.trajectories:,} trajectories", *self.cost(problem))
        spins, means = problem.spins, cast(list[Expectation], raw_means(problem.means))
        count = min(self.trajectories, _GROUPS)
        groups = {k: range(k, self.trajectories, count) for k in range(count)}
        schedule = _drawn_along_z(problem).schedule
        tables = WalkTables.of(spins, schedule, problem.times, [mean.operator for mean in means], _CUTOFF)
        resources.progress.stage("trajectories")
        task = partial(_sum_over, tables, problem.state.factors[spins], self.seed)
        sums = gathered(task, groups, Workers.of(resources.client), resources.progress)
        details = {"name": self.name, "trajectories": self.trajectories, "seed": self.seed}
        return SampledSolution(problem, details, means, np.array(sums), np.array(list(map(len, groups.values()))))


def _drawn_along_z(problem: Problem) -> Problem:
    """A mixed state is drawn along z, and turned."""
    spins, model = problem.spins, problem.model
    state = problem.state.factors[spins]
    if state.is_pure:
        return problem
    assert isinstance(state, BlochState)
    _, theta, phi = axis_of(state)
    pulses = [Pulse(0, theta * spins.y), Pulse(0, phi * spins.z), *model.pulses]
    return replace(problem, model=Model(model.hamiltonian, model.decoherence, pulses=pulses))


def _sum_over(tables: WalkTables, state: Factor, seed: int, numbers: range) -> Complexes:
    """[time, operator]: the sum over these trajectories."""
    sums = np.zeros((tables.leg_stops.max() + 1, len(tables.measured)), dtype=complex)
    start = initial_ket(state) if state.is_pure else np.zeros(tables.spins + 1, dtype=complex)
    sectors = sector_probabilities(state, tables.spins)
    for number in numbers:
        random, ket, double = np.random.default_rng([seed, number]), start.copy(), tables.spins
        if not state.is_pure:
            assert isinstance(state, BlochState)
            double -= 2 * int(random.choice(len(sectors), p=sectors))
            chances = down_ratio(state) ** np.arange(double + 1)
            ket[random.choice(double + 1, p=chances / chances.sum())] = 1
        place, clock = place_of(ket, double, _CUTOFF), np.zeros(2)
        while place[LEG] < len(tables.leg_ends):
            check_cancelled()
            walk(tables, ket, place, clock, random, len(tables.leg_ends) - 1, _WORK_BETWEEN_CHECKS, sums)
    return sums
