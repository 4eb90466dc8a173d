"""One integration of the factored equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from manyspin.arrays import Complexes, Floats
from manyspin.errors import LimitError
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Mean
from manyspin.observables.observable import Observable, Reader
from manyspin.problem.frame import phase_error, rotating
from manyspin.problem.problem import Problem
from manyspin.problem.schedule.stages import Stage
from manyspin.solvers.hierarchy.explicit import NODES
from manyspin.solvers.hierarchy.factored.equations import Equations, Layout, are_independent
from manyspin.solvers.hierarchy.run import TO_POWERS
from manyspin.solvers.letter_moments import LetterMoments, singles_in
from manyspin.solvers.method import Resources
from manyspin.solvers.recording import Recording
from manyspin.solvers.solution import Solution

_MARGIN, _TIGHTEST = 1e-4, 1e-13  # the integrator's share of the tolerance, and the least that it can keep
_LOOSEST_CLASS = 1e-4  # even a class that hardly counts must stay stable
_WORK_TO_START, _WORK_PER_CALL, _WORK_PER_ENTRY, _WORK_PER_PRODUCT = 5e6, 1e5, 25, 0.12
_CALLS_PER_STEP, _LEAST_STEPS, _BYTES_PER_ENTRY = 17, 10, 400
_BLOWN_UP = 3  # the length of one atom's variables, which is at most 1


class FactoredRun(Solution):
    """Its errors are those of rounding alone. Past a failure, or the end of the budget, all values are NaN."""

    def __init__(self, problem: Problem, resources: Resources, order: int = 2, slack: float = 1.0) -> None:
        """At `order` 1 it is the mean field. `slack` loosens the integration."""
        super().__init__(problem, {"name": "hierarchy", "order": order}, "The equations of second order blow up there.")
        (turned, self._omega), self._budget = rotating(problem), resources.budget
        self._layout = layout = Layout(problem)
        self.is_exact = are_independent(problem)
        order = 1 if self.is_exact else order
        self._singles = singles_in(one for mean in problem.means for one in cast(Mean, mean).operators)
        self._needs_pairs, self._entries = problem.weight > 1, layout.size**order
        task, small = f"second order in {layout.size:,} variables", layout.size * layout.shape[1]
        sums = len(self._singles) + 3 * len(singles_in(problem.model.collective))
        self._budget.claim(
            task, _WORK_TO_START + 100 * small * sums, _BYTES_PER_ENTRY * self._entries + 50 * small * sums
        )
        self._equations, self._read = Equations(turned.schedule.parts, layout), layout.right_factors(self._singles)
        products = (self._entries + small) * (layout.shape[1] + 10) * (1 + 2 * self._equations.rank)
        self._work = _CALLS_PER_STEP * (_WORK_PER_CALL + _WORK_PER_ENTRY * self._entries + _WORK_PER_PRODUCT * products)
        self._budget.check(task, _LEAST_STEPS * self._work)
        self.precision = max(_MARGIN * problem.tolerance, _TIGHTEST) * slack
        self._rounding = 16 * ROUNDING + phase_error(problem, self._omega)
        state = layout.start(order > 1)
        self._recording = Recording(len(NODES), self._sampled(state[None]).shape[1], complex)
        self._known: dict[bytes, Any] = {}
        resources.progress.stage(task)
        try:
            for stage in turned.schedule:
                if not stage.is_pulse:
                    self._recording.add(stage.start, 0.0, self._sampled(state[None]))
                if not stage.duration or (state := self._through(stage, state, resources)) is None:
                    break
        except LimitError as refusal:
            self.refusal = refusal.with_traceback(None)
        del self._equations, self._read

    def _through(self, stage: Stage, state: Floats, resources: Resources) -> Any:
        from scipy.integrate import DOP853

        layout, powers, strengths = self._layout, np.arange(stage.strengths.shape[1]), stage.strengths * stage.duration
        units = np.repeat(layout.atoms**-0.5, layout.shape[1])
        slack = np.repeat(
            np.where(layout.weights > 0, layout.weights.max() / (layout.weights + 1e-300), 1), layout.shape[1]
        )
        scales, caps = units * slack**0.5, np.ones(layout.size)
        if len(state) > layout.size:
            scales, caps = np.append(scales, np.outer(scales, scales)), np.append(caps, np.outer(units, units))
        absolute = np.minimum(self.precision * scales, _LOOSEST_CLASS * caps)

        def derivative(time: float, own: Floats) -> Floats:
            return self._equations.derivative(strengths @ (2 * time - 1) ** powers, own)

        stepper = DOP853(derivative, 0.0, state, 1.0, rtol=self.precision, atol=absolute)
        while stepper.status == "running":
            self._budget.claim(f"the integration of {layout.size:,} variables", self._work)
            stepper.step()
            lengths = np.linalg.norm(stepper.y[: layout.size].reshape(layout.shape), axis=1)
            if stepper.status == "failed" or not np.all(lengths[layout.weights > 0] < _BLOWN_UP):
                return None
            if not stage.is_pulse:
                start, length = stepper.t_old, stepper.t - stepper.t_old
                values = self._sampled(stepper.dense_output()(start + NODES * length).T)
                coefficients = TO_POWERS @ (values - values[:1])
                coefficients[0] = values[0]
                self._recording.add(stage.start + start * stage.duration, length * stage.duration, coefficients)
                resources.progress.report((stage.start + start * stage.duration) / self.problem.times[-1])
        return stepper.y

    def _sampled(self, states: Floats) -> Complexes:
        """[state, column]: the variables, the mean square of their covariance, and the moments of the factors."""
        layout, read, rows = self._layout, self._read, []
        slopes, weights = read.slope.reshape(-1, layout.size), np.repeat(layout.weights, layout.shape[1])
        for state in np.ascontiguousarray(states):
            mean, has_pairs = state[: layout.size], len(state) > layout.size
            covariance = state[layout.size :].reshape(layout.size, -1)
            row = [mean, [weights @ covariance**2 @ weights if has_pairs else 0.0], read.constant + slopes @ mean]
            if self._needs_pairs:
                blocks, own = np.arange(layout.shape[0]), np.zeros((layout.shape[1],) * 2)
                own = covariance.reshape(layout.shape * 2)[blocks, :, blocks] if has_pairs else own
                pushes = read.drift(mean.reshape(layout.shape), own)[0].reshape(slopes.shape)
                pushes += slopes.real @ covariance + 1j * (slopes.imag @ covariance) if has_pairs else 0
                row.append((slopes @ pushes.T).ravel())
            rows.append(np.concatenate(row))
        return np.array(rows)

    def _table(self, times: Floats) -> Complexes:
        if (key := times.tobytes()) not in self._known:
            self._known = dict(list(self._known.items())[:2]) | {key: self._recording(times)}
        return self._known[key]

    def spreading(self, times: Floats) -> Floats:
        """About the largest variance of a collective sum, over the square of the number of atoms."""
        return (
            np.sqrt(np.abs(self._table(times)[:, self._layout.size]))
            + 1 / self._layout.atoms[self._layout.weights > 0].min()
        )

    def distance(self, other: FactoredRun, times: Floats) -> Floats:
        """Between the mean atoms of two runs with the same classes."""
        size, weights = self._layout.size, np.repeat(self._layout.weights, self._layout.shape[1])
        return np.sqrt(np.abs(self._table(times)[:, :size] - other._table(times)[:, :size]) ** 2 @ weights)

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        table, count = self._table(times)[:, self._layout.size + 1 :], len(self._singles)
        atoms = np.array([float(getattr(host, "count", 1)) for host, _ in self._singles])
        means = Estimate(table[:, :count], self._rounding * (np.abs(table[:, :count]) + atoms))
        central = table[:, count:].reshape(len(times), count, count if table.shape[1] > count else 0)
        pairs = Estimate(
            central, self._rounding * (np.abs(central) + np.sqrt(np.outer(atoms, atoms))[:, : central.shape[2]])
        )
        fixed, turning = (LetterMoments(self._singles, means, pairs, omega * times) for omega in (self._omega, 0.0))
        is_lost = np.isnan(self._table(times)[:, 0])

        def read(node: Observable) -> Estimate | None:
            estimate = node.combined(turning.read, times) if node.ignores_precession else fixed.read(node)
            return estimate and replace(estimate, values=np.where(is_lost, np.nan, estimate.values)).distrusted(is_lost)

        return read
