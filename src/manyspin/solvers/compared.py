"""Solutions that are judged by their distance from others, at all earlier times too: two curves may cross."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader, Size
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import Solution

# Shares of the time. No period fits them, and the early ones see a decay that is soon over.
LOOKS = np.sort([*np.arange(1, 21) * 0.618034 % 1, *0.02 * 0.25 ** np.arange(12), 1.0])


def running(values: Floats) -> Floats:
    return np.maximum.accumulate(np.nan_to_num(values, nan=np.inf, posinf=np.inf), axis=-1)


def one(solution: Solution, node: Observable, times: Floats) -> Estimate:
    """With no error where the method states none."""
    (estimate,) = solution.evaluate([node], times)
    is_silent = solution.error_kind == "uncontrolled" and np.isfinite(estimate.values)
    return replace(estimate, errors=np.where(is_silent, 0.0, estimate.errors))


class Compared(Solution):
    def __init__(self, problem: Problem, best: Solution, details: dict[str, Any]) -> None:
        super().__init__(problem, details, best.advice)
        self.best, self.continuous, self.search_points = best, best.continuous, best.search_points
        has_history = best.continuous and not problem.is_steady
        start, end = problem.offset, problem.times[-1]
        self.grid = start + (end - start) * LOOKS if has_history else np.zeros(0)
        self._earlier: dict[Observable, Floats] = {}

    @abstractmethod
    def distances(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        """Its estimate, and [kind, time] of what it is off by."""

    def added(self, node: Observable, estimate: Estimate, distances: Floats, times: Floats) -> Floats:
        """[kind, time]: the errors that follow from the largest distances so far."""
        return distances

    def _relative(self, node: Observable, times: Floats) -> tuple[Estimate, Floats, Any]:
        estimate, distances = self.distances(node, times)
        unit = np.abs(estimate.values) if node.size is Size.OWN_VALUE else 1.0
        return estimate, np.nan_to_num(distances / unit, nan=np.inf, posinf=np.inf), unit

    def parts(self, node: Observable, times: Floats) -> tuple[Estimate, Floats]:
        """Its estimate with its own errors, and those that the comparison adds."""
        estimate, distances, unit = self._relative(node, times)
        if len(self.grid):
            if node not in self._earlier:
                before, earlier, _ = self._relative(node, self.grid)
                self._earlier[node] = running(
                    np.pad(np.where(np.isfinite(before.errors), earlier, 0), [(0, 0), (1, 0)])
                )
            distances = np.maximum(distances, self._earlier[node][:, np.searchsorted(self.grid, times, side="right")])
        return estimate, self.added(node, estimate, distances * unit, times)

    def reader(self, observables: Sequence[Observable], times: Floats, kinds: Any = slice(None)) -> Reader:
        @cache
        def read(node: Observable) -> Estimate | None:
            if node.is_arithmetic:
                return None
            estimate, added = self.parts(node, times)
            errors = np.nan_to_num(estimate.errors + added[kinds].sum(axis=0), nan=np.inf, posinf=np.inf)
            return replace(estimate, errors=errors)

        return read

    def excesses(self, kinds: int) -> Floats:
        """[kind]: its largest error in units of what is allowed, where the estimate's own errors leave room."""
        worst, times = np.zeros(kinds), self.problem.times
        for name in self.unfinished() if kinds else ():
            observable, allowed = self.problem.observables[name], self.allowed(name)
            own, *others = (
                observable.estimate(self.reader([observable], times, chosen), times)
                for chosen in ([], *([kind] for kind in range(kinds)))
            )
            has_room = own.errors < allowed
            excess = np.nan_to_num([(other.errors - own.errors) / allowed for other in others], nan=np.inf)
            worst = np.maximum(worst, excess.max(axis=1, where=has_room, initial=0))
        return worst
