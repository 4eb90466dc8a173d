"""Operators as polynomials on the Bloch ball, and multiplication as a differential operator on those.

An operator O is the polynomial f(r) = tr[O rho(r)^(⊗N)], so x^a y^b z^c is the correlator of a + b + c Pauli matrices
on distinct spins. A differential operator, sum of c r^p ∂^q with the derivatives on the right, is held as a polynomial
in r and ∂. One more symbol stands for the imaginary unit. All is exact, so powers of N cancel before any rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spins import Spins
from manyspin.algebra.subsystem import Powers, Subsystem

Polynomial: TypeAlias = fmpq_mpoly
Term: TypeAlias = tuple[Powers, Powers, fmpq]
"""(p, q, c) for c r^p ∂^q."""


class Variables:
    """The real variables of some subsystems, measured from `origin`."""

    def __init__(self, origin: Mapping[Subsystem, Sequence[fmpq]]) -> None:
        self.indices: dict[Subsystem, range] = {}
        self.origin: list[fmpq] = []
        for part, centre in origin.items():
            self.indices[part] = range(len(self.origin), len(self.origin) + len(centre))
            self.origin += centre
        self.count = len(self.origin)
        self._ring = fmpq_mpoly_ctx.get(("v", 2 * self.count + 1), "lex")
        self.i, *symbols = self._ring.gens()
        self.one = self._ring.constant(1)
        self.positions = [symbol + offset for symbol, offset in zip(symbols, self.origin, strict=False)]
        self.partials = symbols[self.count :]
        self._right = {part: self._right_factors(part) for part in origin}

    def degree_caps(self) -> list[tuple[range, int]]:
        """Groups of variables with the largest degree that means anything: N spins hold at most N Pauli matrices."""
        return [(indices, part.count) for part, indices in self.indices.items() if isinstance(part, Spins)]

    def _right_factors(self, part: Subsystem) -> list[Polynomial]:
        """O -> O·F for each kind of factor F of an ordered product, in its order."""
        assert isinstance(part, Spins)
        r = [self.positions[index] for index in self.indices[part]]
        d = [self.partials[index] for index in self.indices[part]]
        idle_spins = part.count - (r[0] * d[0] + r[1] * d[1] + r[2] * d[2])
        x, y, z = (
            (r[a] * idle_spins + d[a] + self.i * (r[b] * d[c] - r[c] * d[b])) / 2
            for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        )
        return [self.reduced(x + self.i * y), z, self.reduced(x - self.i * y), self.one * part.count]

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """With i² = -1."""
        return polynomial % (self.i * self.i + 1)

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

    def _composed(self, first_order: Polynomial, inner: Polynomial, indices: range) -> Polynomial:
        return first_order * inner + self._differentiated(first_order, inner, indices)

    def _applied(self, first_order: Polynomial, function: Polynomial, indices: range) -> Polynomial:
        plain = first_order.subs({1 + self.count + index: 0 for index in indices})
        return plain * function + self._differentiated(first_order, function, indices)

    def _differentiated(self, first_order: Polynomial, inner: Polynomial, indices: range) -> Polynomial:
        return sum(first_order.derivative(1 + self.count + index) * inner.derivative(1 + index) for index in indices)

    def terms(self, real: Polynomial) -> Iterator[Term]:
        for exponents, coefficient in zip(real.monoms(), real.coeffs(), strict=True):
            assert exponents[0] == 0, "the polynomial must be real"
            powers = tuple(map(int, exponents))
            yield powers[1 : 1 + self.count], powers[1 + self.count :], coefficient

    def monomials(self, real: Polynomial) -> dict[Powers, fmpq]:
        """The coefficients of a real polynomial, without the correlators of more spins than there are."""
        caps = self.degree_caps()
        return {
            powers: coefficient
            for powers, _, coefficient in self.terms(real)
            if all(sum(powers[indices.start : indices.stop]) <= cap for indices, cap in caps)
        }
