"""The solved series: its values at any time, its coefficients, and the breakdown of its plain sum."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike, NDArray

from manyspin.algebra.scalar import Number, real_number
from manyspin.arrays import Flags, Floats
from manyspin.compute.precision import precision
from manyspin.errors import InputError
from manyspin.solvers.method import Solution
from manyspin.solvers.problem import Problem, checked_times
from manyspin.solvers.spin_moments import SpinMoments
from manyspin.solvers.taylor.curves import Curve, LinearCurve, Reading, SqueezingCurve
from manyspin.solvers.taylor.series import SERIES_BITS, log2_sizes, midpoints
from manyspin.solvers.trust import Estimate, sharper


class TaylorSolution(Solution):
    def __init__(
        self, problem: Problem, curves: dict[str, Curve], order: int | None, continuation: bool, advice: str = ""
    ) -> None:
        highest = max(curve.order for curve in curves.values()) if order is None else order
        super().__init__(problem, {"name": "taylor", "order": highest, "continuation": bool(continuation)}, advice)
        self.curves, self._order, self._continuation = curves, order, continuation
        self._reaches: dict[str, float] = {}

    def order_of(self, name: str) -> int:
        return self.curves[name].order if self._order is None else self._order

    def _estimate(self, name: str, times: Floats) -> Estimate:
        # Too few terms to continue are summed as they are; the longer series behind them still judges the sum.
        if self._continuation and self.order_of(name) == self.curves[name].order:
            return self.curves[name](times)
        return self.plain_estimate(name, times)

    def plain_estimate(self, name: str, times: Floats) -> Estimate:
        continued, values = self.curves[name](times), self.curves[name].plain_sum(times, self.order_of(name))
        return Estimate(values, np.abs(values - continued.values) + continued.errors, continued.undefined)

    def spin_moments(self, name: str, times: Floats) -> SpinMoments:
        curve = self.curves[name]
        assert isinstance(curve, SqueezingCurve)
        return curve.moments(times)

    def spin_length(self, name: str, moments: SpinMoments, times: Floats) -> Estimate:
        curve = self.curves[name]
        assert isinstance(curve, SqueezingCurve)
        return sharper(curve.length(times), moments.length)

    @property
    def horizon(self) -> float:
        return min(curve.horizon for curve in self.curves.values())

    def suffices(self, reading: Reading) -> bool:
        """Whether all is delivered when read so. No series is continued if one of them cannot reach the end."""
        times = self.problem.times
        if not self._continuation:
            return not self.short()
        for name, curve in self.curves.items():
            if name not in self._requested:
                if self.horizon < times[-1] or self.delivered(name, estimate := curve.read(reading, times)) < len(
                    times
                ):
                    return False
                self._requested[name] = estimate
        return not self.short()

    def reach(self, name: str) -> float:
        """The last trusted time on a dense grid, which shows progress between the requested times too."""
        if name not in self._reaches:
            end = min(self.problem.times[-1], 2 * self.curves[name].horizon)
            grid = np.linspace(0, end, 400)
            self._reaches[name] = float(grid[max(self.delivered(name, self.estimate(name, grid)) - 1, 0)])
        return self._reaches[name]

    def improved_by(self, other: TaylorSolution) -> TaylorSolution:
        """For each observable the curve that delivers more. Once rounding rules, a higher order can deliver less."""
        sources = {
            name: max(other, self, key=lambda one: (one.delivered(name, one.requested(name)), one.reach(name)))
            for name in self.curves
        }
        curves = {name: source.curves[name] for name, source in sources.items()}
        merged = TaylorSolution(self.problem, curves, None, self._continuation)
        merged._reaches = {name: source.reach(name) for name, source in sources.items()}
        merged._requested = {name: source.requested(name) for name, source in sources.items()}
        return merged


@dataclass(frozen=True)
class Breakdown:
    """When the plain sum fails. An entry is None if that does not happen within the result's times."""

    time: float | None
    """From here on the sum is not known to be within the tolerance."""
    negative_squeezing: float | None
    """The paper's first diagnostic: the sum gives a squeezing parameter below zero."""
    beyond_bound: float | None
    """Its second: a correlator exceeds S^weight."""


class TaylorSeries:
    """The series behind a result of the method `taylor`."""

    def __init__(self, solution: TaylorSolution) -> None:
        self._solution = solution

    @property
    def order(self) -> int:
        return int(self._solution.details["order"])

    def coefficients(self, name: str, time_unit: Number = 1) -> NDArray[Any]:
        """The c_k in <O(t)> = sum of c_k (t / time_unit)^k."""
        curve = self._curve(name)
        if not isinstance(curve, LinearCurve):
            raise InputError(f"{name!r} has no series of its own. Ask for the moments behind it, such as S.y * S.z.")
        length = self._solution.order_of(name) + 1
        columns = np.zeros((len(curve.parts), length))
        with precision(SERIES_BITS):
            unit = arb(real_number(time_unit, "time_unit"))
            for column, part in zip(columns, curve.parts, strict=True):
                scaled = [(value * unit**order).mid() for order, value in enumerate(midpoints(part.best)[:length])]
                if log2_sizes(scaled, length).max() > 1023:
                    raise InputError(
                        f"the coefficients of {name!r} overflow in this unit of time. "
                        f"Pass time_unit={curve.horizon:.1g} or the like."
                    )
                column[: len(scaled)] = list(map(float, scaled))
        return columns[0] if len(columns) == 1 else columns[0] + 1j * columns[1]

    def untrusted_sum(self, name: str, times: ArrayLike | None = None) -> NDArray[Any]:
        """The plain sum through the result's order, as the paper has it, with no regard to its breakdown."""
        points = self._solution.problem.times if times is None else checked_times(times)
        with np.errstate(all="ignore"):
            return self._curve(name).plain_sum(points, self._solution.order_of(name))

    def breakdown(self, name: str) -> Breakdown:
        """Where the plain sum of this observable fails, up to the last of the result's times."""
        curve, order, end = self._curve(name), self._solution.order_of(name), self._solution.problem.times[-1]
        near = min(end, 3 * curve.horizon) if math.isfinite(curve.horizon) else end
        grid = np.union1d(np.linspace(0, near, 2001), np.linspace(near, end, 2001))

        def first(flags: Flags) -> float | None:
            return float(grid[np.argmax(flags)]) if flags.any() else None

        with np.errstate(all="ignore"):
            plain = self._solution.plain_estimate(name, grid)
            return Breakdown(
                first(np.arange(len(grid)) >= self._solution.delivered(name, plain)),
                first(plain.values < 0) if isinstance(curve, SqueezingCurve) else None,
                first(curve.excess(grid, order) > 1 + 1e-12),
            )

    def _curve(self, name: str) -> Curve:
        return self._solution.curves[self._solution.problem.known(name)]

    def __repr__(self) -> str:
        return f"TaylorSeries(order={self.order}, observables={list(self._solution.curves)})"
