"""Observables as functions of time, made from the series of their means."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.precision import precision
from manyspin.observables.estimate import Estimate, sharper
from manyspin.observables.observable import Invariants, Observable
from manyspin.problem.problem import Problem
from manyspin.solvers.taylor.continuation import Continuation
from manyspin.solvers.taylor.pade import RationalFunctions
from manyspin.solvers.taylor.sentinels import doubt_of
from manyspin.solvers.taylor.series import SERIES_BITS, Series

Resummation = Callable[[Continuation, Floats], Estimate]
"""`Continuation.plain` or `Continuation.continued`."""


def _partial_sum(series: Series, times: Floats) -> Floats:
    with precision(SERIES_BITS):
        return RationalFunctions.polynomial(series.coefficients)(times)[0, 0]


def _joined(parts: Sequence[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


class MeanCurve:
    """A mean is one series, or two: its real and imaginary parts."""

    def __init__(self, parts: Sequence[Series], mean: Observable, may_end: bool) -> None:
        self.parts, self._mean, self._may_end = parts, mean, may_end

    @cached_property
    def _continuations(self) -> list[Continuation]:
        return [Continuation(part, self._may_end) for part in self.parts]

    def read(self, resum: Resummation, times: Floats) -> Estimate:
        parts = [resum(continuation, times) for continuation in self._continuations]
        errors = np.hypot.reduce([part.errors for part in parts])
        return Estimate(_joined([part.values for part in parts]), errors).bounded(self._mean.largest)

    def plain_sum(self, times: Floats, order: int) -> Floats:
        return _joined([_partial_sum(part.truncated(order, order + 1), times) for part in self.parts])

    def excess(self, times: Floats, order: int) -> Floats:
        """The largest plain sum behind it, in units of the most that it can be."""
        return np.abs(self.plain_sum(times, order)) / self._mean.largest

    @property
    def horizon(self) -> float:
        return min(continuation.horizon for continuation in self._continuations)


class CovarianceCurve(MeanCurve):
    """The product of the means is taken off in multiple precision, before any continuation."""

    def __init__(self, a: Series, b: Series, product: Series, mean: Observable, may_end: bool) -> None:
        self._raw = a, b, product
        with precision(SERIES_BITS):
            super().__init__([product - a * b], mean, may_end)

    def plain_sum(self, times: Floats, order: int) -> Floats:
        with precision(SERIES_BITS):
            a, b, product = (series.truncated(order, 2 * order + 1) for series in self._raw)
            return _partial_sum(product - a * b, times)

    def excess(self, times: Floats, order: int) -> Floats:
        return np.abs(_partial_sum(self._raw[2].truncated(order, order + 1), times)) / self._mean.largest


class _InvariantCurve:
    def __init__(self, invariants: Invariants, tolerance: float, may_end: bool) -> None:
        self._invariants, self._tolerance, self._may_end = invariants, tolerance, may_end
        self._continuations: dict[str, Continuation] = {}

    def _continuation(self, name: str) -> Continuation:
        if name not in self._continuations:
            with precision(SERIES_BITS):
                self._continuations[name] = Continuation(getattr(self._invariants, name), self._may_end)
        return self._continuations[name]

    def read(self, resum: Resummation, times: Floats) -> Estimate:
        return self._invariants.combine(lambda name: resum(self._continuation(name), times), self._tolerance)

    @property
    def horizon(self) -> float:
        return max(self._continuation(name).horizon for name in self._invariants.names)


class Curves:
    """The series of all means at one order."""

    def __init__(
        self,
        problem: Problem,
        order: int,
        means: Mapping[Observable, MeanCurve],
        sentinels: Sequence[Sequence[MeanCurve]],
        may_end: bool,
    ) -> None:
        self.order, self.means = order, means
        self._problem, self._sentinels, self._may_end = problem, sentinels, may_end
        self._curves: dict[Observable, MeanCurve | _InvariantCurve | None] = dict(means)

    def _curve(self, node: Observable) -> MeanCurve | _InvariantCurve | None:
        if node not in self._curves:
            with precision(SERIES_BITS):
                invariants = node.invariants(lambda mean: self.means[mean].parts[0])
            self._curves[node] = (
                None if invariants is None else _InvariantCurve(invariants, self._problem.tolerance, self._may_end)
            )
        return self._curves[node]

    def reader(
        self, resum: Resummation, times: Floats, second_opinion: bool = False
    ) -> Callable[[Observable], Estimate | None]:
        """Invariants are read where there are any. For a `second_opinion`, the means behind them are read as well."""
        groups = [[sentinel.read(resum, times) for sentinel in group] for group in self._sentinels]
        doubt = doubt_of(groups) if groups else None

        def read_mean(node: Observable) -> Estimate | None:
            return self.means[node].read(resum, times) if node.is_mean else None

        def read(node: Observable) -> Estimate | None:
            if (curve := self._curve(node)) is None:
                return None
            estimate = curve.read(resum, times)
            if second_opinion and not node.is_mean:
                estimate = sharper(estimate, node.combined(read_mean, times))
            if doubt is None:
                return estimate
            sizes = np.fmax(np.abs(estimate.values), self._hidden_size(node))
            return replace(estimate, errors=estimate.errors + doubt * sizes)

        return read

    def _hidden_size(self, node: Observable) -> float:
        """That of what the sentinels stand in for. A symmetry of low moments can hold a large mean at zero."""
        if not node.is_mean:
            return 0.0
        return node.largest if not self._problem.state.is_uncorrelated and math.isfinite(node.largest) else 1.0

    def plain_sum(self, observable: Observable, times: Floats, order: int) -> Floats:
        """What the paper computes: every correlator summed through `order`."""

        def read(node: Observable) -> Estimate | None:
            return Estimate(self.means[node].plain_sum(times, order), np.zeros(len(times))) if node.is_mean else None

        return observable.estimate(read, times).values

    def _horizons(self, node: Observable) -> Iterator[float]:
        if (curve := self._curve(node)) is not None:
            yield curve.horizon
        else:
            for argument in node.arguments:
                yield from self._horizons(argument)

    def horizon(self, observable: Observable) -> float:
        return min(self._horizons(observable), default=math.inf)
