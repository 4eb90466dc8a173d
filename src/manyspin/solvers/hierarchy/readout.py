"""Means as polynomials in the moving mean, whose coefficients are recorded central moments."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from manyspin.algebra.operator import Operator
from manyspin.algebra.subsystem import Polynomial, Powers
from manyspin.arrays import Complexes, Floats
from manyspin.moments.monomials import rank
from manyspin.moments.moving import in_units
from manyspin.moments.ring import SymbolRing
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.observables.means import Covariance, LinearMean
from manyspin.observables.observable import Observable
from manyspin.observables.operations import product as times_estimate
from manyspin.observables.preparation import Preparation


class _Term(NamedTuple):
    """coefficient · exp(i charge omega t) · mean^powers · (a recorded moment)"""

    coefficient: complex
    charge: int
    powers: Powers
    column: int


def _summed(terms: Iterable[_Term], means: Floats, moments: Floats, angles: Floats, precision: float) -> Estimate:
    values, rounding = np.zeros(len(means), dtype=complex), np.zeros(len(means))
    phases: dict[int, Any] = {0: 1.0}
    for coefficient, charge, powers, column in terms:
        if charge not in phases:
            phases[charge] = np.exp(1j * charge * angles)
        term = math.prod((means[:, v] ** power for v, power in enumerate(powers) if power), start=moments[:, column])
        values += coefficient * term * phases[charge]
        rounding += np.abs(coefficient * term) * (precision + 4 * ROUNDING * np.abs(charge * angles))
    return Estimate(values, rounding)


@dataclass(frozen=True)
class Readout:
    """A sum of terms. That of a covariance is less the product of two more: its means, less their mean field."""

    terms: list[_Term]
    less: tuple[list[_Term], list[_Term]] = ([], [])

    def __call__(self, means: Floats, moments: Floats, angles: Floats, precision: float) -> Estimate:
        """The errors are those if each term has this relative `precision`."""
        total = _summed(self.terms, means, moments, angles, precision)
        if not all(self.less):
            return total
        less = times_estimate(*(_summed(terms, means, moments, angles, precision) for terms in self.less))
        return Estimate(total.values - less.values, total.errors + less.errors)


class Readouts:
    """Makes readouts, and lists what a run must record for them besides the mean."""

    def __init__(self, variables: SymbolRing, units: Sequence[fmpq], is_centred: bool = True) -> None:
        """Unless it `is_centred`, the moments are taken about a point near the mean."""
        self._variables, self._units, self._is_centred = variables, units, is_centred
        self.columns: dict[tuple[int, Powers], int] = {}  # by (copy, moment)
        self.preparations: list[Preparation] = []  # each has two copies of the moments, after the state's own
        self._expanded: dict[Operator, tuple[Polynomial, Polynomial]] = {}

    def column(self, copy: int, powers: Powers) -> int:
        return self.columns.setdefault((copy, powers), len(self.columns))

    def of(self, mean: Observable, by_charge: bool) -> Readout:
        """Without `by_charge` it reads in the rotating frame."""

        def parts(operator: Operator) -> Iterable[tuple[int, Operator]]:
            return operator.by_charge().items() if by_charge else [(0, operator)]

        if isinstance(mean, Covariance):
            centred: defaultdict[int, Polynomial] = defaultdict(int)
            for (p, a), (q, b) in product(parts(mean.a), parts(mean.b)):
                centred[p + q] += self._centred_product(a, b)
            first, second = (
                [term for q, part in parts(one) for term in self._terms(self._about_mean(part)[1], q)]
                for one in mean.operators
            )
            return Readout([term for q, one in centred.items() for term in self._terms(one, q)], (first, second))
        assert isinstance(mean, LinearMean)
        return Readout(
            [
                term
                for operator, preparation in mean.terms
                for copy, unit in self._copies(preparation)
                for charge, part in parts(operator)
                for term in self._terms(sum(self._about_mean(part)), charge, copy, unit)
            ]
        )

    def linear_form(self, operator: Operator, mean: Floats, size: int) -> Complexes:
        """What multiplies the moments of a correlator about this mean."""
        form, variables = np.zeros(size, dtype=complex), self._variables
        for part, phase in zip(variables.parts(sum(self._about_mean(operator))), (1, 1j), strict=True):
            for rest, taken, coefficient in variables.terms(part):
                factor = float(coefficient * in_units(taken, self._units)) * math.prod(map(pow, mean.tolist(), rest))
                form[rank(np.array([taken]))] += phase * factor
        return form

    def _copies(self, preparation: Preparation | None) -> list[tuple[int, complex]]:
        if preparation is None:
            return [(0, 1)]
        if preparation not in self.preparations:
            self.preparations.append(preparation)
        first = 1 + 2 * self.preparations.index(preparation)
        return [(first, 1), (first + 1, 1j)]

    def _shifted(self, symbol: Polynomial) -> Polynomial:
        """At mean + u. The symbols of the derivatives stand for u here."""
        variables = self._variables
        moved = [r + u for r, u in zip(variables.positions, variables.partials, strict=True)]
        return symbol.compose(variables.i, *moved, *variables.partials)

    def _about_mean(self, operator: Operator) -> tuple[Polynomial, Polynomial]:
        """The operator's value at the mean, and the rest."""
        if operator not in self._expanded:
            symbol = self._variables.existing(self._variables.symbol(operator))
            self._expanded[operator] = symbol, self._shifted(symbol) - symbol
        return self._expanded[operator]

    def _centred_product(self, a: Operator, b: Operator) -> Polynomial:
        """{a - a(mean), b - b(mean)}/2, in which the powers of N have cancelled exactly."""
        variables = self._variables
        both = variables.existing(variables.product_symbol(a, b) + variables.product_symbol(b, a)) / 2
        (a_mean, a_rest), (b_mean, b_rest) = self._about_mean(a), self._about_mean(b)
        return variables.reduced(self._shifted(both) - a_mean * (b_mean + b_rest) - b_mean * a_rest)

    def _terms(self, polynomial: Polynomial, charge: int, copy: int = 0, unit: complex = 1) -> list[_Term]:
        return [
            _Term(
                float(coefficient * in_units(taken, self._units)) * unit * phase, charge, rest, self.column(copy, taken)
            )
            for part, phase in zip(self._variables.parts(polynomial), (1, 1j), strict=True)
            for rest, taken, coefficient in self._variables.terms(part)
            if copy or sum(taken) != 1 or not self._is_centred
        ]
