"""From a problem to the series of its observables, at any order."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial

from manyspin.algebra.bounds import norm_bound
from manyspin.algebra.operator import Operator
from manyspin.algebra.spins import Spins
from manyspin.compute.precision import precision
from manyspin.compute.progress import Progress
from manyspin.moments.generator import generator
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Moments, Term, Variables, moments_after
from manyspin.physics.observables import (
    Observable,
    Preparation,
    ShortTimeResponse,
    SquaredCommutator,
    Squeezing,
    is_real,
    linear_terms,
)
from manyspin.solvers.method import Budget
from manyspin.solvers.problem import Problem
from manyspin.solvers.taylor.curves import Curve, LinearCurve, SqueezingCurve
from manyspin.solvers.taylor.passes import Pass
from manyspin.solvers.taylor.series import SERIES_BITS, Series
from manyspin.solvers.taylor.squared_commutator import CommutatorNorm
from manyspin.solvers.taylor.watch import sentinels

Reading = list[tuple[int, Pass, Moments]]
"""Terms i^k times a weighted sum of the moments of a pass."""


class Expansion:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._variables = variables = Variables(problem.state, problem.model)
        self._terms = list(variables.terms(generator(problem.model, variables)))
        # Rows run along the mean spin, which no parity can involve; so whole rows vanish by symmetry.
        on_spins = [index for indices, _ in variables.degree_caps() for index in indices[:3]]
        self._inner = max(on_spins or [0], key=lambda index: abs(variables.centre[index]))
        self._stencil = Stencil.of(self._terms, variables.count, self._inner)
        self._may_end = not all(isinstance(part, Spins) for part in problem.state.subsystems)
        self._passes: dict[Hashable, list[Pass]] = {}
        self._series_count = 0
        self._recipes = {name: self._recipe(observable) for name, observable in problem.observables.items()}
        self._sentinels = [list(map(self._recipe, group)) for group in sentinels(problem.state, self._stencil)]

    def _recipe(self, observable: Observable) -> Callable[[int], Curve]:
        tolerance = self._problem.tolerance
        if isinstance(observable, Squeezing):
            readings = [self._reading([part], None) for part in self._variables.spin_weights(observable.ensembles)]
            count = observable._count
            return lambda order: SqueezingCurve(
                [_parts(reading, order)[0] for reading in readings], count, tolerance, self._may_end
            )
        largest = largest_value(observable)
        if isinstance(observable, SquaredCommutator):
            norm = CommutatorNorm(observable, self._variables, self._stencil.raises)
            passes = self._evolved(observable.a)
            for one in passes:
                one.norms.append(norm)
            return lambda order: LinearCurve(
                [norm.series([one.table for one in passes], order)], largest, tolerance, self._may_end
            )
        reading = [
            term
            for operator, preparation in linear_terms(observable, self._problem.state)
            for term in self._reading(self._variables.weights(operator), preparation)
        ]

        def curve(order: int) -> Curve:
            parts = _parts(reading, order)[: 1 if is_real(observable) else 2]
            if isinstance(observable, ShortTimeResponse):
                return LinearCurve([part.times_t() for part in parts], math.inf, tolerance, may_end=True)
            return LinearCurve(parts, largest, tolerance, self._may_end)

        return curve

    def _reading(self, weights: list[Moments], preparation: Preparation | None) -> Reading:
        passes = self._prepared(preparation)
        self._series_count += sum(map(bool, weights))
        for one in passes:
            one.wanted.update(*weights)
        return [(j + k, one, part) for j, one in enumerate(passes) for k, part in enumerate(weights)]

    def _prepared(self, preparation: Preparation | None) -> list[Pass]:
        """The passes for the real and the imaginary part of the prepared moments."""
        if preparation not in self._passes:
            variables = self._variables
            spread = 0 if self._problem.state._is_point else math.inf
            if preparation is None:
                starts: list[Callable[[int], Moments]] = [variables.initial_moments]
            else:
                starts = [partial(_start_after, variables, terms) for terms in variables.preparing(preparation)]
                spread += max(preparation.left.weight, preparation.right.weight)
            self._passes[preparation] = [Pass(variables, self._stencil, start, spread) for start in starts]
        return self._passes[preparation]

    @cached_property
    def _transposed(self) -> Stencil:
        return Stencil.of([(q, p, c) for p, q, c in self._terms], self._variables.count, self._inner)

    def _evolved(self, operator: Operator) -> list[Pass]:
        """The passes that evolve the derivatives of the operator's polynomial, in place of the state's moments."""
        if operator not in self._passes:
            starts = [
                {powers: c * math.prod(map(math.factorial, powers)) for powers, c in part.items()}
                for part in self._variables.weights(operator)
            ]
            self._passes[operator] = [
                Pass(self._variables, self._transposed, partial(_given, start), operator.weight) for start in starts
            ]
        return self._passes[operator]

    def _continuation_work(self, order: int) -> float:
        return self._series_count * (3e5 + 1e3 * order**2 + 2 * order**3)

    def cost(self, order: int) -> tuple[float, float]:
        """About the work and the bytes that `curves` will take."""
        works, sizes = zip((0, 0), *(one.cost(order) for ones in self._passes.values() for one in ones), strict=True)
        return sum(works) + self._continuation_work(order), max(sizes)

    def curves(self, order: int, budget: Budget, progress: Progress) -> dict[str, Curve]:
        budget.check(f"order {order}", *self.cost(order))
        for ones in self._passes.values():
            for one in ones:
                progress.stage(f"series, order {order}")
                one.run(order, budget, progress)
        budget.spend(self._continuation_work(order))
        curves = {name: recipe(order) for name, recipe in self._recipes.items()}
        groups = [[recipe(order) for recipe in group] for group in self._sentinels]
        for name, observable in self._problem.observables.items():
            curves[name].sentinels = groups
            if not isinstance(observable, Squeezing):
                # A symmetry of the low moments alone can hold even a large observable at zero.
                largest = 1.0 if self._problem.state._is_point else largest_value(observable)
                curves[name].least_size = largest if math.isfinite(largest) else 1.0
        return curves


def largest_value(observable: Observable) -> float:
    if isinstance(observable, Operator):
        return norm_bound(observable)
    assert not isinstance(observable, Squeezing)
    product = 2 * norm_bound(observable.a) * norm_bound(observable.b)
    return product * product if isinstance(observable, SquaredCommutator) else product


def _given(start: Moments, _: int) -> Moments:
    return start


def _start_after(variables: Variables, terms: list[Term], degree: int) -> Moments:
    return moments_after(terms, variables.initial_moments(degree + max([0, *(sum(p) for p, _, _ in terms)])))


def _parts(reading: Reading, order: int) -> list[Series]:
    """The real and the imaginary part."""
    parts = [Series.constant(0, order + 1)] * 2
    with precision(SERIES_BITS):
        for power_of_i, one, weights in reading:
            for powers, weight in weights.items():
                if one.table[powers]:
                    parts[power_of_i % 2] += one.table[powers] * (-weight if power_of_i == 2 else weight)
    return parts
