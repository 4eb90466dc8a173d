"""Expectation values and covariances: what every method gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from manyspin import features
from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator, anticommutator, as_operator
from manyspin.algebra.subsystem import Subsystem, distinct
from manyspin.arrays import Floats
from manyspin.errors import InputError, shown
from manyspin.features import Feature
from manyspin.observables.estimate import Estimate, deviations, weighted
from manyspin.observables.observable import Knowledge, Observable, Size
from manyspin.observables.operations import OPERATIONS, product
from manyspin.observables.preparation import Preparation

_PLAIN = (features.MEANS,)


class Mean(Observable):
    """A leaf. A new kind has a feature of its own, so that only the methods that list it are asked for it."""

    is_mean = True

    @property
    def operators(self) -> tuple[Operator, ...]:
        raise NotImplementedError

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature(f"the observable {self!r}"),)

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        raise InputError(f"{shown(self)} is not linear in the state, so it cannot be averaged over shots")

    def with_operators(self, change: Callable[[Operator], Operator]) -> Self:
        """The same mean of other operators."""
        changed = object.__new__(type(self))
        for name, value in vars(self).items():
            if not isinstance(getattr(type(self), name, None), cached_property):
                vars(changed)[name] = change(value) if isinstance(value, Operator) else value
        return changed

    @cached_property
    def subsystems(self) -> tuple[Subsystem, ...]:
        return distinct(part for operator in self.operators for part in operator.subsystems)

    @cached_property
    def weight(self) -> int:
        return sum(operator.weight for operator in self.operators)


class LinearMean(Mean):
    """A sum of expectation values of evolved operators, each after its preparation; times t if it `grows_with_time`."""

    grows_with_time = False

    @property
    def terms(self) -> list[tuple[Operator, Preparation | None]]:
        raise NotImplementedError

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return (self,)

    def total(self, terms: Sequence[Estimate], times: Floats) -> Estimate:
        values, errors = np.sum([t.values for t in terms], axis=0), np.sum([t.errors for t in terms], axis=0)
        return Estimate(values.real if self.is_real else values, errors)


@dataclass(frozen=True)
class Expectation(LinearMean):
    operator: Operator
    is_bare: bool = field(default=False, compare=False)  # asked for as the operator itself, and not as mean(operator)

    @property
    def operators(self) -> tuple[Operator, ...]:
        return (self.operator,)

    @property
    def features(self) -> tuple[Feature, ...]:
        return _PLAIN

    @property
    def terms(self) -> list[tuple[Operator, Preparation | None]]:
        return [(self.operator, None)]

    @property
    def size(self) -> Size:
        return Size.LARGEST_OR_ONE if self.is_bare else Size.LARGEST

    @cached_property
    def is_real(self) -> bool:
        return self.operator.is_hermitian

    @property
    def has_best(self) -> bool:
        return self.is_real and not self.is_bare

    @cached_property
    def largest(self) -> float:
        return norm_bound(self.operator)

    def vanishes(self, knowledge: Knowledge) -> bool:
        return knowledge.constant(self.operator) == 0

    def __repr__(self) -> str:
        return f"mean({spelled(self.operator)})"


@dataclass(frozen=True)
class Covariance(Mean):
    """<{A, B}>/2 - <A><B> of Hermitian operators. A method that has no central moments gives its `arguments`."""

    a: Operator
    b: Operator

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.a, self.b

    @property
    def features(self) -> tuple[Feature, ...]:
        return _PLAIN

    @cached_property
    def arguments(self) -> tuple[Expectation, ...]:
        return tuple(map(Expectation, (self.a, self.b, anticommutator(self.a, self.b) / 2)))

    def combine(self, arguments: Sequence[Estimate], times: Floats) -> Estimate:
        return OPERATIONS["-"](arguments[2], product(arguments[0], arguments[1]))

    @property
    def shot_parts(self) -> tuple[Observable, ...]:
        return self, *self.arguments[:2]

    def averaged(self, shots: Sequence[Estimate], weights: Floats) -> Estimate:
        """The mean of the covariances, and the covariance of the means."""
        between = product(*(deviations(means, weights) for means in shots[1:]))
        return weighted(OPERATIONS["+"](shots[0], between), weights)

    @property
    def is_real(self) -> bool:
        return True

    @cached_property
    def largest(self) -> float:
        return norm_bound(self.a) * norm_bound(self.b) if self.a and self.b else 0.0

    def vanishes(self, knowledge: Knowledge) -> bool:
        a, b, both = (knowledge.constant(argument.operator) for argument in self.arguments)
        return both == 0 if a == 0 or b == 0 else a is not None and b is not None and both == a * b

    def __repr__(self) -> str:
        return f"var({spelled(self.a)})" if self.a == self.b else f"cov({spelled(self.a)}, {spelled(self.b)})"


def raw_means(means: Sequence[Observable]) -> list[Observable]:
    """With the expectation values behind each covariance in its place."""
    return list(dict.fromkeys(raw for mean in means for raw in mean.arguments or [mean]))


def spelled(operator: Operator) -> str:
    """As in a study file: Sx, not the sum of ordered products that it is."""
    for axes in zip(*(part.axes.items() for part in operator.subsystems), strict=False):
        if operator == sum(axis for _, axis in axes):
            return " + ".join(name for name, _ in axes)
    return repr(operator)


def mean(operator: Operator) -> Observable:
    """The expectation value, as a number for formulas: `mean(S.plus**2 * S.minus**2) / mean(S.plus * S.minus)**2`."""
    return Expectation(as_operator(operator, "the argument of mean"))


def cov(a: Operator, b: Operator) -> Observable:
    """The symmetrised covariance <A B + B A>/2 - <A><B>. It comes from central moments, so it holds at any N."""
    first, second = (as_operator(operator, "an argument of cov") for operator in (a, b))
    if first.is_hermitian and second.is_hermitian:
        return Covariance(first, second)
    (p, q), (r, s) = (((one + one.dag()) / 2, (one - one.dag()) * -0.5j) for one in (first, second))
    real = Covariance(p, r) - Covariance(q, s)
    return real if first == second.dag() else real + 1j * (Covariance(p, s) + Covariance(q, r))


def var(operator: Operator) -> Observable:
    """The variance <A²> - <A>²."""
    checked = as_operator(operator, "the argument of var")
    return cov(checked, checked)
