"""Projections on several bases, turned into values with errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.threads import single_threaded_blas
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.problem.problem import Problem
from manyspin.solvers.refinement import Refinement
from manyspin.solvers.solution import Solution

_Tables = Sequence[Mapping[Observable, Estimate]]
Approximations = Callable[[Floats], _Tables]
"""The expectation values at some times, with their rounding: the best ones, and then those that judge them."""

_GRID_POINTS = 129  # on which distances are taken, besides the requested times
_BEFORE, _AFTER = 0.8, 1.04  # of a time: the distances in between count, so that none hides at a node of its own


class GalerkinSolution(Solution):
    search_points = 256

    def __init__(
        self, problem: Problem, details: dict[str, Any], approximations: Approximations, factors: Sequence[float]
    ) -> None:
        """The distance to each of the other approximations counts with its factor."""
        super().__init__(problem, details)
        self._approximations, self._factors = approximations, np.array(factors)
        self._grid = (
            problem.times if problem.is_steady else np.linspace(problem.offset, problem.times[-1], _GRID_POINTS)
        )
        self._on_grid: dict[Observable, Floats] = {}

    def tables(self, times: Floats) -> _Tables:
        if np.array_equal(times, self.problem.times):
            return self._usual[0]
        with single_threaded_blas(), np.errstate(all="ignore"):
            return self._approximations(times)

    @cached_property
    def _usual(self) -> tuple[_Tables, _Tables]:
        """At the problem's times and on the grid. Most of the work is the same for any number of times."""
        count, both = len(self.problem.times), self.tables(np.concatenate([self.problem.times, self._grid]))
        requested, on_grid = (
            [{mean: Estimate(e.values[part], e.errors[part]) for mean, e in table.items()} for table in both]
            for part in (slice(count), slice(count, None))
        )
        return requested, on_grid

    def _compared(self, node: Observable, tables: _Tables, times: Floats) -> tuple[Estimate, Floats]:
        best, *others = (node.estimate(table.get, times) for table in tables)
        distances = self._factors @ np.abs([other.values - best.values for other in others])
        return best, np.where(np.isnan(distances), np.inf, distances)

    def _nearby(self, node: Observable, times: Floats) -> Floats:
        if node not in self._on_grid:
            compared = cache(lambda part: self._compared(part, self._usual[1], self._grid))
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


class FinerBasis(Refinement):
    """A finer basis helps at all times at once, so its headway is that of the worst error."""

    def headway(self, solution: Solution, name: str) -> float:
        return -math.log2(np.max(solution.excess(name)))
