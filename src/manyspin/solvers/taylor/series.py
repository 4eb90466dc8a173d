"""Power series in time with an estimate of their rounding, in multiple precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from flint import arb, arb_poly, fmpq, fmpz

from manyspin.arrays import Floats, Integers
from manyspin.compute.precision import precision, two_to_the
from manyspin.moments.push import Derivatives

SERIES_BITS = 384
_ZERO = arb(0)


@dataclass(frozen=True)
class Series:
    """The first `length` coefficients, twice: `perturbed` is `best` moved by the estimated rounding errors.

    Whatever is derived from both in the same way differs by its own rounding error. Use within `precision`.
    """

    best: arb_poly
    perturbed: arb_poly
    length: int

    @classmethod
    def constant(cls, value: fmpq | int, length: int) -> Series:
        return cls(arb_poly([value]), arb_poly([value]), length)

    @classmethod
    def from_derivatives(cls, derivatives: Derivatives, column: int) -> Series:
        if not derivatives.high[:, column].any() and not derivatives.rounding[:, column].any():
            return cls.constant(0, len(derivatives.high))
        parts = (derivatives.high, derivatives.low, derivatives.rounding, derivatives.exponents)
        best, perturbed = [], []
        for order, (high, low, rounding, exponent) in enumerate(
            zip(*(p[:, column].tolist() for p in parts), strict=True)
        ):
            if high or rounding:
                scale = two_to_the(exponent) * _inverse_factorial(order)
                value = (arb(high) + low) * scale
                best.append(value)
                perturbed.append(value + scale * rounding)
            else:
                best.append(_ZERO)
                perturbed.append(_ZERO)
        return cls(arb_poly(best), arb_poly(perturbed), len(best))

    @cached_property
    def coefficients(self) -> list[arb]:
        """The `midpoints` of the best."""
        return midpoints(self.best)

    def truncated(self, order: int, length: int) -> Series:
        """The sum through `order` as an exact polynomial, whose products are kept to `length` coefficients."""
        return Series(self.best.truncate(order + 1), self.perturbed.truncate(order + 1), length)

    def times_t(self) -> Series:
        best, perturbed = (side.left_shift(1).truncate(self.length) for side in (self.best, self.perturbed))
        return Series(best, perturbed, self.length)

    def __bool__(self) -> bool:
        return bool(len(self.best) or len(self.perturbed))

    def __reduce__(self) -> tuple[object, ...]:
        with precision(SERIES_BITS):
            parts = [[value.man_exp() for value in midpoints(side)] for side in (self.best, self.perturbed)]
        return _restore, (
            *[[(int(mantissa), int(exponent)) for mantissa, exponent in side] for side in parts],
            self.length,
        )

    def __add__(self, other: Series) -> Series:
        if not self:
            return other
        return Series(self.best + other.best, self.perturbed + other.perturbed, self.length)

    def __sub__(self, other: Series) -> Series:
        return Series(self.best - other.best, self.perturbed - other.perturbed, self.length)

    def __mul__(self, other: Series | fmpq | int) -> Series:
        if not self:
            return self
        if not isinstance(other, Series):
            factor = arb(other)
            return self if other == 1 else Series(self.best * factor, self.perturbed * factor, self.length)
        best, perturbed = self.best * other.best, self.perturbed * other.perturbed
        return Series(best.truncate(self.length), perturbed.truncate(self.length), self.length)


@cache
def _inverse_factorial(order: int) -> arb:
    with precision(SERIES_BITS):
        return 1 / arb(fmpz.fac_ui(order))


def _restore(best: list[tuple[int, int]], perturbed: list[tuple[int, int]], length: int) -> Series:
    with precision(SERIES_BITS):
        return Series(arb_poly(list(map(arb, best))), arb_poly(list(map(arb, perturbed))), length)


def midpoints(polynomial: arb_poly) -> list[arb]:
    """The coefficients, with those that cancelled exactly as zeros."""
    return [_ZERO if coefficient.contains(_ZERO) else coefficient.mid() for coefficient in polynomial.coeffs()]


def log2_sizes(coefficients: Sequence[arb], length: int) -> Floats:
    """log2 of each magnitude, which may be far outside the range of doubles."""
    sizes = [-math.inf if value.is_zero() else _log2_size(value) for value in coefficients[:length]]
    return np.array(sizes + [-math.inf] * (length - len(coefficients)))


def _log2_size(value: arb) -> float:
    if 1e-300 < (size := abs(float(value))) < 1e300:
        return math.log2(size)
    mantissa, exponent = value.man_exp()
    return math.log2(abs(int(mantissa))) + int(exponent)


def log2_radius(sizes: Floats) -> float:
    """log2 of the time up to which the last quarter of the terms is smaller than the quarter before it.

    Up to there the series is seen to converge. It is not finite if either quarter is empty.
    """
    orders = np.flatnonzero(np.isfinite(sizes))
    last = orders[4 * orders > 3 * (len(sizes) - 1)]
    before = orders[(2 * orders >= len(sizes) - 1) & (4 * orders <= 3 * (len(sizes) - 1))]
    if not len(last) or not len(before):
        return -math.inf
    return log2_crossing(sizes, before, last)


def log2_crossing(sizes: Floats, early: Integers, late: Integers) -> float:
    """log2 of the time at which the largest term of the `late` orders overtakes the largest of the `early` ones."""
    crossings = (sizes[early, None] - sizes[late]) / (late - early[:, None])
    return float(crossings.max(axis=0).min())
