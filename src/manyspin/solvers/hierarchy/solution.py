"""Runs at several weights, turned into values with errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.arrays import Floats
from manyspin.physics.observables import Squeezing
from manyspin.solvers.hierarchy.run import Run
from manyspin.solvers.method import Solution
from manyspin.solvers.problem import Problem
from manyspin.solvers.spin_moments import SpinMoments, no_mean_spin, wineland
from manyspin.solvers.trust import Estimate

_UNSETTLED = 0.1


class Comparison:
    """A run judged by others, each with the factor by which its distance counts.

    The others are integrated more loosely, so the distances cover the integrator too. Errors are running maxima over
    the integrator's own steps, which no oscillation can slip through.
    """

    def __init__(
        self, problem: Problem, best: Run, others: Sequence[tuple[Run, float]], is_exact: bool, escape_rate: float
    ) -> None:
        self._escape_rate = 0.0 if is_exact or problem.is_steady else escape_rate
        self._problem, self.best, self._others = problem, best, others
        steps = best.step_times
        grid = np.concatenate([steps, (steps[1:] + steps[:-1]) / 2, np.linspace(0, problem.times[-1], 257)])
        self.grid = problem.times if problem.is_steady else np.unique(grid)
        tables = self._tables(self.grid)
        # Weights can agree on an observable by symmetry while the state has long outgrown them. Its fluctuations tell.
        seconds = [run.second_moments(table) for run, table in zip(self._runs, tables, strict=True)]
        self._doubt = _running(self._distance(seconds).max(axis=1) / (1 + np.abs(seconds[0]).max(axis=1))) * (
            not is_exact
        )
        self._envelopes = {name: _running(self._distances(name, tables, self.grid)[1]) for name in problem.observables}

    @property
    def settled_until(self) -> float:
        """When the weights begin to disagree grossly."""
        return float(self.grid[~(self._doubt < _UNSETTLED)].min(initial=np.inf))

    @property
    def _runs(self) -> list[Run]:
        return [self.best, *(run for run, _ in self._others)]

    def _tables(self, times: Floats) -> list[Floats]:
        return [run.table(times) for run in self._runs]

    def _distance(self, values: Sequence[Any]) -> Floats:
        return np.max(
            [factor * np.abs(v - values[0]) for v, (_, factor) in zip(values[1:], self._others, strict=True)], axis=0
        )

    def _distances(self, name: str, tables: list[Floats], times: Floats) -> tuple[Any, Floats]:
        """The best run's reading, and [time, quantity]: the distances of what it is made from."""
        runs = zip(self._runs, tables, strict=True)
        if not isinstance(self._problem.observables[name], Squeezing):
            readings = [run.value(name, table, times) for run, table in runs]
            return readings[0], (self._distance([reading.values for reading in readings]) + readings[0].errors)[:, None]
        spins = [run.turning_moments(name, table, times) for run, table in runs]
        relative = self._distance([spin.least_variance.values for spin in spins]) / np.abs(
            spins[0].least_variance.values
        )
        length = self._distance([spin.length.values for spin in spins])
        number = self._distance([s.number for s in spins])
        relative += 4 * self.best.precision
        length += self.best.precision * spins[0].length.values
        has_direction = spins[0].length.values > 1e3 * length + 1e-12 * spins[0].number
        return spins[0], np.column_stack(
            [np.where(has_direction | np.isnan(length), relative, 0), length, number, relative]
        )

    def _before(self, envelope: Floats, times: Floats) -> Floats:
        return envelope[np.searchsorted(self.grid, times, side="right") - 1]

    def estimate(self, name: str, times: Floats) -> Estimate:
        observable, doubt = self._problem.observables[name], self._before(self._doubt, times)
        reading, distances = self._distances(name, self._tables(times), times)
        errors = np.maximum(self._before(self._envelopes[name], times), distances)
        if isinstance(observable, Squeezing):
            variance, length = reading.least_variance, reading.length.values
            blur = errors[:, 1] + reading.length.errors + 1e-15 * observable._count
            estimate = wineland(
                Estimate(reading.number, errors[:, 2]),
                Estimate(
                    variance.values,
                    variance.errors + np.maximum(errors[:, 0], distances[:, 3]) * np.abs(variance.values),
                ),
                Estimate(length**2, blur * (2 * length + blur)),
                no_mean_spin(length, blur, observable._count),
                observable._count,
            )
        else:
            largest = norm_bound(observable) if isinstance(observable, Operator) else np.inf
            total = errors[:, 0]
            if not self._problem.state._is_point:  # its coherence may hide in moments far above the weight
                total += np.maximum(doubt - 1e-7, 0) * (largest if np.isfinite(largest) else np.abs(reading.values) + 1)
            estimate = Estimate(reading.values, total).bounded(largest)
        if self._escape_rate:
            # The chance of an escape at each attempt is beyond all weights, but below what still changes between them.
            size = np.maximum(np.abs(estimate.values), 0 if isinstance(observable, Squeezing) else 1)
            estimate = replace(estimate, errors=estimate.errors + self._escape_rate * times * doubt * size)
        return estimate.distrusted(~(doubt < _UNSETTLED))

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        spins = [
            run.spin_moments(name, table, times) for run, table in zip(self._runs, self._tables(times), strict=True)
        ]
        return replace(spins[0], errors=spins[0].errors + self._distance([spin.values for spin in spins]))


def _running(distances: Floats) -> Floats:
    return np.maximum.accumulate(np.where(np.isnan(distances), np.inf, distances))


class HierarchySolution(Solution):
    def __init__(self, problem: Problem, comparisons: dict[str, Comparison]) -> None:
        weight = max(comparison.best.weight for comparison in comparisons.values())
        super().__init__(problem, {"name": "hierarchy", "order": weight})
        self.comparisons = comparisons
        self._is_withheld = False

    def withhold(self, advice: str) -> None:
        self._is_withheld, self._requested, self.advice = True, {}, advice

    def _estimate(self, name: str, times: Floats) -> Estimate:
        return self.comparisons[name].estimate(name, times).distrusted(np.full(len(times), self._is_withheld))

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        return self.comparisons[name].spin_moments(name, times)

    def standing(self, name: str) -> tuple[int, float]:
        """How many requested values are delivered, and minus the error at the first that is not."""
        estimate = self.requested(name)
        count = self.delivered(name, estimate)
        return count, -float(
            np.nan_to_num(estimate.errors[min(count, len(estimate.errors) - 1)], nan=np.inf, posinf=np.inf)
        )


class CumulantSolution(Solution):
    error_kind = "uncontrolled"

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, {"name": "cumulant", "order": run.weight}, "The closed equations blow up there.")
        self._run = run

    def _estimate(self, name: str, times: Floats) -> Estimate:
        observable, table = self.problem.observables[name], self._run.table(times)
        if isinstance(observable, Squeezing):
            estimate = self._run.turning_moments(name, table, times).wineland(observable._count)
        else:
            estimate = self._run.value(name, table, times)
        return replace(estimate, errors=np.full(len(times), np.nan))

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        moments = self._run.spin_moments(name, self._run.table(times), times)
        return replace(moments, errors=np.full_like(moments.errors, np.nan))
