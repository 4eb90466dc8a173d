"""A state carried through stages by compiled steps, with a change to implicit ones where that pays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.moments.moving import MovingMoments
from manyspin.solvers.budget import Budget
from manyspin.solvers.hierarchy import explicit, implicit
from manyspin.solvers.hierarchy.explicit import EVALUATIONS, FAILED, NEEDS_FACTORS, NODES, STEP, STIFFNESS, TIME

_FEWEST_STEPS, _MOST_STEPS = 4, 256  # of one call, after which the budget and the stiffness are looked at
_WORK_PER_CALL, _WORK_OF_A_BATCH = 1e5, 2e7
_WORK_PER_ENTRY = 10  # of mixing the slopes, for each evaluation
_STIFF_STEPS, _STIFF_FACTORISATIONS = 300, 60  # that implicit steps typically take to the end of a stage
_UNSTABLE = 3  # the step times the fastest rate: beyond this it is stability that limits the step
_FIRST_ANGLE, _FIRST_POWER = 0.3, 0.2  # a hundredth of a radian at the usual tolerance
_BYTES_PER_SQUARE = 48
_MOMENT_SLACK, _MEAN_SLACK = 10, 1.2  # beyond its physical bound by this factor, a truncated variable has blown up


class Tolerance(NamedTuple):
    relative: float
    absolute: float  # in units of the quantum noise


def factorising_work(size: int) -> float:
    return 1e5 + 60 * size**2 + 0.06 * size**3


class Steps(NamedTuple):
    starts: Floats  # in shares of the stage
    lengths: Floats
    states: Floats  # [step, node, entry]


class Stepper:
    """Carries a state through stages. `has_failed` tells that it left the physical range, or could not go on."""

    def __init__(
        self, equations: MovingMoments, state: Floats, tolerance: Tolerance, budget: Budget, guarded: bool
    ) -> None:
        self.equations, self.state, self.has_failed, self.is_stiff = equations, state, False, False
        self._tolerance, self._budget, self._step = tolerance, budget, 0.0
        links, size = equations.links, equations.size
        units = np.array([float(unit) for unit in links.units])
        # Each copy is judged by its own size, and the mean in units of its noise.
        self.scales = np.repeat([np.abs(copy).max() or 1.0 for copy in state.reshape(-1, size)], size)
        self.scales[:size] = 1
        self.scales[1 : 1 + len(units)] = units
        self._bounds = np.full(len(state), 1e250)
        if guarded:
            spins = [index for indices, _ in links.variables.degree_caps() for index in indices]
            exponents = equations.exponents[:size]
            of_spins = exponents[:, spins].sum(axis=1) == exponents.sum(axis=1)
            self._bounds[:size][of_spins] = _MOMENT_SLACK * np.prod((2 / units) ** exponents[of_spins], axis=1)
            self._bounds[1 + np.array(spins, dtype=int)] = _MEAN_SLACK

    def steps(self, strengths: Floats, duration: float) -> Iterator[Steps]:
        """Through a stage, some at a time."""
        equations, size, tolerance = self.equations, len(self.state), self._tolerance
        self.state, strengths = self.state.copy(), strengths * duration
        limits = np.array([tolerance.absolute * self.scales, np.full(size, tolerance.relative), self._bounds])
        clock, cubic, status = np.zeros(4), np.zeros((3, size)), NEEDS_FACTORS
        clock[STEP] = self._step / duration or self._first_step(strengths)
        work = equations.work + _WORK_PER_ENTRY * size
        count, factors = int(np.clip(_WORK_OF_A_BATCH / (16 * work), _FEWEST_STEPS, _MOST_STEPS)), tuple[Any, ...]()
        scratch = np.zeros((max(explicit.SCRATCH_ROWS, implicit.SCRATCH_ROWS), size))
        room = np.zeros(3), np.zeros(size, complex)
        while clock[TIME] < 1:
            outputs, clock[EVALUATIONS] = (np.empty((count, 2)), np.empty((count, len(NODES), size)), scratch), 0
            if self.is_stiff:
                factors = self._factorised(strengths, clock) if status == NEEDS_FACTORS else factors
                taken, status = implicit.implicit_steps(
                    equations.arrays, strengths, factors, limits, self.state, clock, *outputs, cubic, room
                )
            else:
                taken, status = explicit.explicit_steps(
                    equations.arrays, strengths, explicit.tableau(), limits, self.state, clock, *outputs
                )
            self._claim(_WORK_PER_CALL + clock[EVALUATIONS] * (work + self.is_stiff * size**2))
            self._step = clock[STEP] * duration
            if taken:
                yield Steps(outputs[0][:taken, 0], outputs[0][:taken, 1], outputs[1][:taken])
            if status == FAILED:
                self.has_failed = True
                return
            if not self.is_stiff and self._is_held_back(clock, work):
                self.is_stiff, status = True, NEEDS_FACTORS

    def _claim(self, work: float, size: float = 0) -> None:
        self._budget.claim(f"the integration at weight {self.equations.weight}", work, size)

    def _first_step(self, strengths: Floats) -> float:
        """It follows the tolerance. Otherwise two runs whose steps no error limits would agree blindly."""
        speed = np.abs(self.equations.derivative(strengths, -1.0, self.state)) / (np.abs(self.state) + self.scales)
        angle = _FIRST_ANGLE * self._tolerance.relative**_FIRST_POWER
        return float(np.nan_to_num(angle / max(speed.max(), self.equations.fastest_decay(), 0.1), nan=1.0))

    def _factorising_work(self) -> float:
        return factorising_work(len(self.state)) + 2 * len(self.equations.nonlinear_columns) * self.equations.work

    def _factorised(self, strengths: Floats, clock: Floats) -> tuple[Any, ...]:
        """For a step that divides the rest of the stage, once that is near."""
        self._claim(self._factorising_work(), _BYTES_PER_SQUARE * len(self.state) ** 2)
        rest = 1 - clock[TIME]
        clock[STEP] = rest / np.ceil(rest / clock[STEP]) if rest < _MOST_STEPS * clock[STEP] else clock[STEP]
        return implicit.factors_for(self.equations.jacobian(strengths, 2 * clock[TIME] - 1, self.state), clock[STEP])

    def _is_held_back(self, clock: Floats, work: float) -> bool:
        """Whether motion that has died down limits the steps, so much that implicit ones would cost less."""
        explicitly = (1 - clock[TIME]) / clock[STEP] * 16 * work
        implicitly = _STIFF_STEPS * 8 * (work + len(self.state) ** 2) + _STIFF_FACTORISATIONS * self._factorising_work()
        is_worth_it = explicitly > implicitly and self._budget.allows(0, _BYTES_PER_SQUARE * len(self.state) ** 2)
        return bool(is_worth_it and (clock[STIFFNESS] > _UNSTABLE or clock[STEP] * self.equations.fastest_decay() > 1))
