"""Operators as polynomials, and multiplication as a differential operator on those.

An operator O is the polynomial f(r) = tr[O rho(r)^(⊗N)], so x^a y^b z^c is the correlator of a + b + c Pauli matrices
on distinct spins. An ensemble that loses atoms has a fourth variable, the occupation n of a site. For a mode
f = <alpha|O|alpha>, in the real and imaginary parts of alpha.

A differential operator, sum of c r^p ∂^q with the derivatives on the right, is held as a polynomial in r and ∂. One
more symbol stands for the imaginary unit. All is exact, so powers of N cancel before any rounding.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spins import Spins
from manyspin.algebra.states import State
from manyspin.algebra.subsystem import Powers, Subsystem
from manyspin.physics.model import Model
from manyspin.physics.observables import PAIRS, Preparation

Polynomial: TypeAlias = fmpq_mpoly
Term: TypeAlias = tuple[Powers, Powers, fmpq]
"""(p, q, c) for c r^p ∂^q."""
Moments: TypeAlias = dict[Powers, fmpq]
CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


class Variables:
    """The real variables of a state's subsystems, measured from the state's centre if `centred`."""

    def __init__(self, state: State, model: Model, centred: bool = True) -> None:
        self.state = state
        lossy, self._emulated = model._lossy, model._emulated
        self.indices: dict[Subsystem, range] = {}
        self.centre: list[fmpq] = []
        for part, factor in state.factors.items():
            centre = [*factor.centre(), fmpq(1)] if part in lossy else factor.centre()
            self.indices[part] = range(len(self.centre), len(self.centre) + len(centre))
            self.centre += centre
        self.count = len(self.centre)
        self.ring = fmpq_mpoly_ctx.get(("v", 2 * self.count + 1), "lex")
        self.i, *symbols = self.ring.gens()
        self.one = self.ring.constant(1)
        self.positions = [symbol + offset * centred for symbol, offset in zip(symbols, self.centre, strict=False)]
        self.partials = symbols[self.count :]
        self._caps = [(self._sites(part), part.count) for part in self.indices if isinstance(part, Spins)]
        self._modulus = self.i * self.i + 1
        self._cartesian: dict[Subsystem, list[Polynomial]] = {}
        self._right = {part: self._right_factors(part) for part in self.indices}

    def degree_caps(self) -> list[tuple[range, int]]:
        """Groups of variables with the largest degree that means anything: N spins hold at most N Pauli matrices."""
        return self._caps

    def degree_ceiling(self) -> int | None:
        """The largest total degree that means anything, if there is one."""
        is_capped = sum(len(indices) for indices, _ in self._caps) == self.count
        return sum(cap for _, cap in self._caps) if is_capped else None

    def _sites(self, part: Subsystem) -> range:
        """Under emulated loss the fourth variable only counts the atoms; the spins do not feel it."""
        return self.indices[part][:3] if part in self._emulated else self.indices[part]

    def of(self, part: Subsystem) -> tuple[list[Polynomial], list[Polynomial]]:
        """The subsystem's variables, and the derivatives by them."""
        return [self.positions[i] for i in self._sites(part)], [self.partials[i] for i in self._sites(part)]

    def occupation(self, spins: Spins) -> Polynomial:
        return [*self.of(spins)[0], self.one][3]

    def _right_factors(self, part: Subsystem) -> list[Polynomial]:
        """O -> O·F for each kind of factor F of an ordered product, in its order."""
        r, d = self.of(part)
        if not isinstance(part, Spins):
            return [r[0] - self.i * r[1] + (d[0] - self.i * d[1]) / 2, r[0] + self.i * r[1]]
        n, by_n = self.occupation(part), [*d, 0][3]
        degree = sum(position * partial for position, partial in zip(r, d, strict=True))
        x, y, z = (
            (r[a] * (part.count - degree + by_n) + n * d[a] + self.i * (r[b] * d[c] - r[c] * d[b])) / 2
            for a, b, c in CYCLIC
        )
        counter = self.positions[self.indices[part][-1]]
        number = part.count * counter if part in self._emulated else n * (part.count - degree) + degree
        self._cartesian[part] = [x, y, z, number]
        return [self.reduced(x + self.i * y), z, self.reduced(x - self.i * y), number]

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """With i² = -1."""
        return polynomial % self._modulus

    def parts(self, polynomial: Polynomial) -> tuple[Polynomial, Polynomial]:
        """The real and the imaginary part."""
        imaginary, real = divmod(polynomial, self.i)
        return real, imaginary

    def conjugate(self, polynomial: Polynomial) -> Polynomial:
        real, imaginary = self.parts(polynomial)
        return real - self.i * imaginary

    def constant(self, value: Scalar) -> Polynomial:
        return value.re + self.i * value.im

    def times_operator(self, operator: Operator, before: Polynomial | None = None) -> Polynomial:
        """The differential operator O -> O·operator, applied after `before`."""
        return self._multiplied(operator, self.one if before is None else before, self._composed)

    def operator_times(self, operator: Operator) -> Polynomial:
        """The differential operator O -> operator·O."""
        return self.conjugate(self.times_operator(operator.dag()))

    def preparing(self, preparation: Preparation) -> list[list[Term]]:
        """The terms of the real and of the imaginary part of a preparation."""
        differential = self.operator_times(preparation.left) + self.times_operator(preparation.right)
        return [list(self.terms(part)) for part in self.parts(differential)]

    def symbol(self, operator: Operator) -> Polynomial:
        """The polynomial that stands for `operator`."""
        return self._multiplied(operator, self.one, self._applied)

    def _multiplied(
        self, operator: Operator, start: Polynomial, step: Callable[[Polynomial, Polynomial, range], Polynomial]
    ) -> Polynomial:
        total = self.one * 0
        for word, coefficient in operator.terms.items():
            term = start
            for part, powers in word:
                for factor, power in zip(self._right[part], powers, strict=True):
                    for _ in range(power):
                        term = self.reduced(step(factor, term, self.indices[part]))
            total += term * self.constant(coefficient)
        return self.reduced(total)

    def _composed(self, first_order: Polynomial, inner: Polynomial, indices: Sequence[int]) -> Polynomial:
        return first_order * inner + self._differentiated(first_order, inner, indices)

    def _applied(self, first_order: Polynomial, function: Polynomial, indices: Sequence[int]) -> Polynomial:
        plain = first_order.subs({1 + self.count + index: 0 for index in indices})
        return plain * function + self._differentiated(first_order, function, indices)

    def _differentiated(self, first_order: Polynomial, inner: Polynomial, indices: Sequence[int]) -> Polynomial:
        if inner.is_constant():
            return 0
        return sum(first_order.derivative(1 + self.count + index) * inner.derivative(1 + index) for index in indices)

    def terms(self, real: Polynomial) -> Iterator[Term]:
        for exponents, coefficient in zip(real.monoms(), real.coeffs(), strict=True):
            assert exponents[0] == 0, "the polynomial must be real"
            powers = tuple(map(int, exponents))
            yield powers[1 : 1 + self.count], powers[1 + self.count :], coefficient

    def exists(self, powers: Powers) -> bool:
        """Whether there are enough spins for this correlator."""
        return all(sum(powers[indices.start : indices.stop]) <= cap for indices, cap in self.degree_caps())

    def weights(self, operator: Operator) -> list[Moments]:
        """The coefficients of the operator's polynomial: the real part, and the imaginary part if there is one."""
        real, imaginary = self.parts(self.symbol(operator))
        parts = [real] if imaginary.is_zero() else [real, imaginary]
        return list(map(self._coefficients, parts))

    def spin_weights(self, ensembles: Collection[Spins]) -> list[Moments]:
        """The `weights` of `Squeezing._operators`, without the detour through ordered products."""
        factors = [self._cartesian[part] for part in ensembles]
        x, y, z, number = (sum(column) for column in zip(*factors, strict=True))
        indices = [index for part in ensembles for index in self.indices[part]]
        linear = [self._applied(factor, self.one, indices) for factor in (number, x, y, z)]
        products = [self.reduced(self._applied((x, y, z)[a], linear[1 + b], indices)) for a, b in PAIRS]
        return [self._coefficients(self.parts(symbol)[0]) for symbol in (*linear, *products)]

    def _coefficients(self, real: Polynomial) -> Moments:
        return {powers: c for powers, _, c in self.terms(real) if self.exists(powers)}

    def initial_moments(self, degree: int) -> Moments:
        """The moments of the state about its centre that are not zero, up to `degree`."""
        moments: Moments = {(): fmpq(1)}
        for part, factor in self.state.factors.items():
            full = (0,) * (len(self.indices[part]) - len(factor.centre()))  # every site starts occupied
            moments = {
                before + powers + full: first * second
                for (before, first), (powers, second) in product(
                    moments.items(), factor.central_moments(degree).items()
                )
                if sum(before) + sum(powers) <= degree
            }
        return moments

    def initial_cost(self, degree: int) -> tuple[float, float]:
        """The work and the bytes of `initial_moments`."""
        factors = self.state.factors.values()
        count = math.prod(factor.moment_count(degree) for factor in factors)
        return 5e3 * count + sum(factor.moment_work(degree) for factor in factors), 400 * count


def moments_after(terms: Iterable[Term], moments: Mapping[Powers, fmpq]) -> Moments:
    """The moments of f -> <D f>, for the differential operator D with these terms."""
    result: defaultdict[Powers, fmpq] = defaultdict(fmpq)
    for (p, q, coefficient), (source, value) in product(terms, moments.items()):
        if all(have >= need for have, need in zip(source, p, strict=True)):
            target = tuple(e - a + b for e, a, b in zip(source, p, q, strict=True))
            result[target] += coefficient * value * math.prod(map(math.perm, target, q))
    return {powers: value for powers, value in result.items() if value}
