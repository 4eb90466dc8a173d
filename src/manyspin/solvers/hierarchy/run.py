"""One integration of the hierarchy, at one weight, and the observables read from it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.physics.observables import PAIRS, ShortTimeResponse, is_real
from manyspin.solvers.hierarchy.steady import settle
from manyspin.solvers.hierarchy.stepping import Stepper
from manyspin.solvers.hierarchy.system import System
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem
from manyspin.solvers.recording import Recording
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.trust import Estimate

_NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2  # enough for the integrators' own interpolants
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


class Run:
    """Errors here leave out the truncation. Past a failure, or the end of the budget, all values are NaN."""

    def __init__(
        self,
        system: System,
        weight: int,
        closed: bool,
        tolerance: float,
        budget: Budget,
        progress: Progress,
        is_futile: Callable[[float], bool] = lambda time: False,
    ) -> None:
        """The run ends early at a time that `is_futile`."""
        problem, equations = system.problem, system.equations(weight, closed, budget)
        self.weight = weight
        # Two runs that happen to take the same steps would not show their common error to each other.
        self.precision = 10 * tolerance + 10 * problem.schedule.accuracy + system.phase_error
        self.refusal: LimitError | None = None
        self._readers, self._omega, self._observables = system.readers, system.omega, problem.observables
        self._count, self._second = system.variables.count, system.second_moments
        copies, ranks = system.recorded()
        self._recording = Recording(len(_NODES), self._count + len(ranks))
        stepper = Stepper(equations, system.start(equations), tolerance, budget, guarded=not closed)

        def sampled(states: Floats) -> Floats:
            """[sample, column] from [entry, sample]"""
            if equations.top > weight:
                moments = np.array([equations.extended(state)[ranks] for state in states.T])
            else:
                moments = states[copies * equations.size + ranks].T
            return np.column_stack([states[1 : 1 + self._count].T, moments])

        progress.stage(f"{'cumulants' if closed else 'hierarchy'}, weight {weight}")
        if problem.is_steady:
            try:
                settle(stepper, problem, progress)
            except NoSteadyStateError:
                if closed or weight >= system.exact_weight:
                    raise
                stepper.has_failed = True  # the truncation is at fault: a true cycle shows in the mean field first
        try:
            self._integrate(stepper, problem, sampled, progress, is_futile)
        except LimitError as refusal:
            self.refusal = refusal.with_traceback(None)

    def _integrate(
        self,
        stepper: Stepper,
        problem: Problem,
        sampled: Callable[[Floats], Floats],
        progress: Progress,
        is_futile: Callable[[float], bool],
    ) -> None:
        for stage in problem.schedule:
            if stepper.has_failed:
                return
            if not stage.is_pulse:
                self._recording.add(stage.start, 0.0, sampled(stepper.state[:, None]))
            if not stage.duration:
                return
            for solver in stepper.steps(stage.weights, stage.duration):
                if not stage.is_pulse:
                    start, length = stage.start + solver.t_old * stage.duration, solver.step_size * stage.duration
                    values = sampled(solver.dense_output()(solver.t_old + _NODES * solver.step_size))
                    coefficients = _TO_POWERS @ (values - values[0])
                    coefficients[0] = values[0]
                    self._recording.add(start, length, coefficients)
                    progress.report(start / problem.times[-1])
                    if is_futile(start):
                        return

    @property
    def step_times(self) -> Floats:
        return self._recording.starts

    def table(self, times: Floats) -> Floats:
        return self._recording(_finite(times))

    def second_moments(self, table: Floats) -> Floats:
        return table[:, self._count :][:, self._second]

    def _read(self, name: str, table: Floats, times: Floats, precision: float) -> list[Estimate]:
        means, moments, angles = table[:, : self._count], table[:, self._count :], self._omega * _finite(times)
        return [Estimate(*reader(means, moments, angles, precision)) for reader in self._readers[name]]

    def value(self, name: str, table: Floats, times: Floats) -> Estimate:
        (estimate,), observable = self._read(name, table, times, self.precision), self._observables[name]
        factor = times if isinstance(observable, ShortTimeResponse) else 1.0
        values = np.where(np.isnan(table[:, 0]), np.nan, estimate.values * factor)
        return Estimate(values.real if is_real(observable) else values, estimate.errors * factor)

    def turning_moments(self, name: str, table: Floats, times: Floats) -> SpinMoments:
        """In the rotating frame, where squeezing is the same."""
        moments = SpinMoments.of(self._read(name, table, times, 2.0**-50))
        return SpinMoments(moments.values.real, moments.errors)

    def spin_moments(self, name: str, table: Floats, times: Floats) -> SpinMoments:
        turning, angles = self.turning_moments(name, table, times), self._omega * _finite(times)
        cos, sin, zero = np.cos(angles), np.sin(angles), 0 * angles
        rotation = np.array([[cos, -sin, zero], [sin, cos, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)
        covariance = rotation @ turning.covariance @ rotation.mT
        mean = (rotation @ turning.mean[:, :, None])[:, :, 0]
        values = np.column_stack([turning.number, mean, *(covariance[:, a, b] for a, b in PAIRS)])
        errors = turning.errors.copy()
        for group in (slice(1, 4), slice(4, 10)) if self._omega else ():
            blur = errors[:, group].sum(axis=1) + 2.0**-50 * np.abs(angles) * np.abs(values[:, group]).sum(axis=1)
            errors[:, group] = blur[:, None]
        return SpinMoments(values, errors)


def _finite(times: Floats) -> Floats:
    """A steady state is recorded at time 0."""
    return np.where(np.isinf(times), 0.0, times)
