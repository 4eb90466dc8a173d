"""Exact complex rational numbers, the coefficients of operators."""

from __future__ import annotations

import cmath
import numbers
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache, total_ordering
from typing import Any, SupportsComplex, SupportsFloat, TypeAlias

import numpy as np
from flint import fmpq

from manyspin.errors import InputError, LimitError, shown

Number: TypeAlias = complex | SupportsFloat | SupportsComplex
# In full, so that neither the caller's context nor its defaults reach our text.
_SIXTEEN_DIGITS = Context(16, ROUND_HALF_EVEN, MIN_EMIN, MAX_EMAX, capitals=0, clamp=0, flags=[], traps=[])


@total_ordering
class Scalar:
    """A complex number with rational parts. It compares equal to Python numbers, and `complex()` converts it."""

    __slots__ = ("im", "re")

    def __init__(self, re: fmpq | int = 0, im: fmpq | int = 0) -> None:
        self.re: fmpq = re if type(re) is fmpq else fmpq(re)
        self.im: fmpq = im if type(im) is fmpq else fmpq(im)

    @property
    def real(self) -> Fraction:
        return Fraction(int(self.re.p), int(self.re.q))

    @property
    def imag(self) -> Fraction:
        return Fraction(int(self.im.p), int(self.im.q))

    def conjugate(self) -> Scalar:
        return Scalar(self.re, -self.im)

    def squared_magnitude(self) -> fmpq:
        return self.re * self.re + self.im * self.im

    def __add__(self, other: Number) -> Scalar:
        if not isinstance(other, Scalar):
            return self + exact(other) if is_number(other) else NotImplemented
        return Scalar(self.re + other.re, self.im + other.im)

    def __mul__(self, other: Any) -> Scalar:
        if type(other) in (int, fmpq):
            return self if other == 1 else Scalar(self.re * other, self.im * other)
        if not isinstance(other, Scalar):
            return self * exact(other) if is_number(other) else NotImplemented
        if not other.im:
            return Scalar(self.re * other.re, self.im and self.im * other.re)
        return Scalar(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Scalar:
        return Scalar(-self.re, -self.im)

    def __sub__(self, other: Number) -> Scalar:
        return self + -exact(other) if is_number(other) else NotImplemented

    def __rsub__(self, other: Number) -> Scalar:
        return -self + other

    def __truediv__(self, other: Number) -> Scalar:
        if not is_number(other):
            return NotImplemented
        divisor = exact(other)
        if not divisor:
            raise InputError("division by zero")
        return self * divisor.conjugate() * (1 / divisor.squared_magnitude())

    def __rtruediv__(self, other: Number) -> Scalar:
        return exact(other) / self

    def __pow__(self, power: Number) -> Scalar:
        """Exact for a whole power, and otherwise to the digits of a float."""
        if not isinstance(power, int):
            given = exact(power)
            return (
                self ** int(given.re.p) if not given.im and given.re.q == 1 else exact(complex(self) ** complex(given))
            )
        if power < 0:
            return Scalar(1) / self**-power
        if power == 0:
            return Scalar(1)
        root = self ** (power // 2)
        return root * root * self if power % 2 else root * root

    def __abs__(self) -> float:
        return abs(complex(self))

    def __bool__(self) -> bool:
        return bool(self.re or self.im)

    def __complex__(self) -> complex:
        return complex(int(self.re.p) / int(self.re.q), int(self.im.p) / int(self.im.q))

    def __float__(self) -> float:
        if self.im != 0:
            raise TypeError(f"{self} is not real; use complex()")
        return float(self.real)

    def __eq__(self, other: Any) -> bool:
        if isinstance(other, Scalar):
            return bool(self.re == other.re and self.im == other.im)
        if not is_number(other):
            return NotImplemented
        try:
            return not self - other
        except InputError:
            return False

    def __lt__(self, other: Number) -> bool:
        return bool(real_number(self, "a number to compare") < real_number(other, "a number to compare"))

    def __format__(self, spec: str) -> str:
        return format(complex(self) if self.im != 0 else float(self), spec) if spec else repr(self)

    def __hash__(self) -> int:
        return hash(self.real) if self.im == 0 else hash((self.real, self.imag))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_parts, (self.real, self.imag)

    def __repr__(self) -> str:
        if self.im == 0:
            return rational_text(self.real)
        numerator, slash, denominator = rational_text(abs(self.imag)).partition("/")
        imaginary = f"{numerator}j{slash}{denominator}"
        if self.re == 0:
            return imaginary if self.im > 0 else f"-{imaginary}"
        return f"({rational_text(self.real)} {'+' if self.im > 0 else '-'} {imaginary})"


def _from_parts(real: Any, imag: Any) -> Scalar:
    return Scalar(_rational(real), _rational(imag))


def is_number(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iufc"
    return isinstance(value, (Scalar, int, fmpq, numbers.Number)) and not isinstance(value, bool)


def exact(value: Any) -> Scalar:
    """The exact value of a number. A float counts as the decimal that Python prints for it: 0.1 is 1/10."""
    if isinstance(value, Scalar):
        return value
    if type(value) in (int, fmpq):
        return Scalar(value)
    if not is_number(value):
        raise InputError(f"expected a number, got {shown(value)}")
    if isinstance(value, np.ndarray):
        value = value[()]
    if not isinstance(value, numbers.Rational) and not cmath.isfinite(value):
        raise InputError(f"expected a finite number, got {value}")
    return _from_parts(value.real, value.imag)


@lru_cache(256, typed=True)  # a model repeats a few rates, and reading a decimal is slow
def _rational(value: Any) -> fmpq:
    if not isinstance(value, numbers.Rational):
        value = Fraction(value if isinstance(value, Decimal) else Decimal(repr(float(value))))
    return fmpq(int(value.numerator), int(value.denominator))


def real_number(value: Any, name: str) -> fmpq:
    """`value` as an exact real number, or an error that calls it `name`."""
    try:
        number = exact(value)
    except InputError:
        raise InputError(f"{name} must be a finite real number, got {shown(value)}") from None
    if number.im != 0:
        raise InputError(f"{name} must be real, got {number}")
    return number.re


def real_float(value: Any, name: str = "this") -> float:
    """Likewise, as a float."""
    try:
        return float(Scalar(real_number(value, name)))
    except OverflowError:
        raise LimitError(f"{name} must be below 1e308") from None


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int (1e4 will do), or an error that calls it `name`."""
    number = real_number(value, name)
    if number.q != 1 or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {shown(Scalar(number))}")
    return int(number.p)


def rational_text(value: Fraction) -> str:
    """A short fraction or decimal where that is exact; otherwise 16 digits."""
    numerator, denominator = value.numerator, value.denominator
    if denominator == 1 and abs(numerator) < 10**30:
        return str(numerator)
    with localcontext(_SIXTEEN_DIGITS):
        rounded = (Decimal(numerator) / denominator).normalize()
    is_decimal = denominator % 5 == 0 and Fraction(rounded) == value
    if not is_decimal and denominator < 10**9 and abs(numerator) < 10**30:
        return f"{numerator}/{denominator}"
    return f"{rounded:f}" if -5 < rounded.adjusted() < 16 else f"{rounded:e}"
