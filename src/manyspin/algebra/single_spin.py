"""Maps that act on each spin separately, applied to ordered products.

The ordered product S+^l Sz^m S-^n is a derivative at zero of G = exp(a S+) exp(b Sz) exp(c S-), and G is the product
over the spins of one 2 x 2 matrix g. A map M applied to each spin in turn therefore gives G times the sum over the
spins of g⁻¹ M(g), which is linear in the collective operators. Leibniz's rule turns that into ordered products. This
one formula holds all the single-spin dissipators in the appendices of Perlin and Rey.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from math import comb, prod

from manyspin.algebra.operator import Operator, ordered_product
from manyspin.algebra.printing import Word
from manyspin.algebra.scalar import Scalar, exact
from manyspin.algebra.subsystem import Ensemble, Powers

_ZERO, _ONE, _HALF = Scalar(), Scalar(1), exact(0.5)


@dataclass(frozen=True)
class SpinMatrix:
    """The 2 x 2 matrix [[a, b], [c, d]] on one spin, with up first."""

    a: Scalar = _ZERO
    b: Scalar = _ZERO
    c: Scalar = _ZERO
    d: Scalar = _ZERO

    def __add__(self, other: SpinMatrix) -> SpinMatrix:
        return SpinMatrix(self.a + other.a, self.b + other.b, self.c + other.c, self.d + other.d)

    def __mul__(self, factor: Scalar | int) -> SpinMatrix:
        return SpinMatrix(self.a * factor, self.b * factor, self.c * factor, self.d * factor)

    def __matmul__(self, other: SpinMatrix) -> SpinMatrix:
        return SpinMatrix(
            self.a * other.a + self.b * other.c,
            self.a * other.b + self.b * other.d,
            self.c * other.a + self.d * other.c,
            self.c * other.b + self.d * other.d,
        )

    @classmethod
    def of(cls, operator: Operator) -> SpinMatrix:
        """A polynomial in the operators of an ensemble, if that is a single spin."""
        total = cls()
        for word, coefficient in operator.terms.items():
            total += (_derivatives(*word[0][1][:3])[0] if word else _IDENTITY) * coefficient
        return total

    def dag(self) -> SpinMatrix:
        return SpinMatrix(self.a.conjugate(), self.c.conjugate(), self.b.conjugate(), self.d.conjugate())

    def dissipate(self, observable: SpinMatrix) -> SpinMatrix:
        """J† O J - {J† J, O}/2, with this matrix as J."""
        damping = self.dag() @ self * -_HALF
        return self.dag() @ observable @ self + damping @ observable + observable @ damping

    def summed(self, spins: Ensemble, number: Operator | int) -> Operator:
        """The sum of this matrix over the `number` spins of the ensemble."""
        linear = {(1, 0, 0, 0): self.b, (0, 0, 1, 0): self.c, (0, 1, 0, 0): self.a - self.d}
        return Operator((((spins, powers),), value) for powers, value in linear.items()) + number * (
            (self.a + self.d) * _HALF
        )


_IDENTITY = SpinMatrix(a=_ONE, d=_ONE)


@cache
def _derivatives(plus: int, z: int, minus: int) -> tuple[SpinMatrix, SpinMatrix]:
    """That derivative of g, and of its inverse."""
    raising = [_IDENTITY, SpinMatrix(b=_ONE), SpinMatrix()][min(plus, 2)]
    lowering = [_IDENTITY, SpinMatrix(c=_ONE), SpinMatrix()][min(minus, 2)]
    middle = SpinMatrix(a=_HALF**z, d=(-_HALF) ** z)
    return raising @ middle @ lowering, lowering @ middle @ raising * (-1) ** (plus + z + minus)


def _splits(powers: Powers, most_transverse: int) -> Iterator[tuple[Powers, Powers, int]]:
    """The terms of Leibniz's rule: the derivatives taken, those left, and the binomial factor."""
    plus, z, minus = powers
    for taken in product(range(min(plus, most_transverse) + 1), range(z + 1), range(min(minus, most_transverse) + 1)):
        left = tuple(power - count for power, count in zip(powers, taken, strict=True))
        yield taken, left, prod(map(comb, powers, taken))


@lru_cache(maxsize=4096)
def _dissipated(jump: SpinMatrix, powers: Powers) -> SpinMatrix:
    """That derivative of g⁻¹ D(g)."""
    total = SpinMatrix()
    for taken, left, ways in _splits(powers, 1):
        total += _derivatives(*taken)[1] @ jump.dissipate(_derivatives(*left)[0]) * ways
    return total


def _times_sum(
    spins: Ensemble, powers: Powers, matrix: Callable[[Powers], SpinMatrix], number: Operator | int
) -> Operator:
    """That derivative of G times the sum over the spins of a matrix function whose derivatives `matrix` gives."""
    total: list[tuple[Word, Scalar]] = []
    for taken, left, ways in _splits(powers, 2):
        if (factor := matrix(taken)) != SpinMatrix():
            total += (ordered_product(spins, (*left, 0)) * (factor * ways).summed(spins, number)).terms.items()
    return Operator(total)


def local_dissipator(jump: SpinMatrix, spins: Ensemble, powers: Powers, number: Operator | int) -> Operator:
    """The sum over the `number` spins of the dissipator of `jump`, applied to one ordered product."""
    counting = ordered_product(spins, (0, 0, 0, powers[3]))
    return counting * _times_sum(spins, powers[:3], lambda taken: _dissipated(jump, taken), number)


def loss_dissipator(spins: Ensemble, powers: Powers) -> Operator:
    """The sum over the atoms of what taking that atom away does to one ordered product: G g⁻¹ stands in for G."""
    without_each = _times_sum(spins, powers[:3], lambda taken: _derivatives(*taken)[1], spins.number)
    return (spins.number - 1) ** powers[3] * without_each - spins.number * ordered_product(spins, powers)


def linear_coefficients(operator: Operator) -> list[Scalar]:
    """Those of S+, Sz, S- and 1."""
    by_powers = {word[0][1][:3] if word else (): coefficient for word, coefficient in operator.terms.items()}
    return [by_powers.get(powers, Scalar()) for powers in ((1, 0, 0), (0, 1, 0), (0, 0, 1), ())]
