"""One integration of the hierarchy, at one weight, and the observables read from it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.errors import LimitError, NoSteadyStateError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import LinearMean
from manyspin.observables.observable import Observable, Reader
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.hierarchy.explicit import NODES
from manyspin.solvers.hierarchy.steady import settle
from manyspin.solvers.hierarchy.stepping import Stepper, Tolerance
from manyspin.solvers.hierarchy.system import System
from manyspin.solvers.recording import Recording

TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_ACCUMULATION = 10  # by how much the errors of the integrator's steps add up


class Run:
    """Errors here leave out the truncation. Past a failure, or the end of the budget, all values are NaN."""

    def __init__(
        self,
        system: System,
        weight: int,
        closed: bool,
        tolerance: Tolerance,
        budget: Budget,
        progress: Progress,
        is_futile: Callable[[float], bool] = lambda time: False,
    ) -> None:
        """The run ends early at a time that `is_futile`."""
        problem, equations = system.problem, system.equations(weight, closed, budget)
        self.weight = weight
        # Two runs that happen to take the same steps would not show their common error to each other.
        self.precision = _ACCUMULATION * (tolerance.relative + problem.schedule.accuracy) + system.phase_error
        self.refusal: LimitError | None = None
        self.was_futile = False
        self._readouts, self._omega = system.readouts, system.omega
        self._count, self._second = system.variables.count, system.second_moments
        copies, ranks = system.recorded()
        self._recording = Recording(len(NODES), self._count + len(ranks))
        first = (
            system.equations(weight, closed, budget, True) if problem.settles and equations.copies > 1 else equations
        )
        stepper = Stepper(first, system.start(first), tolerance, budget, guarded=not closed)

        def at_origin(before: Stepper) -> Stepper:
            after = Stepper(equations, system.at_origin(equations, before.state), tolerance, budget, not closed)
            after.is_stiff = before.is_stiff and not problem.settles
            return after

        def sampled(states: Floats) -> Floats:
            """[..., column] from [..., entry]"""
            moments = (
                equations.extended(states)[..., copies, ranks]
                if closed
                else states[..., copies * equations.size + ranks]
            )
            return np.concatenate([states[..., 1 : 1 + self._count], moments], axis=-1)

        progress.stage(f"{'cumulants' if closed else 'hierarchy'}, weight {weight}")
        if problem.settles:
            try:
                settle(stepper, problem, progress)
            except NoSteadyStateError:
                if closed or weight >= system.exact_weight:
                    raise
                stepper.has_failed = True  # the truncation is at fault: a true cycle shows in the mean field first
        self.regressions = {
            half: [] if stepper.has_failed else [system.regression(half, equations, stepper.state)]
            for half in system.halves
        }
        try:
            self._integrate(stepper, problem, at_origin, sampled, progress, is_futile)
        except LimitError as refusal:
            self.refusal = refusal.with_traceback(None)

    def _integrate(
        self,
        stepper: Stepper,
        problem: Problem,
        at_origin: Callable[[Stepper], Stepper],
        sampled: Callable[[Floats], Floats],
        progress: Progress,
        is_futile: Callable[[float], bool],
    ) -> None:
        for stage in problem.schedule:
            if stepper.has_failed:
                return
            if problem.origin and stage.start == problem.offset and not stage.is_pulse:
                stepper = at_origin(stepper)
            if not stage.is_pulse:
                self._recording.add(stage.start, 0.0, sampled(stepper.state[None]))
            if not stage.duration:
                return
            for steps in stepper.steps(stage.strengths, stage.duration):
                if not stage.is_pulse:
                    starts, values = stage.start + steps.starts * stage.duration, sampled(steps.states)
                    coefficients = TO_POWERS @ (values - values[:, :1])
                    coefficients[:, 0] = values[:, 0]
                    self._recording.extend(starts, steps.lengths * stage.duration, coefficients)
                    progress.report(starts[-1] / problem.times[-1])
                    if is_futile(starts[-1]):
                        self.was_futile = True
                        return

    @property
    def step_times(self) -> Floats:
        return self._recording.starts

    def table(self, times: Floats) -> Floats:
        return self._recording(_finite(times))

    def second_moments(self, table: Floats) -> Floats:
        return table[:, self._count :][:, self._second]

    def reader(self, table: Floats, times: Floats, precision: float, is_turning: bool) -> Reader:
        """Each term of a mean has this relative `precision`. If it `is_turning`, it is read in the rotating frame."""
        means, moments, angles = table[:, : self._count], table[:, self._count :], self._omega * _finite(times)

        def read(node: Observable) -> Estimate | None:
            if not node.is_mean:
                return None
            estimate = self._readouts[node, is_turning](means, moments, angles, precision)
            values = np.where(np.isnan(table[:, 0]), np.nan, estimate.values)
            if isinstance(node, LinearMean):
                return node.total([Estimate(values, estimate.errors)], times)
            return Estimate(values.real, estimate.errors)

        return read

    def own_estimate(self, node: Observable, table: Floats, times: Floats) -> Estimate:
        """Of a mean, or of what cancels the errors of its means; with the errors that no other run shows."""
        if node.is_mean:
            return node.estimate(self.reader(table, times, self.precision, False), times)
        return node.estimate(self.reader(table, times, 4 * ROUNDING, node.ignores_precession), times)


def _finite(times: Floats) -> Floats:
    """A steady state is recorded at time 0."""
    return np.where(np.isinf(times), 0.0, times)
