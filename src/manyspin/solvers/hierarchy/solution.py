"""Runs at several weights, turned into values with errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.algebra.subsystem import Ensemble
from manyspin.arrays import Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.problem.problem import Problem
from manyspin.solvers.compared import running
from manyspin.solvers.hierarchy.run import Run
from manyspin.solvers.solution import FAR_SHORT, Solution

_UNSETTLED = 0.1  # second moments that differ by this share between weights mean nothing
_INTEGRATOR_NOISE = 1e-7  # a smaller difference between them is no sign of hidden coherence
_SHARED_ERROR = 4  # in units of a run's precision: what two runs may have in common, in a quantity judged as a whole
_GRID_POINTS = 257  # besides the integrator's own steps


class HierarchySolution(Solution):
    """A run judged by others, each with the factor by which its distance counts.

    The others are integrated more loosely, so the distances cover the integrator too. Errors are running maxima over
    the integrator's own steps, which no oscillation can slip through.
    """

    def __init__(
        self, problem: Problem, best: Run, others: Sequence[tuple[Run, float]], is_exact: bool, escape_rate: float
    ) -> None:
        """In a steady state, any `escape_rate` says that the mean field has several attractors."""
        super().__init__(problem, {"name": "hierarchy", "order": best.weight})
        self._escape_rate = 0.0 if is_exact else escape_rate
        self._runs, self._factors = [best, *(run for run, _ in others)], [factor for _, factor in others]
        steps = best.step_times
        grid = np.concatenate([steps, (steps[1:] + steps[:-1]) / 2, np.linspace(0, problem.times[-1], _GRID_POINTS)])
        self._grid = problem.times if problem.is_steady else np.unique(grid)
        self._grid_tables = tables = self._tables(self._grid)
        # Weights can agree on an observable by symmetry while the state has long outgrown them. Its fluctuations tell.
        seconds = [run.second_moments(table) for run, table in zip(self._runs, tables, strict=True)]
        doubt = running(self._distance(seconds).max(axis=1) / (1 + np.abs(seconds[0]).max(axis=1)))
        self._doubt = doubt * (not is_exact)
        self._envelopes: dict[Observable, Floats] = {}

    @property
    def settled_until(self) -> float:
        """When the weights begin to disagree grossly."""
        return float(self._grid[~(self._doubt < _UNSETTLED)].min(initial=np.inf))

    def is_far_short(self) -> bool:
        """Only by a disagreement that came before the budget cut any run, and that no exact weight would end."""
        atoms = sum(part.count if isinstance(part, Ensemble) else np.inf for part in self.problem.state.subsystems)
        ends = [run.step_times.max(initial=0) for run in self._runs if run.refusal]
        is_open_ended = atoms > limits.WEIGHT and not self.problem.settles
        # A run that seemed futile may have stopped half way to where the lower weights disagreed.
        settled = self.settled_until * (1 + any(run.was_futile for run in self._runs))
        return is_open_ended and settled < min([FAR_SHORT * self.problem.times[-1], *ends])

    def _tables(self, times: Floats) -> list[Floats]:
        return [run.table(times) for run in self._runs]

    def _distance(self, values: Sequence[Any]) -> Floats:
        return np.max([f * np.abs(v - values[0]) for v, f in zip(values[1:], self._factors, strict=True)], axis=0)

    def _compared(self, node: Observable, tables: list[Floats], times: Floats) -> tuple[Estimate, Floats]:
        """The best run's estimate with the errors that stay local in time, and those that last."""
        best, *others = (run.own_estimate(node, table, times) for run, table in zip(self._runs, tables, strict=True))
        distance = self._distance([one.values for one in (best, *others)])
        if node.is_mean:
            return replace(best, errors=np.zeros(len(times))), distance + best.errors
        distance += _SHARED_ERROR * self._runs[0].precision * np.abs(best.values)
        rounding = 8 * ROUNDING * node.largest if np.isfinite(node.largest) else 0.0
        return replace(best, errors=best.errors + rounding), distance / _unit(node, best)

    def _envelope(self, node: Observable) -> Floats:
        if node not in self._envelopes:
            compared = cache(partial(self._compared, tables=self._grid_tables, times=self._grid))
            is_vague = node.is_ill_conditioned(lambda part: Estimate(compared(part)[0].values, compared(part)[1]))
            self._envelopes[node] = running(np.where(is_vague, 0, compared(node)[1]))
        return self._envelopes[node]

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        tables, before = self._tables(times), np.searchsorted(self._grid, times, side="right") - 1
        doubt = self._doubt[before]

        @cache
        def read_part(node: Observable) -> Estimate | None:
            if not node.is_mean and not node.cancels_errors:
                return None
            best, lasting = self._compared(node, tables, times)
            errors = best.errors + np.maximum(self._envelope(node)[before], lasting) * _unit(node, best)
            if node.is_mean and not self.problem.state.is_uncorrelated:  # its coherence may hide far above the weight
                hidden = node.largest if np.isfinite(node.largest) else np.abs(best.values) + 1
                errors += np.maximum(doubt - _INTEGRATOR_NOISE, 0) * hidden
            return replace(best, errors=errors).bounded(node.largest)

        def read(node: Observable) -> Estimate | None:
            if node.is_arithmetic:
                return None
            estimate = node.estimate(read_part, times)
            if self._escape_rate and self.problem.settles:
                return estimate.distrusted(np.full(len(times), True))
            if self._escape_rate:
                # The chance of an escape at each attempt is beyond all weights, but below what still changes in them.
                size = np.maximum(np.abs(estimate.values), node.size is not Size.OWN_VALUE)
                estimate = replace(estimate, errors=estimate.errors + self._escape_rate * times * doubt * size)
            return estimate.distrusted(~(doubt < _UNSETTLED))

        return read


def _unit(node: Observable, estimate: Estimate) -> Floats | float:
    return np.abs(estimate.values) if node.size is Size.OWN_VALUE else 1.0


class CumulantSolution(Solution):
    error_kind = "uncontrolled"

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, {"name": "cumulant", "order": run.weight}, "The closed equations blow up there.")
        self._run = run

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        table = self._run.table(times)

        def read_part(node: Observable) -> Estimate | None:
            return self._run.own_estimate(node, table, times) if node.is_mean or node.cancels_errors else None

        # The rounding still tells where a divisor is zero.
        return lambda node: replace(node.estimate(read_part, times), errors=np.full(len(times), np.nan))
