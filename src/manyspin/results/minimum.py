"""The least value of an observable over the trusted range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate

_EDGES = {
    "start": "at the first time, so it is no turning point",
    "end": "only at the last time: lower values may follow",
    "trust": "only at the edge of the trusted range: lower values may follow",
}
_GOLDEN = (np.sqrt(5) - 1) / 2
_CUTS = np.array([0.13, 0.24, 0.38, 0.51, 0.62, 0.77, 0.88])  # uneven, so that no oscillation keeps step with them
_ROUNDS = 14  # each narrows an interval about eightfold, down to the rounding of a time
_REFINEMENT = 40  # all rounds together take at most so many times the points of the first grid


@dataclass(frozen=True)
class Minimum:
    """`edge` is None for a true turning point; otherwise it names the end of the range at which the value lies."""

    value: float
    error: float
    time: float
    time_error: float
    edge: Literal["start", "end", "trust"] | None

    def __str__(self) -> str:
        error, time_error = (f" ± {e:.1g}" if e > 0 else "" for e in (self.error, self.time_error))
        text = f"{self.value:.7g}{error} at t = {self.time:.7g}{time_error}"
        return f"{text} ({_EDGES[self.edge]})" if self.edge else text


class Samples:
    """Trusted values of a real curve, in order of time."""

    def __init__(self, times: Floats, estimate: Estimate) -> None:
        self._table = np.zeros((3, 0))
        self._add(times, estimate.values, estimate.errors)

    def _add(self, times: Floats, values: Floats, errors: Floats) -> None:
        table = np.hstack([self._table, np.array([times, values, errors])[:, np.isfinite(values) & ~np.isinf(errors)]])
        self._table = table[:, np.unique(table[0], return_index=True)[1]]

    def __len__(self) -> int:
        return self._table.shape[1]

    def _floors(self) -> Floats:
        """How low the curve may dip in each interval, judging by how it bends at the ends of that."""
        times, values, _ = self._table
        is_positive = values.min() > 0  # then in logarithms, which tame the spikes of a squeezing
        heights, widths = np.log(values) if is_positive else values, np.diff(times)
        bends = np.abs(np.diff(np.diff(heights) / widths)) / (widths[1:] + widths[:-1])
        bends = np.pad(bends, 1, mode="edge") if len(bends) else np.zeros(2)
        dips = np.maximum(bends[1:], bends[:-1]) * widths**2 / 2 * (widths > 1e-11 * times[1:])
        floors = np.minimum(heights[1:], heights[:-1]) - dips
        return np.exp(floors) if is_positive else floors

    def refine(
        self, curve: Callable[[Floats], Estimate], delivered: Callable[[Estimate], int], points: int, end: float
    ) -> None:
        """Search up to `end`, then subdivide wherever the curve could still dip below its least known value."""
        start, steps = self._table[0, 0], np.arange(points)
        uneven = (steps + (steps + 1) ** 2 * _GOLDEN % 1) / len(steps)
        # Squeezing can be over long before the first of those points.
        grid = start + (end - start) * np.concatenate([np.geomspace(1e-16, 0.7, 80) * uneven[0], uneven])
        estimate = curve(grid)
        trusted = (grid <= self._table[0, -1]) | (np.arange(len(grid)) < delivered(estimate))
        self._add(grid[trusted], estimate.values[trusted], estimate.errors[trusted])
        allowance = _REFINEMENT * points
        for _ in range(_ROUNDS if len(self) > 1 else 0):
            times, values, errors = self._table
            best, floors = np.argmin(values), self._floors()
            suspects = np.flatnonzero(floors < values[best] - np.fmax(errors[best], 1e-10 * abs(values[best])))
            suspects = suspects[np.argsort(floors[suspects])][: allowance // len(_CUTS)]
            if not len(suspects):
                return
            grid = np.sort((times[suspects, None] + np.diff(times)[suspects, None] * _CUTS).ravel())
            estimate, allowance = curve(grid), allowance - len(grid)
            self._add(grid, estimate.values, estimate.errors)

    def minimum(self, is_cut_short: bool) -> Minimum:
        times, values, errors = self._table
        best = int(np.argmin(values))
        value, error = float(values[best]), float(errors[best])
        if len(self) == 1:
            return Minimum(value, error, float(times[0]), 0.0, "trust" if is_cut_short else "start")
        floors, doubts = self._floors(), np.nan_to_num(errors)
        # The minimum may lie in any interval that could hold a value as low as the best one.
        rivals = np.flatnonzero(floors - np.maximum(doubts[1:], doubts[:-1]) <= value + doubts[best])
        tied = np.flatnonzero(values - doubts <= value + doubts[best])
        time_error = np.abs(times[np.concatenate([rivals, rivals + 1, tied])] - times[best]).max()
        edge: Literal["start", "end", "trust"] | None = None
        is_one_run = tied[-1] - tied[0] < len(tied)
        if best == 0 or (tied[0] == 0 and tied[-1] < len(self) - 1 and is_one_run):
            edge = "start"
        if best == len(self) - 1 or (tied[-1] == len(self) - 1 and tied[0] > 0 and is_one_run):
            edge = "trust" if is_cut_short else "end"
        return Minimum(
            value, error + max(value - float(floors.min()), 0.0), float(times[best]), float(time_error), edge
        )
