"""The solved series: its values at any time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Reader
from manyspin.problem.problem import Problem
from manyspin.solvers.solution import FAR_SHORT, Solution
from manyspin.solvers.taylor.continuation import Continuation
from manyspin.solvers.taylor.curves import Curves, Resummation
from manyspin.solvers.taylor.inspection import TaylorSeries

_PLAIN_MARGIN = 2.0  # a plain sum is taken only if it is this far within the tolerance


class TaylorSolution(Solution):
    def __init__(self, problem: Problem, curves: Curves, order: int, continuation: bool, advice: str = "") -> None:
        """The `curves` may have a higher order, by which a plain sum is judged."""
        super().__init__(problem, {"name": "taylor", "order": order, "continuation": bool(continuation)}, advice)
        self.curves, self.order, self._continuation = curves, order, continuation
        self._reaches: dict[str, float] = {}

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        return self.curves.reader(Continuation.continued, times, second_opinion=True)

    def _read(self, name: str, resum: Resummation, times: Floats) -> Estimate:
        return self.problem.observables[name].estimate(self.curves.reader(resum, times), times)

    def _cheapest(self, name: str, times: Floats) -> Estimate:
        """The plain sums if they suffice; else the continued ones; else those with a second opinion."""
        if self.meets_aim(name, estimate := self._read(name, Continuation.plain, times), _PLAIN_MARGIN):
            return estimate
        estimate = self._read(name, Continuation.continued, times)
        has_no_other_way = self.problem.observables[name].is_mean
        return estimate if has_no_other_way or self.meets_aim(name, estimate) else super()._estimate(name, times)

    @np.errstate(all="ignore")
    def _estimate(self, name: str, times: Floats) -> Estimate:
        # Too few terms to continue are summed as they are; the longer series behind them still judges the sum.
        if self._continuation and self.order == self.curves.order:
            return self._cheapest(name, times)
        return self.plain_estimate(name, times)

    def plain_estimate(self, name: str, times: Floats) -> Estimate:
        continued = self._cheapest(name, times)
        values = self.curves.plain_sum(self.problem.observables[name], times, self.order)
        return Estimate(values, np.abs(values - continued.values) + continued.errors, continued.undefined)

    def series(self, sources: Mapping[str, Any]) -> TaylorSeries:
        return TaylorSeries(sources)

    @property
    def horizon(self) -> float:
        return min(map(self.curves.horizon, self.problem.observables.values()))

    def suffices(self, resum: Resummation) -> bool:
        """Whether the aim is met when read so. No series is continued if one of them cannot reach the end."""
        times = self.problem.times
        for name in self.problem.observables if self._continuation else ():
            if name not in self._requested:
                if self.horizon < times[-1] or not self.meets_aim(name, estimate := self._read(name, resum, times)):
                    return False
                self._requested[name] = estimate
        return not self.unfinished()

    def reach(self, name: str) -> float:
        """The last trusted time on a dense grid, which shows progress between the requested times too."""
        if name not in self._reaches:
            end = min(self.problem.times[-1], 2 * self.curves.horizon(self.problem.observables[name]))
            grid = np.linspace(0, end, 400)
            self._reaches[name] = float(grid[max(self.delivered(name, self.estimate(name, grid)) - 1, 0)])
        return self._reaches[name]

    def is_far_short(self) -> bool:
        return any(self.reach(name) < FAR_SHORT * self.problem.times[-1] for name in self.unfinished())
