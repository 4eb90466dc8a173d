"""Padé approximants: found in multiple precision, evaluated in double-double.

Viskovatov's recurrence turns a series into a continued fraction, whose convergents are the diagonal approximants and
those next to the diagonal. All orders together cost O(M²), where one linear solve costs O(M³).
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_poly

from manyspin.arrays import Floats
from manyspin.compute.double_double import plus, times
from manyspin.compute.jit import inlined, kernel
from manyspin.compute.lanes import WIDTH, broadcast, fused, lane, load, magnitude
from manyspin.compute.precision import precision, two_to_the
from manyspin.solvers.taylor.series import log2_crossing, log2_sizes

_DITHER_BITS = 125  # well below the rounding of the coefficients, so it costs no accuracy
_PIVOT_BITS = 130  # of every pivot that ball arithmetic must certify
_UNDERFLOW = 2.0**-920  # the rounding of a term this large covers what a smaller one loses
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class RationalFunctions:
    """Several functions offset + 2^exponent · x^lead · P(x^stride) / Q(x^stride), where x = t / 2^time_exponent."""

    polynomials: Floats  # [function, P or Q, power, high or low part]
    offset: float = 0.0
    exponent: int = 0
    lead: int = 0
    stride: int = 1
    time_exponent: int = 0

    @classmethod
    def polynomial(cls, coefficients: Sequence[arb], copies: int = 1, sizes: Floats | None = None) -> RationalFunctions:
        """A plain polynomial, in a unit of time that brings its coefficients into the range of doubles."""
        sizes = log2_sizes(coefficients, len(coefficients)) if sizes is None else sizes
        orders = np.flatnonzero(np.isfinite(sizes))
        if not len(orders):
            return cls(_table([([], [arb(1)])] * copies))
        early, late = np.array_split(orders, 2)
        time_exponent = round(log2_crossing(sizes, early, late)) if len(late) else 0
        exponent = int((sizes + time_exponent * np.arange(len(sizes))).max())
        scaled = [value * two_to_the(order * time_exponent - exponent) for order, value in enumerate(coefficients)]
        return cls(_table([(scaled, [arb(1)])] * copies), exponent=exponent, time_exponent=time_exponent)

    def __call__(self, t: Floats) -> Floats:
        """[2, function, time]: the values, and a bound on the rounding of their evaluation."""
        x = np.zeros(len(t) + WIDTH)
        x[: len(t)] = np.ldexp(t, -self.time_exponent)
        out = np.empty((2, len(self.polynomials), len(x)))
        _evaluate(self.polynomials, x**self.stride, x**self.lead, out)
        out = np.ldexp(out[:, :, : len(t)], self.exponent)
        out[0] += self.offset
        out[1] += 2.0**-52 * abs(self.offset)
        return out


def approximants(
    coefficients: list[arb], sizes: Floats, orders: Sequence[int], time_exponent: int
) -> RationalFunctions:
    """For each of `orders`, the approximant that matches the series through that order. `sizes` are `log2_sizes`.

    The constant term stays outside, and an even or odd series is taken as one in t², which halves the degrees.
    """
    present = 1 + np.flatnonzero(np.isfinite(sizes[1 : max(orders) + 1]))
    if not len(present):
        return RationalFunctions.polynomial(coefficients[:1], len(orders))
    lead, stride = int(present[0]), int(np.gcd.reduce(present - present[0])) or 1
    used = np.arange(lead, max(orders) + 1, stride)
    exponent = int((sizes[used] + time_exponent * used).max())
    scales = time_exponent * used - exponent
    padded = coefficients + [arb(0)] * (len(sizes) - len(coefficients))
    terms = [padded[order] * two_to_the(scale) for order, scale in zip(used.tolist(), scales.tolist(), strict=True)]
    terms = _dithered(terms, sizes[used] + scales)
    counts = [max((order - lead) // stride + 1, 0) for order in orders]
    bits = 250 + 4 * len(terms)
    fractions = _convergents(terms, counts, bits, certified=True)
    if fractions is None:
        # Tiny pivots inflate the balls far beyond the true error, which the comparison of approximants covers anyway.
        fractions = _convergents(terms, counts, 800 + bits, certified=False)
    assert fractions is not None
    return RationalFunctions(fractions, float(coefficients[0]), exponent, lead, stride, time_exponent)


def _dithered(terms: list[arb], sizes: Floats) -> list[arb]:
    """Rational and other special series make pivots vanish exactly; a fixed, tiny, irregular nudge prevents that."""
    known = np.flatnonzero(np.isfinite(sizes))
    envelope = np.interp(np.arange(len(terms)), known, sizes[known])
    envelope[1:-1] = np.maximum(envelope[1:-1], (envelope[2:] + envelope[:-2]) / 2)  # a nearly even series has dips
    steps = np.arange(1.0, len(terms) + 1)
    nudges = (1 + steps**3 * _GOLDEN % 1) * (-1) ** (steps // 3) * 2**40
    return [
        (value + two_to_the(exponent) * mantissa).mid()
        for value, mantissa, exponent in zip(
            terms, nudges.astype(int).tolist(), (envelope.astype(int) - _DITHER_BITS - 40).tolist(), strict=True
        )
    ]


def _convergents(terms: list[arb], counts: Sequence[int], bits: int, certified: bool) -> Floats | None:
    """Numerator and denominator that match the first `count` terms, for each count; None if not `certified`."""
    with precision(bits):
        series = arb_poly(terms)
        # Q_n · series - P_n = x^(n+1) · remainder_n
        denominators = [arb_poly([1]), arb_poly([1])]
        earlier, remainder = series, series.right_shift(1)
        for step in range(max(counts) - 1):
            ratio = remainder[0] / earlier[0]
            if certified and ratio.rel_accuracy_bits() < _PIVOT_BITS:
                return None
            if not certified:
                remainder, ratio = arb_poly([value.mid() for value in remainder.coeffs()]), ratio.mid()
            denominators.append(denominators[-1] - (denominators[-2] * ratio).left_shift(1))
            earlier, remainder = remainder, (remainder - earlier * ratio).truncate(len(terms) - step - 1).right_shift(1)
        fractions = []
        for count in counts:
            denominator = denominators[min(count, len(denominators) - 1)]
            degrees = (count + 1) // 2
            numerator = (denominator * series.truncate(degrees)).truncate(degrees)
            fractions.append((numerator.coeffs(), denominator.coeffs()))
        return _table(fractions)


def _table(fractions: Sequence[tuple[Sequence[arb], Sequence[arb]]]) -> Floats:
    table = np.zeros((len(fractions), 2, max(len(side) for fraction in fractions for side in fraction), 2))
    for rows, fraction in zip(table, fractions, strict=True):
        for row, coefficients in zip(rows, fraction, strict=True):
            row[: len(coefficients), 0] = highs = list(map(float, coefficients))
            row[: len(coefficients), 1] = list(map(float, map(operator.sub, coefficients, highs)))
    return table


@kernel
def _evaluate(polynomials: Floats, x: Floats, factors: Floats, out: Floats) -> None:
    """factors · P(x) / Q(x) for x >= 0, and its rounding. The last lanes of x are padding."""
    for function in range(len(polynomials)):
        for start in range(0, len(x) - WIDTH, WIDTH):
            point = load(x, start)
            top = top_low = top_total = bottom = bottom_low = bottom_total = broadcast(0.0)
            for power in range(polynomials.shape[2] - 1, -1, -1):
                top, top_low, top_total = _horner(top, top_low, top_total, point, polynomials[function, 0, power])
                bottom, bottom_low, bottom_total = _horner(
                    bottom, bottom_low, bottom_total, point, polynomials[function, 1, power]
                )
            top, bottom = top + top_low, bottom + bottom_low
            for k in range(WIDTH):
                ratio = lane(top, k) / lane(bottom, k)
                cancelled = (lane(top_total, k) + abs(ratio) * lane(bottom_total, k)) / abs(lane(bottom, k))
                out[0, function, start + k] = factors[start + k] * ratio
                out[1, function, start + k] = factors[start + k] * (2.0**-96 * cancelled + 2.0**-49 * abs(ratio))


@inlined
def _horner(high: Any, low: Any, total: Any, point: Any, coefficient: Floats) -> tuple[Any, Any, Any]:
    """One step, for the value and for the sum of the magnitudes of its terms."""
    term = broadcast(coefficient[0])
    high, low = times(high, low, point)
    high, low = plus(high, low, term, broadcast(coefficient[1]))
    return high, low, fused(total, point, magnitude(term) + broadcast(_UNDERFLOW))
