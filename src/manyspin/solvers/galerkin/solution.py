"""Projections on several bases, turned into values with errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import Solution

Approximations = Callable[[Floats], Sequence[Mapping[Observable, Estimate]]]
"""The expectation values at some times, with their rounding: the best ones, and then those that judge them."""

_GRID_POINTS = 129
_BEFORE, _AFTER = 0.8, 1.04  # of a time: the distances in between count, so that none hides at a node of its own


class GalerkinSolution(Solution):
    search_points = 256

    def __init__(
        self, problem: Problem, details: dict[str, Any], approximations: Approximations, factors: Sequence[float]
    ) -> None:
        """The distance to each of the other approximations counts with its factor."""
        super().__init__(problem, details)
        self._approximations, self._factors = approximations, np.array(factors)
        self._grid = problem.times if problem.is_steady else np.linspace(0, problem.times[-1], _GRID_POINTS)
        self._tables: dict[bytes, Sequence[Mapping[Observable, Estimate]]] = {}
        self._on_grid: dict[Observable, Floats] = {}

    def tables(self, times: Floats) -> Sequence[Mapping[Observable, Estimate]]:
        if (tables := self._tables.get(times.tobytes())) is None:
            with single_threaded_blas(), np.errstate(all="ignore"):
                tables = self._approximations(times)
            if times is self._grid or np.array_equal(times, self.problem.times):
                self._tables[times.tobytes()] = tables
        return tables

    def _compared(
        self, node: Observable, tables: Sequence[Mapping[Observable, Estimate]], times: Floats
    ) -> tuple[Estimate, Floats]:
        best, *others = (node.estimate(table.get, times) for table in tables)
        distances = self._factors @ np.abs([other.values - best.values for other in others])
        return best, np.where(np.isnan(distances), np.inf, distances)

    def _nearby(self, node: Observable, times: Floats) -> Floats:
        if node not in self._on_grid:
            compared = cache(lambda part: self._compared(part, self.tables(self._grid), self._grid))
            is_vague = node.is_ill_conditioned(lambda part: replace(compared(part)[0], errors=compared(part)[1]))
            self._on_grid[node] = np.where(is_vague, 0, compared(node)[1])
        is_near = (self._grid >= _BEFORE * times[:, None]) & (self._grid <= _AFTER * times[:, None])
        return np.where(is_near, self._on_grid[node], 0).max(axis=1)

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        tables = self.tables(times)

        @cache
        def read(node: Observable) -> Estimate | None:
            if not node.is_mean and not node.cancels_errors:
                return None
            best, distances = self._compared(node, tables, times)
            errors = best.errors + np.maximum(distances, self._nearby(node, times))
            return replace(best, errors=np.where(np.isnan(errors), np.inf, errors)).bounded(node.largest)

        return read


def excess(solution: Solution, name: str) -> Floats:
    """The errors in units of what is allowed."""
    estimate = solution.requested(name)
    sizes = np.abs(estimate.values)
    if solution.problem.observables[name].size is not Size.OWN_VALUE:
        sizes = sizes.max(where=estimate.errors < sizes, initial=0) or np.fmax.reduce(sizes)
    ratios = np.nan_to_num(estimate.errors / (solution.problem.tolerance * sizes), nan=np.inf, posinf=np.inf)
    return np.where(estimate.undefined, 0, np.maximum(ratios, 1e-300))
