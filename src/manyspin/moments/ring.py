"""The polynomials that stand for operators, and for differential operators on those.

A differential operator, sum of c r^p ∂^q with the derivatives on the right, is held as a polynomial in r and ∂. One
more symbol stands for the imaginary unit. All is exact, so powers of N cancel before any rounding.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly_ctx

from manyspin.algebra.operator import Operator
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.subsystem import Polynomial, Powers

Term: TypeAlias = tuple[Powers, Powers, fmpq]
"""(p, q, c) for c r^p ∂^q."""
Claim: TypeAlias = Callable[[str, float], None]
_WORK_PER_TERM = (1e3, 150)  # in Python: for a term, and for each variable


def unclaimed(task: str, work: float) -> None:
    pass


class SymbolRing(ABC):
    def __init__(self, count: int, claim: Claim = unclaimed) -> None:
        self.count, self._claim = count, claim
        self.ring = fmpq_mpoly_ctx.get(("v", 2 * count + 1), "lex")
        self.i, *symbols = self.ring.gens()
        self.one, self._modulus = self.ring.constant(1), self.i * self.i + 1
        self.positions, self.partials = symbols[:count], symbols[count:]

    @abstractmethod
    def symbol(self, operator: Operator) -> Polynomial:
        """The polynomial that stands for `operator`."""

    def product_symbol(self, a: Operator, b: Operator) -> Polynomial:
        return self.symbol(a * b)

    def existing(self, symbol: Polynomial) -> Polynomial:
        """Without any correlators for which there are too few spins."""
        return symbol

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

    def _spend(self, prices: tuple[float, float], terms: float) -> None:
        self._claim("writing down the equations", terms * (prices[0] + prices[1] * self.count))

    def terms(self, real: Polynomial) -> Iterator[Term]:
        self._spend(_WORK_PER_TERM, len(real))
        for exponents, coefficient in zip(real.monoms(), real.coeffs(), strict=True):
            assert exponents[0] == 0, "the polynomial must be real"
            powers = tuple(map(int, exponents))
            yield powers[1 : 1 + self.count], powers[1 + self.count :], coefficient
