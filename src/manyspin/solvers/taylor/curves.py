"""Observables as functions of time, made from their series."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.solvers.invariants import central, invariants
from manyspin.solvers.spin_moments import SpinMoments, no_mean_spin, wineland
from manyspin.solvers.taylor.continuation import Continuation
from manyspin.solvers.taylor.pade import Fractions
from manyspin.solvers.taylor.series import SERIES_BITS, Series, midpoints
from manyspin.solvers.taylor.watch import watched
from manyspin.solvers.trust import Estimate, delivered_count, sharper

Reading = Callable[[Continuation, Floats], Estimate]


class Curve(ABC):
    order: int
    _tolerance: float
    sentinels: Sequence[Sequence[Curve]] = ()
    least_size = 0.0  # of the part that the sentinels stand in for

    def __call__(self, times: Floats) -> Estimate:
        return self._cheapest(times)

    @abstractmethod
    def _read(self, reading: Reading, times: Floats) -> Estimate: ...

    def read(self, reading: Reading, times: Floats) -> Estimate:
        """With every series either summed or continued, and without any costly second opinion."""
        return self._watched(self._read(reading, times), reading, times)

    def _watched(self, estimate: Estimate, reading: Reading, times: Floats) -> Estimate:
        groups = [[sentinel.read(reading, times) for sentinel in group] for group in self.sentinels]
        return watched(estimate, groups, self.least_size) if groups else estimate

    def _cheapest(self, times: Floats) -> Estimate:
        """The plain sums if they are well within the tolerance at all times, and otherwise the continued ones."""
        summed = self.read(Continuation.summed, times)
        if delivered_count(summed, self._tolerance / 2, isinstance(self, SqueezingCurve)) == len(times):
            return summed
        return self.read(Continuation.__call__, times)

    @abstractmethod
    def plain_sum(self, times: Floats, order: int) -> Floats:
        """What the paper computes: every correlator summed through `order`."""

    @abstractmethod
    def excess(self, times: Floats, order: int) -> Floats:
        """The largest of the plain sums behind this observable, in units of the most that it can be."""

    @property
    @abstractmethod
    def horizon(self) -> float: ...


def _summed(series: Series, times: Floats) -> Floats:
    with precision(SERIES_BITS):
        return Fractions.polynomial(midpoints(series.best))(times)[0, 0]


class LinearCurve(Curve):
    """An observable that is one series, or two: its real and imaginary parts."""

    def __init__(self, parts: Sequence[Series], largest: float, tolerance: float, may_end: bool) -> None:
        self.parts, self.order = parts, parts[0].length - 1
        self._largest, self._tolerance = largest, tolerance
        self._continued = [Continuation(part, may_end) for part in parts]

    def _read(self, reading: Reading, times: Floats) -> Estimate:
        parts = [reading(continued, times) for continued in self._continued]
        errors = np.hypot.reduce([part.errors for part in parts])
        return Estimate(_joined([part.values for part in parts]), errors).bounded(self._largest)

    def plain_sum(self, times: Floats, order: int) -> Floats:
        return _joined([_summed(part.truncated(order, order + 1), times) for part in self.parts])

    def excess(self, times: Floats, order: int) -> Floats:
        return np.abs(self.plain_sum(times, order)) / self._largest

    @property
    def horizon(self) -> float:
        return min(continued.horizon for continued in self._continued)


def _joined(parts: Sequence[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


class SqueezingCurve(Curve):
    """Squeezing, by way of the series of its rotational invariants.

    The squeezed variance is a tiny difference of large covariances. Forming the trace and the determinant across the
    mean spin as series does that cancellation in multiple precision, before any continuation, and takes precession out.
    The components are continued only as a second opinion, for times that the invariants do not reach.
    """

    def __init__(self, raw: Sequence[Series], count: int, tolerance: float, may_end: bool) -> None:
        """`raw` holds the series of `Squeezing._operators`."""
        self._raw, self._count, self._tolerance, self._may_end = raw, count, tolerance, may_end
        self.order = raw[0].length - 1
        with precision(SERIES_BITS):
            self._central = central(raw)
            self._invariants = invariants(self._central, count)
        self._number, self._square, self._trace, self._determinant = (
            Continuation(series, may_end) for series in (raw[0], *self._invariants)
        )

    @cached_property
    def _discriminant(self) -> Continuation:
        square, trace, determinant = self._invariants
        with precision(SERIES_BITS):
            return Continuation(trace * trace - determinant * square * 4, self._may_end)

    @cached_property
    def _components(self) -> list[Continuation]:
        return [self._number] + [Continuation(series, self._may_end) for series in self._central[1:]]

    def length(self, times: Floats) -> Estimate:
        root = _root(self._square(times))
        return Estimate(root.values * self._count / 2, root.errors * self._count / 2)

    def moments(self, times: Floats) -> SpinMoments:
        return SpinMoments.of([continued(times) for continued in self._components])

    def __call__(self, times: Floats) -> Estimate:
        estimate = self._cheapest(times)
        if delivered_count(estimate, self._tolerance, own_size=True) == len(times):
            return estimate
        return sharper(estimate, self._watched(self.moments(times).wineland(self._count), Continuation.__call__, times))

    def _read(self, reading: Reading, times: Floats) -> Estimate:
        square, trace, determinant = (reading(one, times) for one in (self._square, self._trace, self._determinant))
        product = 4 * determinant.values * square.values
        most = 4 * (np.abs(determinant.values) + determinant.errors) * (np.abs(square.values) + square.errors)
        errors = trace.errors * (2 * np.abs(trace.values) + trace.errors) + (most - np.abs(product))
        gap = _root(Estimate(trace.values**2 - product, errors + 2.0**-50 * trace.values**2))
        # Where the two variances are nearly equal, the root magnifies errors; the discriminant's own series does not.
        if np.any((gap.errors > 0.2 * self._tolerance * trace.values) & (gap.values < 0.1 * trace.values)):
            gap = sharper(gap, _root(reading(self._discriminant, times)))
        total = trace.values + gap.values
        variance = 2 * determinant.values / total
        least_total = total - trace.errors - gap.errors
        largest = np.where(least_total > 0, 2 * (np.abs(determinant.values) + determinant.errors) / least_total, np.inf)
        count, half = self._count, self._count / 2
        return wineland(
            reading(self._number, times),
            Estimate(variance * half / 2, (largest - np.abs(variance)) * half / 2),
            Estimate(square.values * half**2, square.errors * half**2),
            no_mean_spin(np.sqrt(np.abs(square.values)) * half, np.sqrt(square.errors) * half, count),
            count,
        )

    def plain_sum(self, times: Floats, order: int) -> Floats:
        with precision(SERIES_BITS):
            moments = central([series.truncated(order, 2 * order + 1) for series in self._raw])
        values = np.column_stack([_summed(series, times) for series in moments])
        spin = SpinMoments(values, np.zeros_like(values))
        return spin.number * spin.least_variance.values / spin.length.values**2

    def excess(self, times: Floats, order: int) -> Floats:
        sums = np.abs([_summed(series.truncated(order, order + 1), times) for series in self._raw])
        half = self._count / 2
        return np.maximum(sums[1:4].max(axis=0) / half, sums[4:].max(axis=0) / half**2)

    @property
    def horizon(self) -> float:
        return max(continued.horizon for continued in (self._square, self._trace, self._determinant))


def _root(square: Estimate) -> Estimate:
    root = np.sqrt(np.maximum(square.values, 0))
    return Estimate(root, np.fmin(square.errors / root, np.sqrt(square.errors)))
