"""The exact steady state that a given state reaches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.errors import NoSteadyStateError
from manyspin.physics.channels import Local
from manyspin.physics.observables import Squeezing, is_real
from manyspin.solvers.dicke.blocks import Blocks, Sparse
from manyspin.solvers.dicke.density import DensitySolution, spin_moments_of
from manyspin.solvers.dicke.selection import blocks_for, density_cost, links_of
from manyspin.solvers.method import Budget, Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.rates import slowest_rate
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_STRIDES = (1e5, 1e10)  # of an implicit step, in units of the fastest motion
_ITERATIONS = 12
_SAME = 1e-8


def steady_cost(problem: Problem) -> tuple[float, float]:
    """Work and bytes of a sparse factorisation, which fills in by the size of a cut through the lattice of entries."""
    blocks = blocks_for(problem)
    cut = blocks.entry_count / (blocks.spins.count + 1) * (1 if blocks.width < blocks.spins.count else 2)
    reach = max(links_of(problem) / 12, 1)
    return blocks.entry_count * (3e4 + 2 * (cut * reach) ** 2 / 10), blocks.entry_count * (2000 + 30 * cut * reach)


class SteadySolution(Solution):
    """Long implicit steps project on the states that do not move, keeping whatever is conserved.

    If a second, scrambled state ends in the same place, the steady state is unique and is surely reached. Otherwise the
    projection is only a time average, and the observables must be seen to settle on it.
    """

    continuous = False

    def __init__(self, problem: Problem, budget: Budget, progress: Progress) -> None:
        advice = "The steady state is approached too slowly to be found to this tolerance."
        super().__init__(problem, {"name": "dicke", "representation": "density matrix"}, advice)
        progress.stage("steady state")
        self._blocks = blocks = blocks_for(problem)
        (model,) = problem.schedule.parts
        matrix, start = blocks.liouvillian(model), blocks.density(problem.state.factors[blocks.spins])
        speed = max(float(abs(matrix).sum(axis=1).max()), 1e-300)
        other = blocks.scrambled(start, any(isinstance(channel, Local) for channel in model.decoherence))
        states, self._error, distance = _projected(matrix / (speed / _STRIDES[0]), [start, other], blocks)
        slowest = slowest_rate(model, speed)
        is_patient = slowest / speed > 1 / _STRIDES[0]
        if self._error > 1e-9 or (distance > _SAME and not is_patient):  # something may still be creeping
            budget.claim("a slow steady state", *steady_cost(problem))
            states, self._error, distance = _projected(matrix / (speed / _STRIDES[1]), states, blocks)
        self._density = states[0]
        if distance < _SAME:
            self._error += distance
            return
        self._error += 2.0**-50 * _STRIDES[0]
        # What looks conserved may only be slower than the longest step.
        can_tell = slowest / speed > 1 / _STRIDES[1] and np.isfinite(self._error)
        if not can_tell or not self._settles(30 / speed, 100 / slowest, budget, progress):
            self._error, self._requested = np.inf, {}

    def _settles(self, time: float, long_time: float, budget: Budget, progress: Progress) -> bool:
        """Whether the evolution is seen to reach the projection; false if the budget does not tell."""
        while True:
            late = replace(self.problem, times=np.linspace(time / 2, time, 200))
            if not budget.allows(*density_cost(late)):
                return False
            budget.spend(density_cost(late)[0])
            evolving = DensitySolution(late, progress)
            if all(self._is_near(name, evolving.requested(name)) for name in self.problem.observables):
                return True
            if time > long_time:
                raise NoSteadyStateError(
                    f"no steady state is reached: the observables still move at t = {time:.3g}, long after the "
                    "decoherence has acted, and the model leaves some coherence undamped. Ask for times instead."
                )
            time *= 4

    def _is_near(self, name: str, late: Estimate) -> bool:
        steady = self.requested(name)
        return bool(
            steady.undefined[0]
            or np.abs(late.values - steady.values).max() <= self.problem.tolerance / 10 * max(abs(steady.values[0]), 1)
        )

    def _expect(self, operator: Operator) -> Estimate:
        return Estimate(self._blocks.reader(operator) @ self._density, np.array([self._error * norm_bound(operator)]))

    def _estimate(self, name: str, times: Floats) -> Estimate:
        observable = self.problem.observables[name]
        if isinstance(observable, Squeezing):
            return self.spin_moments(name, times).wineland(observable._count)
        assert isinstance(observable, Operator)
        estimate = self._expect(observable)
        return Estimate(estimate.values.real, estimate.errors) if is_real(observable) else estimate

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        spins = self._blocks.spins
        return spin_moments_of([self._expect(operator) for operator in Squeezing(spins)._operators()], spins.count)


def _projected(step: Sparse, states: list[Complexes], blocks: Blocks) -> tuple[list[Complexes], float, float]:
    """The states after many implicit steps, how far the first may still move, and the distance between them."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    solver = splu((sparse.eye_array(step.shape[0]) - step).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    trace, columns, moves = blocks.reader(Operator() + 1), np.column_stack(states), []
    for _ in range(_ITERATIONS):
        # Solving for the change, not for the state, keeps the rounding of the factors out of the fixed point.
        moved = columns + solver.solve(step @ columns)
        moved /= trace @ moved
        moves.append(np.abs(moved - columns)[:, 0].sum())
        columns = moved
        if moves[-1] < 1e-14 and len(moves) > 2:
            break
    is_noise = moves[-1] < 2.0**-46 * _STRIDES[0]
    shrinking = moves[-1] / moves[-2] if not is_noise else 0.5
    error = 4 * moves[-1] / (1 - shrinking) + 2.0**-46 * np.abs(columns[:, 0]).sum() if shrinking < 0.9 else np.inf
    return list(columns.T), float(error), float(np.abs(columns[:, 0] - columns[:, 1]).sum())
