"""scipy's integrators over the compiled right-hand side, with a change to the stiff one where that pays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.errors import LimitError
from manyspin.moments.moving import MovingMoments
from manyspin.solvers.budget import Budget

_STEPS_BETWEEN_LOOKS = 40  # at whether the equations are stiff
_WORK_PER_STEP = 2e5  # scipy's own, in Python
_WORK_PER_JACOBIAN, _WORK_PER_SOLVE = 2e6, 3e4  # likewise
_STIFF_STEPS, _STIFF_FACTORISATIONS = 300, 100  # that Radau typically takes to the end of a stage
_MOST_TRIALS = 10_000  # evaluations in one step: by then scipy has shrunk it to nothing, or circles on NaN
_MOMENT_SLACK, _MEAN_SLACK = 10, 1.2  # beyond its physical bound by this factor, a truncated variable has blown up


class Tolerance(NamedTuple):
    relative: float
    absolute: float  # in units of the quantum noise


def factorising_work(size: int) -> float:
    return 1e5 + 30 * size**2 + 0.02 * size**3


class _Stuck(Exception):
    pass


class Stepper:
    """Carries a state through stages. `has_failed` tells that it left the physical range, or could not go on."""

    def __init__(
        self, equations: MovingMoments, state: Floats, tolerance: Tolerance, budget: Budget, guarded: bool
    ) -> None:
        self.equations, self.state, self.has_failed, self.is_stiff = equations, state, False, False
        self._tolerance, self._budget, self._step = tolerance, budget, 0.0
        self._trials = 0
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

    def _solver(self, strengths: Floats, start: float, first_step: float | None) -> Any:
        from scipy.integrate import DOP853, Radau

        def derivative(progress: float, state: Floats) -> Floats:
            self._trials += 1
            if self._trials > _MOST_TRIALS:
                raise _Stuck
            return self.equations.derivative(strengths, 2 * progress - 1, state)

        options = {
            "rtol": self._tolerance.relative,
            "atol": self._tolerance.absolute * self.scales,
            "first_step": first_step,
        }
        if not self.is_stiff:
            return DOP853(derivative, start, self.state, 1.0, **options)
        return Radau(
            derivative,
            start,
            self.state,
            1.0,
            jac=lambda p, y: self.equations.jacobian(strengths, 2 * p - 1, y),
            **options,
        )

    def steps(self, strengths: Floats, duration: float) -> Iterator[Any]:
        """The integrator after each step through a stage. Its time runs from 0 to 1."""
        try:
            yield from self._steps(strengths * duration, duration)
        except LimitError:
            raise
        except (_Stuck, ValueError, RuntimeError):  # scipy's factorisations refuse infinite or singular matrices so
            self.has_failed = True

    def _steps(self, strengths: Floats, duration: float) -> Iterator[Any]:
        solver = self._solver(strengths, 0.0, min(self._step / duration, 1.0) or None)
        taken, counted = 0, 0.0
        while solver.status == "running":
            self._trials = 0
            solver.step()
            work = self._work(solver)
            self._budget.claim(f"the integration at weight {self.equations.weight}", work - counted + _WORK_PER_STEP)
            self.state, taken, counted = solver.y, taken + 1, work
            if solver.status == "failed" or not np.all(np.abs(self.state) <= self._bounds):
                self.has_failed = True
                return
            self._step = solver.h_abs * duration
            yield solver
            if not self.is_stiff and taken % _STEPS_BETWEEN_LOOKS == 0 and self._is_held_back(solver):
                self.is_stiff, counted = True, 0.0
                solver = self._solver(strengths, solver.t, min(solver.step_size, 1 - solver.t))

    def _work(self, solver: Any) -> float:
        per_jacobian = (
            _WORK_PER_JACOBIAN + (2 * len(self.equations.nonlinear_columns) + 50) * self.equations.work
            if solver.njev
            else 0
        )
        per_evaluation = self.equations.work + self.is_stiff * (_WORK_PER_SOLVE + len(self.state) ** 2)
        return float(
            solver.nfev * per_evaluation + solver.njev * per_jacobian + solver.nlu * factorising_work(len(self.state))
        )

    def _is_held_back(self, solver: Any) -> bool:
        """Whether decay that is long over limits the steps, so much that stiff ones would cost less."""
        explicit = (1 - solver.t) / solver.step_size * (15 * self.equations.work + _WORK_PER_STEP)
        implicit = _STIFF_STEPS * (
            10 * self.equations.work + 2 * _WORK_PER_STEP
        ) + _STIFF_FACTORISATIONS * factorising_work(len(self.state))
        return bool(explicit > implicit and solver.step_size * self.equations.fastest_decay() > 1)
