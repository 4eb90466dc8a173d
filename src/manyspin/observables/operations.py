"""Arithmetic and functions on estimates. The error of a result covers every value that its arguments' errors allow."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from manyspin.arrays import Flags, Floats
from manyspin.observables.estimate import ROUNDING, Estimate
from manyspin.physics.signal import FUNCTIONS

_DOMAINS = {"sqrt": (0, np.inf), "log": (0, np.inf), "log10": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


def _result(values: Any, errors: Floats, *arguments: Estimate, undefined: Flags | bool = False) -> Estimate:
    undefined = np.logical_or.reduce([argument.undefined for argument in arguments]) | undefined
    errors = errors + ROUNDING * np.abs(values)
    errors = np.where(undefined | np.isnan(errors), np.inf, errors)
    return Estimate(np.where(undefined, np.nan, values), errors, undefined)


def _is_zero(x: Estimate) -> Flags:
    """Where it is known to be zero. A value that is only too small for its error may well be divided by."""
    return (x.values == 0) & (x.errors == 0)


def _sum(a: Estimate, b: Estimate, sign: int = 1) -> Estimate:
    return _result(a.values + sign * b.values, a.errors + b.errors, a, b)


def product(a: Estimate, b: Estimate) -> Estimate:
    errors = np.abs(a.values) * b.errors + np.abs(b.values) * a.errors + a.errors * b.errors
    return _result(a.values * b.values, errors, a, b)


def _quotient(a: Estimate, b: Estimate) -> Estimate:
    values, least = a.values / b.values, np.abs(b.values) - b.errors
    errors = np.where(least > 0, (a.errors + np.abs(values) * b.errors) / least, np.inf)
    return _result(values, errors, a, b, undefined=_is_zero(b))


def power(x: Estimate, exponent: float) -> Estimate:
    if exponent < 0:
        return _quotient(Estimate(np.ones(len(x.values)), np.zeros(len(x.values))), power(x, -exponent))
    if exponent != round(exponent):
        return _monotonic(lambda base: base**exponent, (0, np.inf), x)
    values, steepest = x.values**exponent, exponent * (np.abs(x.values) + x.errors) ** max(exponent - 1, 0)
    return _result(values, steepest * x.errors + exponent * ROUNDING * np.abs(values), x)


def _monotonic(function: Callable[[Floats], Floats], domain: tuple[float, float], x: Estimate) -> Estimate:
    """A value that lies outside the domain by less than its error counts as on its edge."""
    reach = np.where(x.errors > 0, x.errors + ROUNDING * np.abs(x.values), x.errors)
    low, values, high = (function(np.clip(x.values + side * reach, *domain)) for side in (-1, 0, 1))
    outside = (x.values + reach < domain[0]) | (x.values - reach > domain[1])
    at_pole = np.isinf(function(np.zeros(1))) & _is_zero(x)
    return _result(values, np.maximum(np.abs(high - values), np.abs(low - values)), x, undefined=outside | at_pole)


def _with_slope(function: Callable[[Any], Any], steepest: Callable[[Estimate], Any], x: Estimate) -> Estimate:
    """`steepest` bounds the magnitude of the derivative within the error of x."""
    return _result(function(x.values), steepest(x) * x.errors, x)


def _inverse_gap(distance: Floats, x: Estimate) -> Floats:
    return np.where(distance > x.errors, 1 / (distance - x.errors), np.inf)


def _angle(x: Estimate) -> Estimate:
    """Across the negative axis the angle jumps, and the error then spans the jump."""
    smooth = _with_slope(np.angle, lambda x: _inverse_gap(np.abs(x.values), x), x)
    jumps = np.iscomplexobj(x.values) & (x.values.real < 0) & (np.abs(x.values.imag) < x.errors)
    return _result(smooth.values, smooth.errors + 2 * math.pi * jumps, x, undefined=_is_zero(x))


_SLOPES: dict[str, Callable[[Estimate], Any]] = {
    **dict.fromkeys(["sin", "cos", "abs", "conj", "real", "imag"], lambda x: 1.0),
    "exp": lambda x: np.exp(x.values.real + x.errors),
    "cosh": lambda x: np.sinh(np.abs(x.values) + x.errors),
    "tan": lambda x: _inverse_gap(np.abs(np.cos(x.values)), x) ** 2,
}
OPERATIONS: dict[str, Callable[..., Estimate]] = {
    **{name: partial(_monotonic, FUNCTIONS[name], _DOMAINS.get(name, (-np.inf, np.inf))) for name in FUNCTIONS},
    **{name: partial(_with_slope, getattr(np, name), slope) for name, slope in _SLOPES.items()},
    "angle": _angle,
    "+": _sum,
    "-": partial(_sum, sign=-1),
    "*": product,
    "/": _quotient,
}
ALWAYS_REAL = {"abs", "real", "imag", "angle"}
TAKING_COMPLEX = {"+", "-", "*", "/", "conj", "exp", *ALWAYS_REAL}
