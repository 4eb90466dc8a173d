"""The exact steady state that a given state reaches."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from manyspin.algebra.operator import Operator
from manyspin.arrays import Complexes, Floats
from manyspin.compute.progress import Progress
from manyspin.errors import NoSteadyStateError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Expectation
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.physics.channels import Local
from manyspin.problem.problem import Problem
from manyspin.problem.rates import slowest_rate
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.dicke.blocks import Blocks, Sparse
from manyspin.solvers.dicke.density import DensitySolution
from manyspin.solvers.dicke.selection import blocks_for, density_cost, links_of
from manyspin.solvers.solution import Solution

_STRIDES = (1e5, 1e10)  # of an implicit step, in units of the fastest motion
_ITERATIONS = 12  # each shrinks what relaxes within a stride by a large factor
_SAME = 1e-8  # two states this near have the same limit
_CREEPING = 1e-9  # a state that still moves by this much needs the longer stride
_AT_REST = 1e-14  # a move this small is rounding
_SOLVE_ROUNDING = 64 * ROUNDING  # of the sparse factors, for each unit of the stride
_SLOWEST_SHRINKING = 0.9  # moves that shrink more slowly cannot be summed with confidence
_MOVES_SAFETY = 4  # on their geometric sum, whose ratio is read off two of them
_FIRST_LOOK, _LAST_LOOK = 30, 100  # for a time average to settle: in the shortest, and in the longest time scale
_SETTLED = 0.1  # of the tolerance
_LINKS_OF_NEIGHBOURS = 12  # more links than these reach beyond the next entry of the lattice
_WORK_PER_ENTRY, _WORK_PER_FILL = 3e4, 0.2  # of building and iterating; of factorising, by the square of the cut
_BYTES_PER_ENTRY, _BYTES_PER_FILL = 2000, 30


def steady_cost(problem: Problem) -> Cost:
    """That of a sparse factorisation, which fills in by the size of a cut through the lattice of entries."""
    blocks = blocks_for(problem)
    entries = blocks.entry_count
    cut = entries / (blocks.spins.count + 1) * (1 if blocks.width < blocks.spins.count else 2)
    cut *= max(links_of(problem) / _LINKS_OF_NEIGHBOURS, 1)
    return Cost(
        entries * (_WORK_PER_ENTRY + _WORK_PER_FILL * cut**2), entries * (_BYTES_PER_ENTRY + _BYTES_PER_FILL * cut)
    )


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
        if self._error > _CREEPING or (distance > _SAME and not is_patient):  # something may still be creeping
            budget.claim("a slow steady state", *steady_cost(problem))
            states, self._error, distance = _projected(matrix / (speed / _STRIDES[1]), states, blocks)
        self._density = states[0]
        if distance < _SAME:
            self._error += distance
            self.advice = (
                advice if self._error > _CREEPING else "Rounding is too large for so small a value or tolerance."
            )
            return
        self._error += 4 * ROUNDING * _STRIDES[0]
        # What looks conserved may only be slower than the longest step.
        can_tell = slowest / speed > 1 / _STRIDES[1] and np.isfinite(self._error)
        if not can_tell or not self._settles(_FIRST_LOOK / speed, _LAST_LOOK / slowest, budget, progress):
            self._error, self._requested = np.inf, {}

    def _settles(self, time: float, long_time: float, budget: Budget, progress: Progress) -> bool:
        """Whether the evolution is seen to reach the projection; false if the budget does not tell."""
        while True:
            late = self.problem.at(np.linspace(time / 2, time, 200))
            if not budget.allows(*(cost := density_cost(late))):
                budget.refused = cost
                return False
            budget.spend(cost.work)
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
        has_floor = self.problem.observables[name].size is Size.LARGEST_OR_ONE
        allowed = (
            _SETTLED * self.problem.tolerance * max(abs(steady.values[0]), has_floor) + late.errors + steady.errors
        )
        return bool(steady.undefined[0] or np.all(np.abs(late.values - steady.values) <= allowed))

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        def read(node: Observable) -> Estimate | None:
            if not isinstance(node, Expectation):
                return None
            values = self._blocks.reader(node.operator) @ self._density
            return node.total([Estimate(values, np.array([self._error * node.largest]))], times)

        return cache(read)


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
        if moves[-1] < _AT_REST and len(moves) > 2:
            break
    is_noise = moves[-1] < _SOLVE_ROUNDING * _STRIDES[0]
    shrinking = moves[-1] / moves[-2] if not is_noise else 0.5
    error = (
        _MOVES_SAFETY * moves[-1] / (1 - shrinking) + _SOLVE_ROUNDING * np.abs(columns[:, 0]).sum()
        if shrinking < _SLOWEST_SHRINKING
        else np.inf
    )
    return list(columns.T), float(error), float(np.abs(columns[:, 0] - columns[:, 1]).sum())
