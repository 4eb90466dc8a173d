"""The lesser eigenvalue of a 2 x 2 covariance matrix, which may be a tiny difference of its entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from manyspin.algebra.operator import Operator, as_operator
from manyspin.arrays import Floats
from manyspin.errors import InputError, shown
from manyspin.observables.estimate import ROUNDING, Estimate, sharper
from manyspin.observables.means import Covariance, spelled
from manyspin.observables.observable import Invariants, Knowledge, Observable

_SHARE_OF_TOLERANCE = 0.2  # that the gap between the eigenvalues may take before a better way to it is worth its cost
_NEARLY_EQUAL = 0.1  # of the trace: below this gap, the root of a difference magnifies errors


def narrow_angle(covariance: Floats) -> Floats:
    """[time]: from the first axis to that of least variance, for [time, 2, 2]."""
    return np.arctan2(-2 * covariance[:, 0, 1], covariance[:, 1, 1] - covariance[:, 0, 0]) / 2


def least_of_diagonal(covariance: Floats, errors: Floats) -> Estimate:
    """For [time, 2, 2] in its own axes, the narrow one first. An error off the diagonal counts at second order."""
    narrow, wide, mixed = errors[:, 0, 0], errors[:, 1, 1], errors[:, 0, 1]
    gap = covariance[:, 1, 1] - covariance[:, 0, 0] - narrow - wide
    return Estimate(
        covariance[:, 0, 0], np.where(gap > mixed, narrow + mixed**2 / gap, np.maximum(narrow, wide) + mixed)
    )


def square_root(square: Estimate) -> Estimate:
    root = np.sqrt(np.maximum(square.values, 0))
    return Estimate(root, np.fmin(square.errors / root, np.sqrt(square.errors)))


def lesser_root(square: Estimate, read: Callable[[str], Estimate], tolerance: float) -> Estimate:
    """That of square v² - trace v + determinant = 0. `read` gives the last two, and the discriminant."""
    trace, determinant = read("trace"), read("determinant")
    product = 4 * determinant.values * square.values
    most = 4 * (np.abs(determinant.values) + determinant.errors) * (np.abs(square.values) + square.errors)
    errors = trace.errors * (2 * np.abs(trace.values) + trace.errors) + (most - np.abs(product))
    gap = square_root(Estimate(trace.values**2 - product, errors + 4 * ROUNDING * trace.values**2))
    is_blurred = gap.errors > _SHARE_OF_TOLERANCE * tolerance * trace.values
    if np.any(is_blurred & (gap.values < _NEARLY_EQUAL * trace.values)):
        gap = sharper(gap, square_root(read("discriminant")))
    total = trace.values + gap.values
    root, least_total = 2 * determinant.values / total, total - trace.errors - gap.errors
    largest = np.where(least_total > 0, 2 * (np.abs(determinant.values) + determinant.errors) / least_total, np.inf)
    return Estimate(root, largest - np.abs(root))


def enclosed_root(square: arb) -> arb:
    return square.nonnegative_part().sqrt().nonnegative_part()


class _PlaneInvariants(Invariants):
    names = ("trace", "determinant")

    def __init__(self, first: Any, second: Any, mixed: Any) -> None:
        self.trace, self.determinant = first + second, first * second - mixed * mixed

    @cached_property
    def discriminant(self) -> Any:
        return self.trace * self.trace - self.determinant * 4

    def combine(self, read: Callable[[str], Estimate], tolerance: float) -> Estimate:
        root = lesser_root(Estimate(np.ones(1), np.zeros(1)), read, tolerance)
        return Estimate(root.values, root.errors + 4 * ROUNDING * np.abs(root.values))

    def enclose(self) -> arb:
        return (self.trace - enclosed_root(self.discriminant)) / 2


@dataclass(frozen=True)
class _LeastVariance(Observable):
    a: Operator
    b: Operator
    cancels_errors = True

    @cached_property
    def arguments(self) -> tuple[Observable, ...]:
        return Covariance(self.a, self.a), Covariance(self.b, self.b), Covariance(self.a, self.b)

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        values = np.column_stack([argument.values for argument in arguments])[:, [[0, 2], [2, 1]]]
        errors = np.column_stack([argument.errors for argument in arguments])[:, [[0, 2], [2, 1]]]
        angle = narrow_angle(values)
        axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).transpose(2, 0, 1)
        errors = np.abs(axes) @ (errors + 4 * ROUNDING * np.abs(values)) @ np.abs(axes).mT
        return least_of_diagonal(axes @ values @ axes.mT, errors)

    def invariants(self, exact_mean: Callable[[Observable], Any]) -> Invariants:
        return _PlaneInvariants(*map(exact_mean, self.arguments))

    def vanishes(self, knowledge: Knowledge) -> bool:
        return any(variance.vanishes(knowledge) for variance in self.arguments[:2])

    def __repr__(self) -> str:
        return f"least_var({spelled(self.a)}, {spelled(self.b)})"


def least_var(a: Operator, b: Operator) -> Observable:
    """The least variance of A cos θ + B sin θ over all θ, for Hermitian A and B."""
    operators = [as_operator(operator, "an argument of least_var") for operator in (a, b)]
    for operator in operators:
        if not operator.is_hermitian:
            raise InputError(
                f"least_var takes Hermitian operators, such as Sy and Sz or two quadratures, got {shown(operator)}"
            )
    return _LeastVariance(*operators)
