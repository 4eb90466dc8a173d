"""Padé approximants: found in multiple precision, evaluated in double-double.

Viskovatov's recurrence turns a series into a continued fraction, whose convergents are the diagonal approximants and
those next to the diagonal. All orders together cost O(M²), where one linear solve costs O(M³).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_poly

from manyspin.compute.double_double import plus, times, two_sum
from manyspin.compute.jit import Floats, kernel
from manyspin.compute.lanes import WIDTH, fused, load, magnitude, spread, store
from manyspin.compute.precision import precision
from manyspin.solvers.taylor.series import log2_sizes

_DITHER_BITS = 125  # well below the rounding of the coefficients, so it costs no accuracy
_PIVOT_BITS = 130  # of every pivot that ball arithmetic must certify
_GOLDEN = (math.sqrt(5) - 1) / 2
_ONE = np.array([[1.0, 0.0]])


@dataclass(frozen=True)
class Rational:
    """offset + 2^exponent · x^lead · P(x^stride) / Q(x^stride), where x = t / 2^time_exponent."""

    numerator: Floats  # high and low part of each coefficient
    denominator: Floats
    offset: float = 0.0
    exponent: int = 0
    lead: int = 0
    stride: int = 1
    time_exponent: int = 0

    @classmethod
    def polynomial(cls, coefficients: Sequence[arb]) -> Rational:
        """A plain polynomial, in a unit of time that brings its coefficients into the range of doubles."""
        sizes = log2_sizes(coefficients, len(coefficients))
        orders = np.flatnonzero(np.isfinite(sizes))
        if not len(orders):
            return cls(np.zeros((0, 2)), _ONE)
        middle, last = orders[(len(orders) - 1) // 2], orders[-1]
        time_exponent = round((sizes[middle] - sizes[last]) / max(last - middle, 1))
        exponent = int((sizes + time_exponent * np.arange(len(sizes))).max())
        scaled = [value * arb((1, order * time_exponent - exponent)) for order, value in enumerate(coefficients)]
        return cls(_doubles(scaled), _ONE, exponent=exponent, time_exponent=time_exponent)

    def __call__(self, t: Floats) -> tuple[Floats, Floats]:
        """The values, and a bound on the rounding of their evaluation."""
        x = np.zeros(len(t) + WIDTH)
        x[: len(t)] = np.ldexp(t, -self.time_exponent)
        top, bottom = np.empty((2, len(x))), np.empty((2, len(x)))
        argument = x**self.stride
        _horner(self.numerator, argument, top)
        _horner(self.denominator, argument, bottom)
        ratio = top[0] / bottom[0]
        rounding = 2.0**-100 * (top[1] + np.abs(ratio) * bottom[1]) / np.abs(bottom[0]) + 2.0**-49 * np.abs(ratio)
        change, rounding = np.ldexp(np.array([ratio, rounding]) * x**self.lead, self.exponent)[:, : len(t)]
        return self.offset + change, rounding + 2.0**-52 * abs(self.offset)


def approximants(coefficients: list[arb], orders: Sequence[int], time_exponent: int) -> list[Rational]:
    """For each of `orders`, the approximant that matches the series through that order.

    The constant term stays outside, and an even or odd series is taken as one in t², which halves the degrees.
    """
    present = [order for order, value in enumerate(coefficients[: max(orders) + 1]) if order and value != 0]
    if not present:
        return [Rational.polynomial(coefficients[:1]) for _ in orders]
    lead, stride = present[0], math.gcd(*(order - present[0] for order in present)) or 1
    padded = coefficients + [arb(0)] * (max(orders) + 1 - len(coefficients))
    scaled = [padded[order] * arb((1, order * time_exponent)) for order in range(lead, max(orders) + 1, stride)]
    sizes = log2_sizes(scaled, len(scaled))
    exponent = int(sizes.max())
    terms = _dithered([value * arb((1, -exponent)) for value in scaled], sizes - exponent)
    counts = [max((order - lead) // stride + 1, 0) for order in orders]
    bits = 320 + 4 * len(terms)
    while (fractions := _convergents(terms, counts, bits)) is None:
        bits *= 2
    offset = float(coefficients[0])
    return [Rational(top, bottom, offset, exponent, lead, stride, time_exponent) for top, bottom in fractions]


def _dithered(terms: list[arb], sizes: Floats) -> list[arb]:
    """Rational and other special series make pivots vanish exactly; a fixed, tiny, irregular nudge prevents that."""
    known = np.flatnonzero(np.isfinite(sizes))
    envelope = np.interp(np.arange(len(terms)), known, sizes[known])
    return [
        (value + arb((1, int(size) - _DITHER_BITS)) * (1 + (order + 1) ** 3 * _GOLDEN % 1) * (-1) ** (order // 3)).mid()
        for order, (value, size) in enumerate(zip(terms, envelope.tolist(), strict=True))
    ]


def _convergents(terms: list[arb], counts: Sequence[int], bits: int) -> list[tuple[Floats, Floats]] | None:
    """Numerator and denominator that match the first `count` terms, for each count; None if `bits` are too few."""
    with precision(bits):
        series = arb_poly(terms)
        # Q_n · series - P_n = x^(n+1) · remainder_n
        denominators = [arb_poly([1]), arb_poly([1])]
        earlier, remainder = series, series.right_shift(1)
        for step in range(max(counts) - 1):
            ratio = remainder[0] / earlier[0]
            if ratio.rel_accuracy_bits() < _PIVOT_BITS:
                if bits < 40_000:
                    return None
                break  # the series is rational to thousands of digits
            denominators.append(denominators[-1] - (denominators[-2] * ratio).left_shift(1))
            earlier, remainder = remainder, (remainder - earlier * ratio).truncate(len(terms) - step - 1).right_shift(1)
        fractions = []
        for count in counts:
            denominator = denominators[min(count, len(denominators) - 1)]
            degrees = (count + 1) // 2
            numerator = (denominator * series.truncate(degrees)).truncate(degrees)
            fractions.append((_doubles(numerator.coeffs()), _doubles(denominator.coeffs())))
        return fractions


def _doubles(coefficients: Sequence[arb]) -> Floats:
    highs = [float(value) for value in coefficients]
    lows = [float(value - high) for value, high in zip(coefficients, highs, strict=True)]
    return np.column_stack([highs, lows])


@kernel
def _horner(coefficients: Floats, x: Floats, out: Floats) -> None:
    """The polynomial at x >= 0, and the sum of the magnitudes of its terms. The last lanes of x are padding."""
    for start in range(0, len(x) - WIDTH, WIDTH):
        point = load(x, start)
        high = low = total = spread(0.0)
        for order in range(len(coefficients) - 1, -1, -1):
            term = spread(coefficients[order, 0])
            high, low = times(high, low, point)
            high, low = plus(high, low, term, spread(coefficients[order, 1]))
            high, low = two_sum(high, low)
            total = fused(total, point, magnitude(term))
        store(out, start, high)
        store(out, len(x) + start, total)
