"""From a problem to the series of its observables, at any order."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial

from manyspin.algebra.operator import Operator
from manyspin.compute.precision import precision
from manyspin.compute.progress import Progress
from manyspin.moments.generator import generator
from manyspin.moments.ring import Term
from manyspin.moments.stencil import Stencil
from manyspin.moments.variables import Moments, Variables, moments_after
from manyspin.observables.means import Covariance, Expectation, LinearMean
from manyspin.observables.observable import Observable
from manyspin.observables.preparation import Preparation
from manyspin.observables.two_times import SquaredCommutator
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.taylor.curves import CovarianceCurve, Curves, MeanCurve
from manyspin.solvers.taylor.passes import Pass
from manyspin.solvers.taylor.sentinels import sentinels
from manyspin.solvers.taylor.series import SERIES_BITS, Series
from manyspin.solvers.taylor.squared_commutator import CommutatorNorm

MomentSum = list[tuple[int, Pass, Moments]]
"""Terms i^k times a linear combination of the moments of a pass."""
_CONTINUATION_WORK = (3e5, 0, 1e3, 2)  # for each series, by power of the order
_ALTERNATING_SHARE = 0.6  # of the order, in that, for a series of which every other term is zero


class Expansion:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem = problem
        self._variables = variables = problem.variables(True, budget.claim)
        self._terms = list(variables.terms(generator(problem.model, variables)))
        # Rows run along the mean spin, which no parity can involve; so whole rows vanish by symmetry.
        capped = [index for indices, _ in variables.degree_caps() for index in indices[:3]]
        self._inner = max(capped or [0], key=lambda index: abs(variables.centre[index]))
        self._stencil = Stencil.of(self._terms, variables.count, self._inner)
        self._may_end = not all(block.kind.cap for block in variables.blocks)
        self._passes: dict[Hashable, list[Pass]] = {}
        self._series_count = 0  # of those that are not constant, as far as is known
        self._sums: dict[LinearMean, MomentSum] = {}
        self._products: dict[Covariance, MomentSum] = {}
        self._norms: dict[SquaredCommutator, tuple[CommutatorNorm, list[Pass]]] = {}
        self._sentinels = [list(map(Expectation, group)) for group in sentinels(variables, self._stencil)]
        for mean in [*problem.means, *(sentinel for group in self._sentinels for sentinel in group)]:
            self._require(mean)

    def _require(self, mean: Observable) -> None:
        variables = self._variables
        if isinstance(mean, Covariance):
            self._products[mean] = self._moment_sum([variables.product_coefficients(mean.a, mean.b)], None)
            for operator in mean.operators:
                self._require(Expectation(operator))
        elif isinstance(mean, SquaredCommutator):
            norm, passes = CommutatorNorm(mean, variables, self._stencil.raises), self._evolved(mean.a)
            self._norms[mean] = norm, passes
            for one in passes:
                one.norms.append(norm)
        elif isinstance(mean, LinearMean) and mean not in self._sums:
            self._sums[mean] = [
                term
                for operator, preparation in mean.terms
                for term in self._moment_sum(variables.coefficients(operator), preparation)
            ]

    def _moment_sum(self, parts: list[Moments], preparation: Preparation | None) -> MomentSum:
        passes = self._prepared(preparation)
        self._series_count += sum(map(bool, parts))
        for one in passes:
            one.wanted.update(*parts)
        return [(j + k, one, part) for j, one in enumerate(passes) for k, part in enumerate(parts)]

    def _prepared(self, preparation: Preparation | None) -> list[Pass]:
        """The passes for the real and the imaginary part of the prepared moments."""
        if preparation not in self._passes:
            variables = self._variables
            degree = 0 if self._problem.state.is_uncorrelated else math.inf
            if preparation is None:
                starts: list[Callable[[int], Moments]] = [variables.initial_moments]
            else:
                starts = [partial(_start_after, variables, terms) for terms in variables.preparing_start(preparation)]
                degree += preparation.weight
            self._passes[preparation] = [Pass(variables, self._stencil, start, degree) for start in starts]
        return self._passes[preparation]

    @cached_property
    def _transposed(self) -> Stencil:
        return Stencil.of([(q, p, c) for p, q, c in self._terms], self._variables.count, self._inner)

    def _evolved(self, operator: Operator) -> list[Pass]:
        """The passes that evolve the derivatives of the operator's polynomial, in place of the state's moments."""
        if operator not in self._passes:
            starts = [
                {powers: c * math.prod(map(math.factorial, powers)) for powers, c in part.items()}
                for part in self._variables.coefficients(operator)
            ]
            self._passes[operator] = [
                Pass(self._variables, self._transposed, partial(_given, start), operator.weight) for start in starts
            ]
        return self._passes[operator]

    @property
    def _all_passes(self) -> list[Pass]:
        return [one for ones in self._passes.values() for one in ones]

    def _continuation_work(self, order: int) -> float:
        terms = order * (_ALTERNATING_SHARE if all(one.alternates for one in self._all_passes) else 1)
        return self._series_count * sum(work * terms**power for power, work in enumerate(_CONTINUATION_WORK))

    def cost(self, order: int) -> tuple[float, float]:
        """About the work and the bytes that `curves` will take."""
        works, sizes = zip((0, 0), *(one.cost(order) for one in self._all_passes), strict=True)
        return sum(works) + self._continuation_work(order), max(sizes)

    def curves(self, order: int, budget: Budget, progress: Progress) -> Curves:
        budget.check(f"order {order}", *self.cost(order))
        for one in self._all_passes:
            progress.stage(f"series, order {order}")
            one.run(order, budget, progress)
        means = self._mean_curves(order)
        self._series_count = max(sum(len(part.best) > 1 for curve in means.values() for part in curve.parts), 1)
        budget.spend(self._continuation_work(order))
        groups = [[means[sentinel] for sentinel in group] for group in self._sentinels]
        return Curves(self._problem, order, means, groups, self._may_end)

    def _mean_curves(self, order: int) -> dict[Observable, MeanCurve]:
        curves: dict[Observable, MeanCurve] = {}
        for mean, terms in self._sums.items():
            parts = _parts(terms, order)[: 1 if mean.is_real else 2]
            parts = [part.times_t() for part in parts] if mean.grows_with_time else parts
            curves[mean] = MeanCurve(parts, mean, self._may_end or mean.grows_with_time)
        for covariance, terms in self._products.items():
            a, b = (curves[Expectation(operator)].parts[0] for operator in covariance.operators)
            curves[covariance] = CovarianceCurve(a, b, _parts(terms, order)[0], covariance, self._may_end)
        for square, (norm, passes) in self._norms.items():
            curves[square] = MeanCurve([norm.series([one.table for one in passes], order)], square, self._may_end)
        return curves


def _given(start: Moments, _: int) -> Moments:
    return start


def _start_after(variables: Variables, terms: list[Term], degree: int) -> Moments:
    return moments_after(terms, variables.initial_moments(degree + max([0, *(sum(p) for p, _, _ in terms)])))


def _parts(terms: MomentSum, order: int) -> list[Series]:
    """The real and the imaginary part."""
    parts = [Series.constant(0, order + 1)] * 2
    with precision(SERIES_BITS):
        for power_of_i, one, coefficients in terms:
            for powers, coefficient in coefficients.items():
                if one.table[powers]:
                    parts[power_of_i % 2] += one.table[powers] * (-coefficient if power_of_i == 2 else coefficient)
    return parts
