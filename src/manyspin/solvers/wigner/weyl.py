"""Operators as polynomials in symmetrically ordered variables, and the model as the motion of those.

The variables s are the subsystems' axes. K_e, the symbol of T (S - s)^e, is the drift for |e| = 1 and the diffusion for
2. From 3 on it is what paths leave out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

from flint import fmpq

from manyspin.algebra.operator import Operator, commutator, ordered_product
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.subsystem import Ensemble, Polynomial, Powers, Subsystem
from manyspin.moments.moving import about_mean
from manyspin.moments.ring import SymbolRing
from manyspin.physics.channels import Loss
from manyspin.physics.model import Model
from manyspin.problem.problem import Problem
from manyspin.solvers.wigner.tape import Monomials


class Weyl(SymbolRing):
    def __init__(self, problem: Problem) -> None:
        self.state, self.indices = problem.state, dict[Subsystem, range]()
        self.axes: list[Operator] = []
        self.pairs: list[tuple[int, int]] = []
        """The variables that a precession turns into each other."""
        self._lossy = problem.model.losing("exact")
        for part in problem.state.subsystems:
            own = list(part.axes.values())
            if isinstance(part, Ensemble):
                kind = part.class_variables(fmpq(part.count), None, problem.coherent_blocks(part))
                own = [*filter(kind.holds, own), *[part.number] * (part in self._lossy and len(part.number.terms) == 1)]
            places = [len(self.axes) + k for k, axis in enumerate(own) if len(axis.terms) > 1]
            self.pairs += zip(places[::2], places[1::2], strict=True)
            self.indices[part] = range(len(self.axes), len(self.axes) + len(own))
            self.axes += own
        super().__init__(len(self.axes))
        self.symmetrised, self._of_product = cache(self._symmetrised), cache(self._product_symbol)

    @property
    def modes(self) -> list[tuple[int, ...]]:
        return [tuple(own) for part, own in self.indices.items() if not isinstance(part, Ensemble)]

    def _symmetrised(self, powers: Powers) -> Operator:
        """The mean of all orders of the factors."""
        terms = (
            self.symmetrised(lowered(powers, axis)) * (self.axes[axis] * fmpq(power, sum(powers)))
            for axis, power in enumerate(powers)
            if power
        )
        return sum(terms, Operator() + (not any(powers)) * 1)

    def _factor_symbol(self, part: Subsystem, factor: Operator) -> Polynomial:
        """Of a linear one. The axes are orthogonal in their coefficients."""
        total = self.one * 0
        for axis in self.indices[part]:
            terms = self.axes[axis].terms.items()
            overlap = sum((value.conjugate() * factor.terms.get(word, Scalar()) for word, value in terms), Scalar())
            total += (
                self.constant(overlap / sum(value.squared_magnitude() for _, value in terms)) * self.positions[axis]
            )
        return total

    def _product_symbol(self, part: Subsystem, powers: Powers) -> Polynomial:
        """Its factors as numbers, and then the symbol of what their order adds, which has a lower degree."""
        leading = self.one
        for place, power in enumerate(powers):
            factor = ordered_product(part, tuple(int(k == place) for k in range(len(powers))))
            if power and isinstance(part, Ensemble) and factor == part.number and part not in self._lossy:
                return self._of_product(part, tuple(p * (k != place) for k, p in enumerate(powers))) * part.count**power
            leading = self.reduced(leading * self._factor_symbol(part, factor) ** power) if power else leading
        if sum(powers) < 2 or leading.is_zero():
            return leading
        rest = ordered_product(part, powers)
        for half, unit in zip(self.parts(leading), (Scalar(1), Scalar(0, 1)), strict=True):
            for exponents, _, coefficient in self.terms(half):
                rest -= self.symmetrised(exponents) * (unit * coefficient)
        return leading + self.symbol(rest)

    def symbol(self, operator: Operator) -> Polynomial:
        terms = (
            math.prod((self._of_product(part.host, own) for part, own in word), start=self.constant(c))
            for word, c in operator.terms.items()
        )
        return self.reduced(sum(terms, self.one * 0))

    def monomial(self, powers: Powers) -> Polynomial:
        return math.prod((x**power for x, power in zip(self.positions, powers, strict=True) if power), start=self.one)

    def motion(self, model: Model, orders: list[Powers]) -> dict[Powers, Polynomial]:
        """K_e for each of the `orders`."""
        lossy = Model(model.hamiltonian, [*model.decoherence, *(Loss(part, 0) for part in self._lossy)])
        change = cache(lambda powers: self.symbol(lossy.derivative(self.symmetrised(powers))))
        return {
            powers: sum(
                (
                    change(own) * self.monomial(rest) * (ways * (-1) ** sum(rest))
                    for own, rest, ways in about_mean(powers)
                    if any(own)
                ),
                self.one * 0,
            )
            for powers in orders
        }

    def listed(self, by_part: Sequence[Polynomial]) -> Monomials:
        return [(float(c), powers, k) for k, one in enumerate(by_part) for powers, _, c in self.terms(one)]

    def kicks(self, jump: Operator) -> list[list[Polynomial]]:
        """[noise, variable]: the amplitudes by which a collective jump diffuses, which are tangent to the sphere."""
        columns = zip(*(self.parts(self.symbol(commutator(jump, axis))) for axis in self.axes), strict=True)
        return [list(column) for column in columns if not all(entry.is_zero() for entry in column)]

    def central_moment(self, powers: Powers) -> float:
        """In the initial state."""
        means = [self.state.expect(self.axes[axis]) if power else Scalar() for axis, power in enumerate(powers)]
        terms = (
            self.state.expect(self.symmetrised(own))
            * math.prod(((-mean) ** p for mean, p in zip(means, rest, strict=True) if p), start=Scalar(ways))
            for own, rest, ways in about_mean(powers)
        )
        return float(sum(terms, Scalar()).real)


def lowered(powers: Powers, axis: int) -> Powers:
    return tuple(power - (k == axis) for k, power in enumerate(powers))


def of_degree(count: int, degree: int, among: range | None = None) -> list[Powers]:
    """The exponents of `count` variables, with only those `among` present."""
    return [
        tuple(map(axes.count, range(count))) for axes in combinations_with_replacement(among or range(count), degree)
    ]
