"""The series of <C† C> for C = [A(t), B] in a product state, without ever multiplying two large operators.

The polynomial of A(t) comes from the transposed stencil, which evolves its derivatives at the initial state. About that
state the monomials of different degree are orthogonal: they create different numbers of excitations. In variables w
that make the covariance of one spin diagonal, with entries v, all monomials are, and w^e has the squared norm e! v^e /
(N (N - 1) ... (N - |e| + 1)). So <C† C> is a sum of squares. For a pure state only one v is not zero.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product

from flint import acb, acb_poly, arb_poly, fmpq

from manyspin.algebra.scalar import Scalar
from manyspin.algebra.subsystem import Powers
from manyspin.compute.precision import precision
from manyspin.moments.monomials import list_monomials, monomial_count
from manyspin.moments.variables import Variables
from manyspin.observables.two_times import SquaredCommutator
from manyspin.solvers.taylor.series import SERIES_BITS, Series


class CommutatorNorm:
    def __init__(self, observable: SquaredCommutator, variables: Variables, raises: int) -> None:
        self._variables, self._raises, self._weight = variables, raises, observable.weight
        commuting = variables.parts(variables.times_operator(observable.b) - variables.operator_times(observable.b))
        self._terms = [
            (p, q, unit * coefficient)
            for part, unit in zip(commuting, (Scalar(1), Scalar(0, 1)), strict=True)
            for p, q, coefficient in variables.terms(part)
        ]
        self._reach = max((sum(q) for _, q, _ in self._terms), default=0)
        self._variances, self._shears = _diagonalised(_covariance(variables))
        sheared = {source for source, _, _ in self._shears}
        self._active = [index for index, variance in enumerate(self._variances) if variance or index in sheared]

    def _levels(self, order: int) -> int:
        """Each factor of a square holds at most half of the order."""
        return self._weight + self._raises * order // 2

    def wanted_degree(self, order: int) -> int:
        return self._levels(order) + self._reach

    def _existing_levels(self, order: int) -> int:
        levels = self._levels(order)
        return min(levels, self._variables.degree_ceiling() or levels)

    def work(self, order: int) -> float:
        levels = self._existing_levels(order)
        shears = sum(1 + levels / 3 * bool(self._variances[source]) for source, _, _ in self._shears)
        return monomial_count(len(self._active), levels) * (2e4 + 800 * order) * (8 + len(self._terms) + shears)

    def _entries(self, order: int) -> list[Powers]:
        """The monomials of C that have a norm, before the change of variables."""
        entries = []
        for exponents in list_monomials(len(self._active), self._existing_levels(order)).tolist():
            powers = dict(zip(self._active, exponents, strict=True))
            entries.append(tuple(powers.get(index, 0) for index in range(self._variables.count)))
        return list(filter(self._variables.exists, entries))

    def _sources(self, order: int) -> list[tuple[Powers, Powers, Scalar]]:
        """(monomial of C, derivative of A(t), coefficient)"""
        sources = []
        for entry, (p, q, coefficient) in product(self._entries(order), self._terms):
            rest = [e - taken for e, taken in zip(entry, p, strict=True)]
            if min(rest) >= 0 and self._variables.exists(source := tuple(map(sum, zip(rest, q, strict=True)))):
                sources.append((entry, source, coefficient * fmpq(1, math.prod(map(math.factorial, rest)))))
        return sources

    def wanted(self, order: int) -> set[Powers]:
        return {source for _, source, _ in self._sources(order)}

    def series(self, parts: Sequence[Mapping[Powers, Series]], order: int) -> Series:
        """`parts` holds the derivatives of the real part of A(t), and of its imaginary part if there is one."""
        sources = self._sources(order)
        with precision(SERIES_BITS):
            best, perturbed = (self._norm(sources, parts, side, order) for side in ("best", "perturbed"))
        return Series(best, perturbed, order + 1)

    def _norm(
        self,
        sources: list[tuple[Powers, Powers, Scalar]],
        parts: Sequence[Mapping[Powers, Series]],
        side: str,
        order: int,
    ) -> arb_poly:
        commutator: defaultdict[Powers, acb_poly] = defaultdict(acb_poly)
        for entry, source, factor in sources:
            for table, unit in zip(parts, (acb(1), acb(0, 1)), strict=False):
                if table[source]:
                    commutator[entry] += acb_poly(getattr(table[source], side)) * (acb(factor.re, factor.im) * unit)
        for position, (source_variable, target_variable, shear) in enumerate(self._shears):
            is_last = all(later != source_variable for later, _, _ in self._shears[position + 1 :])
            vanishes = is_last and not self._variances[source_variable]
            commutator = _sheared(commutator, source_variable, target_variable, acb(shear.re, shear.im), vanishes)
        total = acb_poly()
        for entry, series in commutator.items():
            if norm := self._squared_norm(entry):
                conjugate = acb_poly([coefficient.conjugate() for coefficient in series.coeffs()])
                total += (series * conjugate).truncate(order + 1) * acb(norm)
        return arb_poly([coefficient.real for coefficient in total.coeffs()])

    def _squared_norm(self, entry: Powers) -> fmpq:
        norm = math.prod(math.factorial(e) * v**e for e, v in zip(entry, self._variances, strict=True))
        for indices, count in self._variables.degree_caps():
            norm /= math.perm(count, sum(entry[indices.start : indices.stop]))
        return norm


def _covariance(variables: Variables) -> list[list[Scalar]]:
    """<δa δb> of one atom's variables, or of a coherent field's, for all subsystems."""
    matrix = [[Scalar()] * variables.count for _ in range(variables.count)]
    for _, kind, indices, *_ in variables.blocks:
        first, stop = indices.start, indices.stop
        for row, entries in enumerate(kind.covariance(variables.centre[first:stop]), start=first):
            matrix[row][first : first + len(entries)] = entries
    return matrix


def _diagonalised(matrix: list[list[Scalar]]) -> tuple[list[fmpq], list[tuple[int, int, Scalar]]]:
    """An exact LDL† decomposition: the diagonal, and in order the substitutions (a, b, c): u_a -> u_a + c u_b."""
    remaining, order, shears = list(range(len(matrix))), [], []
    while remaining:
        pivot = max(remaining, key=lambda index: matrix[index][index].re)
        remaining.remove(pivot)
        order.append(pivot)
        for row in [row for row in remaining if matrix[row][pivot]]:
            factor = matrix[row][pivot] / matrix[pivot][pivot]
            shears.append((row, pivot, factor.conjugate()))
            for column in remaining:
                matrix[row][column] -= factor * matrix[pivot][column]
    return [row[index].re for index, row in enumerate(matrix)], sorted(shears, key=lambda shear: order.index(shear[0]))


def _sheared(
    polynomial: Mapping[Powers, acb_poly], source: int, target: int, factor: acb, source_vanishes: bool
) -> defaultdict[Powers, acb_poly]:
    result: defaultdict[Powers, acb_poly] = defaultdict(acb_poly)
    for entry, series in polynomial.items():
        for moved in range(entry[source] if source_vanishes else 0, entry[source] + 1):
            powers = list(entry)
            powers[source], powers[target] = entry[source] - moved, entry[target] + moved
            result[tuple(powers)] += series * (factor**moved * math.comb(entry[source], moved))
    return result
