"""Operators: immutable sums of ordered products with exact coefficients."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import starmap
from types import MappingProxyType
from typing import Any, NoReturn

from manyspin import limits
from manyspin.algebra.letters import Letter, factors_of, in_order, shares_of, word_of
from manyspin.algebra.printing import Word, render, word_weight
from manyspin.algebra.scalar import Number, Scalar, exact, is_number, whole_number
from manyspin.algebra.subsystem import Ensemble, Powers, Subsystem, distinct
from manyspin.errors import InputError, LimitError, shown


class Operator:
    """A polynomial in the operators of ensembles and modes, kept as a sum of ordered products S+^l Sz^m S-^n.

    Build one from `Spins` with `+ - * / **`. Arithmetic is exact and no term is dropped for being small.
    Equality is that of the ordered products, without identities that hold for one N only (Sz^2 = 1/4 for one spin).
    """

    __slots__ = ("_hash", "_subsystems", "_terms", "_weight")
    __array_ufunc__ = None  # so that numpy scalars leave `2.0 * operator` to us

    def __init__(self, terms: Iterable[tuple[Word, Scalar]] = ()) -> None:
        total: dict[Word, Scalar] = {}
        for word, coefficient in terms:
            earlier = total.get(word)
            total[word] = coefficient if earlier is None else earlier + coefficient
        self._terms = {word: coefficient for word, coefficient in total.items() if coefficient}
        self._hash: int | None = None
        self._subsystems: tuple[Subsystem, ...] | None = None
        self._weight: int | None = None

    @property
    def terms(self) -> Mapping[Word, Scalar]:
        """The coefficient of each ordered product, which is a tuple of (subsystem, powers)."""
        return MappingProxyType(self._terms)

    @property
    def subsystems(self) -> tuple[Subsystem, ...]:
        if self._subsystems is None:
            self._subsystems = distinct(part.host for word in self._terms for part, _ in word)
        return self._subsystems

    @property
    def weight(self) -> int:
        """The largest number of factors in a term."""
        if self._weight is None:
            self._weight = max(map(word_weight, self._terms), default=0)
        return self._weight

    def coefficient(self, product: Operator | Number) -> Scalar:
        """The coefficient of one ordered product, such as `S.plus * S.z**2`, or of 1."""
        terms = as_operator(product, "the product").terms
        if len(terms) != 1:
            raise InputError(f"expected one ordered product, such as S.plus * S.z * S.minus, got {shown(product)}")
        ((word, scale),) = terms.items()
        return self._terms.get(word, Scalar()) / scale

    def dag(self) -> Operator:
        """The adjoint."""
        return Operator(
            (word, coefficient.conjugate() * constant)
            for own, coefficient in self._terms.items()
            for word, constant in in_order(tuple((part, part.adjoint(powers)) for part, powers in reversed(own)))
        )

    @property
    def is_hermitian(self) -> bool:
        return self == self.dag()

    def by_charge(self) -> dict[int, Operator]:
        """The parts that raise the total of all Sz and all quanta by a definite amount."""
        parts: dict[int, list[tuple[Word, Scalar]]] = {}
        for word, coefficient in self._terms.items():
            parts.setdefault(sum(part.charge(powers) for part, powers in word), []).append((word, coefficient))
        return {charge: Operator(terms) for charge, terms in parts.items()}

    def turned(self, angle: float) -> Operator:
        """With a phase of `angle` for each unit of charge."""
        parts = self.by_charge().items()
        return sum((part * cmath.exp(1j * q * angle) for q, part in parts), Operator()) if angle else self

    def with_factor_replaced(self, subsystem: Subsystem, transform: Callable[[Word], Operator]) -> Operator:
        """With the subsystem's part of every term replaced by `transform` of it; terms without one vanish."""
        return Operator(
            term
            for word, coefficient in self._terms.items()
            for host, share in shares_of(word)
            if host == subsystem
            for term in (
                Operator([(tuple(other for other in word if other not in share), coefficient)]) * transform(share)
            ).terms.items()
        )

    def substituted(self, image: Callable[[Subsystem, Letter], Operator]) -> Operator:
        """With an operator in the place of each single factor."""
        products = (
            math.prod(starmap(image, factors_of(word)), start=Operator([((), coefficient)]))
            for word, coefficient in self._terms.items()
        )
        return Operator(term for one in products for term in one.terms.items())

    def latex(self) -> str:
        return render(self._terms, latex=True)

    def __add__(self, other: Operator | Number) -> Operator:
        if not _is_operand(other):
            return NotImplemented
        total = Operator([*self._terms.items(), *as_operator(other, "a term").terms.items()])
        _ = total.subsystems  # which refuses two of one name
        return total

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __sub__(self, other: Operator | Number) -> Operator:
        return self + -as_operator(other, "a term") if _is_operand(other) else NotImplemented

    def __rsub__(self, other: Number) -> Operator:
        return -self + other

    def __mul__(self, other: Operator | Number) -> Operator:
        if isinstance(other, Operator):
            return Operator(self._product_terms(other))
        if not is_number(other):
            return NotImplemented
        factor = exact(other)
        return Operator((word, coefficient * factor) for word, coefficient in self._terms.items())

    def __rmul__(self, other: Number) -> Operator:
        return self.__mul__(other)

    def __truediv__(self, other: Number) -> Operator:
        return self * (Scalar(1) / other) if is_number(other) else NotImplemented

    def __pow__(self, power: Number) -> Operator:
        count = whole_number(power, "the power of an operator", least=0)
        if count > limits.POWER:
            raise LimitError(f"the power of an operator can be at most {limits.POWER}, got {shown(count)}")
        result = self if count else as_operator(1, "")
        for _ in range(count - 1):
            result *= self
        return result

    def __xor__(self, other: object) -> NoReturn:
        raise InputError("in Python a power is written with **, as in S.z**2")

    def _product_terms(self, other: Operator) -> Iterator[tuple[Word, Scalar]]:
        distinct([*self.subsystems, *other.subsystems])
        if self.weight + other.weight > limits.OPERATOR_WEIGHT:
            raise LimitError(f"a product can have at most {limits.OPERATOR_WEIGHT} factors; use lower powers")
        work = len(self._terms) * len(other._terms)
        for left, left_coefficient in self._terms.items():
            for right, right_coefficient in other._terms.items():
                if work > limits.PRODUCT_WORK:
                    raise LimitError(f"a product expands to over {limits.PRODUCT_WORK:,} terms; use lower powers")
                coefficient = left_coefficient * right_coefficient
                words = in_order(left + right) if left and right else [(left or right, 1)]
                work += len(words) - 1
                for word, constant in words:
                    yield word, coefficient * constant

    def __eq__(self, other: Any) -> bool:
        return self._terms == as_operator(other, "")._terms if _is_operand(other) else NotImplemented

    def __hash__(self) -> int:
        if self._hash is None:
            terms = frozenset((word, value.re.p, value.re.q, value.im.p) for word, value in self._terms.items())
            self._hash = hash(terms if self.weight else self._terms.get((), 0))
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (list(self._terms.items()),)  # without the hash, which differs from process to process

    def __bool__(self) -> bool:
        return bool(self._terms)

    def __repr__(self) -> str:
        return render(self._terms, latex=False)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def _is_operand(value: object) -> bool:
    return isinstance(value, Operator) or is_number(value)


def ordered_product(part: Subsystem, powers: Powers) -> Operator:
    return Operator([(((part, powers),) if any(powers) else (), Scalar(1))])


def single_factor(host: Subsystem, letter: Letter) -> Operator:
    if isinstance(host, Ensemble):
        return Operator([(word_of(host, (letter,)), Scalar(1))])
    return ordered_product(host, tuple(int(k == letter[1]) for k in range(len(host.axes))))


def as_operator(value: object, name: str) -> Operator:
    """`value`, with a number standing for that multiple of the identity; or an error that calls it `name`."""
    if isinstance(value, Operator):
        return value
    if hasattr(value, "as_operator"):  # a mode
        return value.as_operator()
    if not is_number(value):
        raise InputError(f"{name} must be an operator, such as S.z**2 for S = Spins(100), got {shown(value)}")
    return Operator([((), exact(value))])


def commutator(a: Operator, b: Operator) -> Operator:
    """[a, b] = a b - b a."""
    return a * b - b * a


def anticommutator(a: Operator, b: Operator) -> Operator:
    """{a, b} = a b + b a."""
    return a * a * 2 if a is b else a * b + b * a
