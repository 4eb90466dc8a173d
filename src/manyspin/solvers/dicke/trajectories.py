"""The method `trajectories`."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from manyspin import limits
from manyspin.algebra.bloch import BlochState
from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import whole_number
from manyspin.algebra.states import Factor
from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.threads import thread_count
from manyspin.errors import LimitError, shown
from manyspin.physics.model import Model, Pulse
from manyspin.physics.observables import Observable, Squeezing, is_real
from manyspin.solvers.dicke.basis import axis_of, down_ratio, initial_ket, sector_weights
from manyspin.solvers.dicke.cost import ensemble_of, walk_cost
from manyspin.solvers.dicke.course import Course
from manyspin.solvers.dicke.walk import LEG, place_of, walk
from manyspin.solvers.invariants import central
from manyspin.solvers.method import Budget, Method, Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_GROUPS = 256  # the units of work, and of the jackknife
_CUTOFF = 1e-22
_WORK_BETWEEN_CHECKS = 5 * 10**7


@dataclass(frozen=True, kw_only=True)
class Trajectories(Method):
    """Quantum jumps in the basis |J, m>, averaged. Every value is delivered, with one standard error.

    Trajectory k draws its random numbers from (`seed`, k), so the result does not depend on how the work is shared.
    """

    name: ClassVar[str] = "trajectories"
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

    def _refusal(self, problem: Problem) -> str | None:
        return problem.beyond("composite", "loss", "steady", "two times")

    def _solve(self, problem: Problem, budget: Budget, progress: Progress, client: Any = None) -> Solution:
        spins = ensemble_of(problem)
        state, prepared = problem.state.factors[spins], problem
        if not state.is_pure:  # it is drawn along z, and turned
            assert isinstance(state, BlochState)
            _, theta, phi = axis_of(state)
            pulses = [Pulse(0, theta * spins.y), Pulse(0, phi * spins.z), *problem.model.pulses]
            prepared = replace(
                problem, model=Model(problem.model.hamiltonian, problem.model.decoherence, pulses=pulses)
            )
        operators = list(
            dict.fromkeys(o for observable in problem.observables.values() for o in _operators(observable))
        )
        count = min(self.trajectories, _GROUPS)
        groups = [range(k, self.trajectories, count) for k in range(count)]
        work, size = walk_cost(prepared)
        table_size = 64 * count * len(problem.times) * len(operators)
        # Two cores share the work, and a window spans about a quarter of m.
        budget.claim(f"{self.trajectories:,} trajectories", self.trajectories * (work / 8 + 5e4), 2 * size + table_size)
        course = Course.of(spins, prepared.schedule, problem.times, operators, _CUTOFF)
        progress.stage("trajectories")
        sums = _spread(partial(_sum_over, course, state, self.seed), groups, progress, client)
        details = {"name": self.name, "trajectories": self.trajectories, "seed": self.seed}
        return _SampledSolution(problem, details, operators, sums, np.array([len(group) for group in groups]))


def _operators(observable: Observable) -> list[Operator]:
    if isinstance(observable, Squeezing):
        return observable._operators()
    assert isinstance(observable, Operator)
    return [observable]


def _sum_over(
    course: Course, state: Factor, seed: int, numbers: range, stop: threading.Event | None = None
) -> Complexes:
    """[time, operator]: the sum over these trajectories."""
    sums = np.zeros((course.leg_stops.max() + 1, len(course.measured)), dtype=complex)
    start = initial_ket(state) if state.is_pure else np.zeros(course.spins + 1, dtype=complex)
    sectors = sector_weights(state, course.spins)
    for number in numbers:
        random, ket, double = np.random.default_rng([seed, number]), start.copy(), course.spins
        if not state.is_pure:
            assert isinstance(state, BlochState)
            double -= 2 * int(random.choice(len(sectors), p=sectors))
            chances = down_ratio(state) ** np.arange(double + 1)
            ket[random.choice(double + 1, p=chances / chances.sum())] = 1
        place, clock = place_of(ket, double, _CUTOFF), np.zeros(2)
        while place[LEG] < len(course.leg_ends):
            if stop is not None and stop.is_set():
                return sums
            walk(course, ket, place, clock, random, len(course.leg_ends) - 1, _WORK_BETWEEN_CHECKS, sums)
    return sums


def _spread(task: Any, groups: list[range], progress: Progress, client: Any) -> Complexes:
    if client is not None:
        futures = client.map(task, groups, pure=False)
        for number, future in enumerate(futures):
            future.result()
            progress.report(number / len(groups))
        return np.array(client.gather(futures))
    stop = threading.Event()
    with ThreadPoolExecutor(thread_count()) as pool:
        try:
            futures = [pool.submit(task, group, stop) for group in groups]
            while pending := wait(futures, timeout=0.2).not_done:
                progress.report(1 - len(pending) / len(groups))
        finally:
            stop.set()
    return np.array([future.result() for future in futures])


class _SampledSolution(Solution):
    error_kind = "sampled"
    continuous = False

    def __init__(
        self, problem: Problem, details: dict[str, Any], operators: list[Operator], sums: Complexes, sizes: Any
    ) -> None:
        super().__init__(problem, details)
        total, count = sums.sum(axis=0), sizes.sum()
        # The mean of all trajectories, and then the means with one group left out.
        means = np.concatenate([[total / count], (total - sums) / (count - sizes)[:, None, None]])
        self._means = dict(zip(operators, means.transpose(2, 0, 1), strict=True))

    def _moments(self, name: str) -> Floats:
        """[sample, time, 10]"""
        return np.stack(central([self._means[o].real for o in _operators(self.problem.observables[name])]), axis=-1)

    def _estimate(self, name: str, times: Floats) -> Estimate:
        observable = self.problem.observables[name]
        if isinstance(observable, Operator):
            return _jackknife(self._means[observable].real if is_real(observable) else self._means[observable])
        moments = self._moments(name)
        spin = SpinMoments(moments.reshape(-1, 10), np.zeros((moments.size // 10, 10)))
        values = (spin.number * spin.least_variance.values / spin.length.values**2).reshape(moments.shape[:2])
        length, squeezing = _jackknife(spin.length.values.reshape(values.shape)), _jackknife(values)
        undefined = length.values <= np.maximum(2 * np.linalg.norm(_jackknife(moments[..., 1:4]).errors, axis=1), 1e-10)
        return Estimate(np.where(undefined, np.nan, squeezing.values), squeezing.errors, undefined)

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        estimate = _jackknife(self._moments(name))
        return SpinMoments(estimate.values, estimate.errors)


def _jackknife(samples: Any) -> Estimate:
    return Estimate(samples[0], np.sqrt((len(samples) - 2) * np.var(samples[1:], axis=0)))
