"""The series as a user sees it: its coefficients, and the breakdown of its plain sum."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from flint import arb
from numpy.typing import ArrayLike, NDArray

from manyspin.algebra.scalar import Number, real_number
from manyspin.arrays import Flags, Floats
from manyspin.compute.precision import precision
from manyspin.errors import InputError, unknown
from manyspin.observables.estimate import Estimate
from manyspin.observables.observable import Observable, Size
from manyspin.problem.points import checked_times
from manyspin.problem.problem import Problem
from manyspin.solvers.taylor.curves import Curves
from manyspin.solvers.taylor.series import SERIES_BITS, log2_sizes


class _Source(Protocol):
    problem: Problem
    curves: Curves
    order: int

    def plain_estimate(self, name: str, times: Floats) -> Estimate: ...

    def delivered(self, name: str, estimate: Estimate) -> int: ...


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

    def __init__(self, sources: Mapping[str, _Source]) -> None:
        self._sources = sources

    @property
    def order(self) -> int:
        return max(source.order for source in self._sources.values())

    def coefficients(self, name: str, time_unit: Number = 1) -> NDArray[Any]:
        """The c_k in <O(t)> = sum of c_k (t / time_unit)^k, with t from the start, whatever the origin."""
        source, observable = self._find(name)
        if not observable.is_mean:
            raise InputError(f"{name!r} has no series of its own. Ask for the moments behind it, such as S.y * S.z.")
        curve, length = source.curves.means[observable], source.order + 1
        columns = np.zeros((len(curve.parts), length))
        with precision(SERIES_BITS):
            unit = arb(real_number(time_unit, "time_unit"))
            for column, part in zip(columns, curve.parts, strict=True):
                scaled = [(value * unit**order).mid() for order, value in enumerate(part.coefficients[:length])]
                if log2_sizes(scaled, length).max() > 1023:
                    raise InputError(
                        f"the coefficients of {name!r} overflow in this unit of time. "
                        f"Pass time_unit={curve.horizon:.1g} or the like."
                    )
                column[: len(scaled)] = list(map(float, scaled))
        return columns[0] if len(columns) == 1 else columns[0] + 1j * columns[1]

    def untrusted_sum(self, name: str, times: ArrayLike | None = None) -> NDArray[Any]:
        """The plain sum through the result's order, as the paper has it, with no regard to its breakdown."""
        source, observable = self._find(name)
        points = source.problem.given_times if times is None else checked_times(times)
        points = points + source.problem.offset
        with np.errstate(all="ignore"):
            return source.curves.plain_sum(observable, points, source.order)

    def breakdown(self, name: str) -> Breakdown:
        """Where the plain sum of this observable fails, up to the last of the result's times."""
        source, observable = self._find(name)
        end, horizon = source.problem.times[-1], source.curves.horizon(observable)
        near = min(end, 3 * horizon) if math.isfinite(horizon) else end
        grid = np.union1d(np.linspace(0, near, 2001), np.linspace(near, end, 2001))

        def first(flags: Flags) -> float | None:
            return max(float(grid[np.argmax(flags)]) - source.problem.offset, 0.0) if flags.any() else None

        with np.errstate(all="ignore"):
            plain = source.plain_estimate(name, grid)
            excess = np.max([source.curves.means[mean].excess(grid, source.order) for mean in observable.means], axis=0)
            return Breakdown(
                first(np.arange(len(grid)) >= source.delivered(name, plain)),
                first(plain.values < 0) if observable.size is Size.OWN_VALUE else None,
                first(excess > 1 + 1e-12),
            )

    def _find(self, name: str) -> tuple[_Source, Observable]:
        if name not in self._sources:
            raise unknown("observable", name, self._sources)
        return self._sources[name], self._sources[name].problem.observables[name]

    def __repr__(self) -> str:
        return f"TaylorSeries(order={self.order}, observables={list(self._sources)})"
